// Holds both implementations to the same behaviour, and a native socket also across being given back to Node.
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { Socket } from "node:net"
import { setImmediate as nextTurn } from "node:timers/promises"
import { describe, expect, it, type TestContext } from "vitest"
import { requireLoop } from "../../../../test/support/nativeLoop.ts"
import { socketPair } from "../../../../test/support/socketPair.ts"
import type { ByteSocket } from "./ByteSocket.ts"
import { NativeSocket } from "./native/NativeSocket.ts"
import { NodeSocket } from "./NodeSocket.ts"
import { WriteQueue } from "./write/WriteQueue.ts"

/** More than the kernel buffers for one connection. */
const FLOOD = randomBytes(24 * 1024 * 1024)

const until = async (isDone: () => boolean): Promise<void> => {
  while (!isDone()) await nextTurn()
}

const turns = async (count: number): Promise<void> => {
  while (count-- > 0) await nextTurn()
}

const open = async (context: TestContext, kind: string) => {
  const loop = kind === "node" ? undefined : requireLoop(context)
  const [stream, peer] = await socketPair()
  const socket: ByteSocket = loop ? NativeSocket.takeOver(loop, stream)! : new NodeSocket(stream)
  context.onTestFinished(() => (socket.destroy(), void peer.destroy()))
  const events: Array<string> = []
  const read: Array<Buffer> = []
  socket.listen({
    onSocketData: (bytes) => void read.push(bytes),
    onSocketEnd: () => void events.push("end"),
    onSocketError: ({ message }) => void events.push(message),
    onSocketClose: () => void events.push("close")
  })
  if (kind === "given back") socket.toStream()
  return { socket, peer: peer.on("error", () => {}), events, read, queue: new WriteQueue(socket, {}) }
}

/** Unlike iterating over the socket, this leaves its sending direction open. */
const readAll = async (peer: Socket): Promise<Buffer> => {
  const chunks: Array<Buffer> = []
  await once(
    peer.on("data", (chunk: Buffer) => chunks.push(chunk)),
    "end"
  )
  return Buffer.concat(chunks)
}

describe.for(["node", "native", "given back"])("%s", (kind) => {
  it("still writes after the peer has ended, and closes when both have", async (context) => {
    const { socket, peer, events, read, queue } = await open(context, kind)
    peer.end("question")
    await until(() => socket.inputEnded)
    await turns(3)
    expect([String(Buffer.concat(read)), ...events]).toEqual(["question", "end"])
    queue.add(Buffer.from("answer"))
    queue.endSocket()
    expect(String(await readAll(peer))).toBe("answer")
    await until(() => events.includes("close"))
    expect(events).toEqual(["end", "close"])
  })

  it("ends behind a write that has to wait, and still reads", async (context) => {
    const { socket, peer, events, read } = await open(context, kind)
    expect(socket.write(FLOOD, { onWritten: () => void events.push("written") })).toBe(false)
    socket.end()
    expect(FLOOD.equals(await readAll(peer))).toBe(true)
    peer.end("late")
    await until(() => events.includes("close"))
    expect([String(Buffer.concat(read)), ...events]).toEqual(["late", "written", "end", "close"])
  })

  it("holds the peer back while paused, and then delivers everything", async (context) => {
    const { socket, peer, read } = await open(context, kind)
    socket.pause()
    peer.end(FLOOD)
    await turns(200)
    expect([read.length, peer.writableLength]).toEqual([0, FLOOD.length])
    socket.resume()
    await until(() => socket.inputEnded)
    expect(FLOOD.equals(Buffer.concat(read))).toBe(true)
  })

  it.for(["reading", "paused"])("reports a reset while %s", async (state, context) => {
    const { socket, peer, events } = await open(context, kind)
    if (state === "paused") socket.pause()
    await nextTurn()
    peer.resetAndDestroy()
    await until(() => events.includes("close"))
    expect(events).toEqual(["read ECONNRESET", "close"])
  })

  it("never finishes a write that a reset has cut short", async (context) => {
    const { socket, peer, events } = await open(context, kind)
    socket.write(FLOOD, { onWritten: () => void events.push("written") })
    peer.resetAndDestroy()
    await until(() => events.includes("close"))
    expect(events).toEqual([expect.stringMatching(/ECONNRESET|EPIPE/), "close"])
  })

  it("delivers what came before a reset, although a write is waiting", async (context) => {
    const { socket, peer, events, read } = await open(context, kind)
    socket.write(FLOOD, { onWritten: () => void events.push("written") })
    peer.write("last words")
    peer.resetAndDestroy()
    await until(() => events.includes("close"))
    expect(String(Buffer.concat(read))).toBe("last words")
  })

  it("keeps the input of a peer that closed during a pause, although a write has reached it since", async (context) => {
    const { socket, peer, events, read } = await open(context, kind)
    socket.pause()
    peer.write("last words")
    await once(peer.destroy(), "close")
    await turns(3)
    // The peer's kernel answers this with a reset.
    socket.write(Buffer.from("too late"), { onWritten: () => {} })
    await turns(3)
    socket.resume()
    await until(() => events.length > 0)
    expect([String(Buffer.concat(read)), ...events]).toEqual(["last words", "end"])
  })

  it("keeps much unread input through a reset during a pause", async (context) => {
    const { socket, peer, events, read } = await open(context, kind)
    socket.pause()
    peer.write(FLOOD)
    await turns(50)
    peer.resetAndDestroy()
    await turns(5)
    expect(events).toEqual([])
    socket.resume()
    await until(() => events.length > 0)
    expect(Buffer.concat(read).length).toBeGreaterThanOrEqual(64 * 1024)
  })

  it("reports being destroyed once, and never during the call", async (context) => {
    const { socket, events } = await open(context, kind)
    socket.destroy(new Error("given"))
    socket.destroy()
    expect([socket.destroyed, events]).toEqual([true, []])
    await turns(3)
    expect([socket.closed, events]).toEqual([true, ["given", "close"]])
    expect(socket.toStream().destroyed).toBe(true)
  })

  it("remembers the peer's address once it was asked for", async (context) => {
    const { socket, peer } = await open(context, kind)
    const expected = ["127.0.0.1", peer.localPort]
    expect([socket.remoteAddress, socket.remotePort]).toEqual(expected)
    socket.destroy()
    expect([socket.remoteAddress, socket.remotePort]).toEqual(expected)
  })
})

it("gives a socket back in the middle of a write and of a pause, and loses nothing", async (context) => {
  const { socket, peer, events, read, queue } = await open(context, "native")
  peer.write("before")
  await until(() => read.length > 0)
  socket.pause()
  peer.end(", after")
  queue.addBuffer(FLOOD, true)
  queue.endSocket()
  const stream = socket.toStream() as Socket
  expect(stream).toBeInstanceOf(Socket)
  expect(socket.toStream()).toBe(stream)
  expect(FLOOD.equals(await readAll(peer))).toBe(true)
  expect(read.length).toBe(1)
  socket.resume()
  await until(() => events.includes("close"))
  expect([String(Buffer.concat(read)), stream.bytesRead, stream.bytesWritten]).toEqual([
    "before, after",
    13,
    FLOOD.length
  ])
})

it("gives a quiet socket its turn beside one that floods", async (context) => {
  const [loud, quiet] = [await open(context, "native"), await open(context, "native")]
  loud.peer.write(FLOOD)
  quiet.peer.write("x")
  await until(() => quiet.read.length > 0)
  expect(Buffer.concat(loud.read).length).toBeLessThanOrEqual(2 * 64 * 1024)
})

it("leaves a socket to Node while that holds some of its bytes", async (context) => {
  const loop = requireLoop(context)
  const [stream, peer] = await socketPair()
  context.onTestFinished(() => (stream.destroy(), void peer.destroy()))
  peer.write("unread")
  await once(stream, "readable")
  expect(NativeSocket.takeOver(loop, stream)).toBeUndefined()
  expect(String(stream.read())).toBe("unread")
  stream.write(FLOOD)
  expect(NativeSocket.takeOver(loop, stream)).toBeUndefined()
})
