import { once } from "node:events"
import * as Net from "node:net"
import { Duplex } from "node:stream"
import { buffer } from "node:stream/consumers"
import { expect, it, onTestFinished } from "vitest"
import { NodeSocket, WriteQueue } from "#io"

const nextTurn = () => new Promise((resolve) => setImmediate(resolve))

/** A queue on a stream whose writes finish only when the test says. */
const manual = (maxWriteBytes?: number) => {
  const writes: Array<{ text: string; done: () => void }> = []
  const stream = new Duplex({ read() {}, write: (bytes, _, done) => void writes.push({ text: String(bytes), done }) })
  const queue = new WriteQueue(new NodeSocket(stream), {}, maxWriteBytes)
  return { stream, queue, writes, texts: () => writes.map(({ text }) => text) }
}

it("combines a turn's bytes into one write, even when another queue and an empty write come between", async () => {
  const [a, b] = [manual(), manual()]
  a.queue.add(Buffer.from("one "))
  b.queue.add(Buffer.from("other"))
  a.queue.add(Buffer.alloc(0))
  await nextTurn()
  a.queue.add(Buffer.from("two "))
  b.queue.add(Buffer.from("other"))
  a.queue.add(Buffer.from("three"))
  await nextTurn()
  a.writes[0].done()
  expect(a.texts()).toEqual(["one ", "two three"])
})

it("writeNow does not wait for the end of the turn, and keeps the order", () => {
  const { queue, writes, texts } = manual()
  queue.add(Buffer.from("a"))
  queue.writeNow(Buffer.from("b"))
  queue.writeNow(Buffer.from("c"))
  expect([texts(), queue.bytes]).toEqual([["ab"], 3])
  writes[0].done()
  expect([texts(), queue.bytes]).toEqual([["ab", "c"], 1])
})

it("writes at most maxWriteBytes at a time, and ends the socket only after the last", () => {
  const { stream, queue, writes, texts } = manual(2)
  queue.add(Buffer.from("abcde"))
  queue.endSocket()
  for (const index of [0, 1, 2]) {
    expect(stream.writableEnded).toBe(false)
    writes[index].done()
  }
  expect([texts(), stream.writableEnded]).toEqual([["ab", "cd", "e"], true])
})

it("delivers every byte in order over TCP after the kernel's buffer has filled", async () => {
  const server = Net.createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const stream = Net.connect((server.address() as Net.AddressInfo).port, "127.0.0.1")
  const [[peer]] = await Promise.all([once(server, "connection"), once(stream, "connect")])
  onTestFinished(() => void (server.close(), stream.destroy(), peer.destroy()))
  const queue = new WriteQueue(new NodeSocket(stream), {})
  const sent: Array<Buffer> = []
  for (let turn = 0; queue.bytes < 1_000_000; turn++) {
    const [small, medium, large] = [10, 50_000, turn % 3 === 0 ? 300_000 : 1].map((size) =>
      Buffer.alloc(size, `${turn},`)
    )
    queue.writeNow(small)
    queue.add(medium)
    queue.add(large)
    sent.push(small, medium, large)
    await nextTurn()
  }
  queue.endSocket()
  expect((await buffer(peer)).equals(Buffer.concat(sent))).toBe(true)
  expect(queue.bytes).toBe(0)
})
