// Subscribers come, read and go on one key, against a model of the server whose messages are delayed and cut.
import { expect, it } from "vitest"
import { Schema } from "effect"
import fc from "fast-check"
import { type Delivery, Topic } from "weft"
import { type Sent, scriptedServer } from "../../../test/support/scriptedServer.ts"
import { CallbackClient } from "./internal/CallbackClient.ts"
import { systemEnvironment } from "./internal/Environment.ts"

const CAPACITY = 6
const Texts = Topic.make("lines", { event: Schema.String, history: { size: 8 } })
const kinds = [
  "publish",
  "publish",
  "serve",
  "serve",
  "deliver",
  "deliver",
  "join",
  "read",
  "leave",
  "cut",
  "wipe"
] as const
const steps = fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(11)), { maxLength: 120, size: "max" })

const play = (script: Array<[(typeof kinds)[number], number]>) => {
  const { peers, options } = scriptedServer()
  const client = new CallbackClient({ ...options, maxUnreadEvents: CAPACITY }, systemEnvironment)
  let peer = peers[0].welcome()
  let [epoch, head, subscribed] = ["0", 0, false]
  let up: Array<Sent> = []
  let down: Array<() => void> = []
  /** Where the server said that a key starts, having lost what came before. */
  const losses = new Set<string>()
  const readers: Array<{
    source: ReturnType<CallbackClient["subscribe"]>
    seen: Array<Delivery<string>>
    left: boolean
  }> = []

  const event = (offset: number, value = `${epoch}:${offset}`) =>
    down.push(() => peer.notify("rpc.event", { topic: "lines", key: "k", offset, value }))
  const serve = () => {
    up.push(...peer.take())
    const request = up.shift()
    if (request === undefined) return false
    subscribed = request.method === "rpc.subscribe"
    if (!subscribed) return down.push(() => peer.reply(request, null))
    const { after, last = 0 } = request.params
    const oldest = Math.max(0, head - Texts.history.size)
    const resumed = after?.epoch === epoch && after.offset >= oldest && after.offset <= head
    const result = { epoch, offset: resumed ? after.offset : Math.max(oldest, head - last), resumed }
    if (result.offset === oldest) losses.add(`${epoch}:${oldest}`)
    down.push(() => peer.reply(request, result))
    for (let offset = result.offset + 1; offset <= head; offset++) event(offset)
    return true
  }
  const deliver = (count: number) => down.splice(0, count).forEach((send) => send())
  const overflows = new Set<unknown>()
  const read = (reader: (typeof readers)[number]) => {
    const items = reader.source.take() as Array<Delivery<string>>
    for (const item of items.slice(CAPACITY)) overflows.add(item)
    reader.seen.push(...items)
  }
  const leave = (reader: (typeof readers)[number]) => {
    reader.left = true
    reader.source.cancel()
  }
  const drain = () => {
    for (let round = 0; down.length > 0 || serve(); round++) {
      expect(round).toBeLessThan(500)
      deliver(Infinity)
    }
  }

  try {
    for (const [kind, n] of script) {
      const reader = readers[n % readers.length]
      if (kind === "publish") for (let count = 0; count <= n % 5; count++) if (++head && subscribed) event(head)
      if (kind === "serve") serve()
      if (kind === "deliver") deliver(n + 1)
      if (kind === "read" && reader) read(reader)
      if (kind === "leave" && reader) leave(reader)
      if (kind === "join") {
        const from = [{}, { last: n }, { after: { epoch, offset: Math.max(0, head - n) } }][n % 3]
        readers.push({ source: client.subscribe(Texts, "k", from), seen: [], left: false })
      }
      if (kind === "cut") {
        ;[up, down, subscribed] = [[], [], false]
        client.reconnect()
        peer = peers.at(-1)!.welcome()
      }
      if (kind === "wipe" && n < 3) {
        ;[epoch, head] = [`${Number(epoch) + 1}`, 0]
        const gap = { topic: "lines", key: "k", epoch, offset: 0, reason: "reset" }
        losses.add(`${epoch}:0`)
        if (subscribed) down.push(() => peer.notify("rpc.gap", gap))
      }
    }
    drain()
    readers.forEach(read)
    for (const { seen, left } of readers) {
      if (!left) expect([seen[0]._tag, seen.at(-1)]).toMatchObject(["Subscribed", { epoch, offset: head }])
      for (const [index, item] of seen.slice(1).entries()) {
        const [before, place] = [seen[index], `${item.epoch}:${item.offset}`]
        if (item._tag === "Gap") {
          expect(item.epoch !== before.epoch || item.offset > before.offset).toBe(true)
          expect(losses.has(place) || overflows.has(item)).toBe(true)
          continue
        }
        expect(place).toBe(`${before.epoch}:${before.offset + (item._tag === "Event" ? 1 : 0)}`)
        if (item._tag === "Event") expect(item.value).toBe(place)
      }
    }
    readers.forEach(leave)
    drain()
    expect(subscribed).toBe(false)
  } finally {
    client.close()
  }
}

it("gives each subscriber every offset once and in order, or a gap that ends where its events go on", () => {
  fc.assert(fc.property(steps, play), { seed: 4, numRuns: 500 })
})
