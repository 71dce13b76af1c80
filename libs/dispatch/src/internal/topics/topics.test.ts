import { expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { counts } from "#hub"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Lines = Topic.make("lines", { event: Schema.String })
const Api = Contract.make("api", { topics: [Lines] })

const authorize = (key: string) => {
  if (key === "promise") return Promise.resolve(false) as never
  return key === "slow" ? Effect.delay(Effect.succeed(true), 1000) : key !== "private"
}
const open = (limits = {}) => connect(Api, { ...limits, topics: { lines: { authorize } } })
const ask = (method: string, key: string, more = {}) =>
  request(method, `rpc.${method}`, { topic: "lines", key, ...more })
const publish = (key: string, ...lines: Array<string>) => Effect.forEach(lines, (line) => Hub.publish(Lines, key, line))
const event = (offset: number, value: string) => ({ method: "rpc.event", params: { offset, value } })
const subscribers = Hub.Hub.useSync((hub) => counts(hub).subscribers)
const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () => Effect.provide(Effect.gen(body), [Hub.layerMemory, Logger.layer([])]) as Effect.Effect<void>)

test("events follow the subscribe result, and none follows the unsubscribe", function* () {
  const peer = yield* open()
  yield* publish("a", "one", "two")
  const replies = yield* peer.send(ask("subscribe", "a", { last: 1 }))
  expect(replies).toMatchObject([{ result: { offset: 1, resumed: false } }, event(2, "two")])
  yield* publish("a", "three")
  expect(yield* peer.send(ask("unsubscribe", "a"))).toMatchObject([event(3, "three"), { result: null }])
  yield* publish("a", "four")
  expect(yield* peer.read).toEqual([])
  expect(yield* subscribers).toBe(0)
})

test("a repeated subscribe replaces the first, and resumes from after", function* () {
  const peer = yield* open({ maxSubscriptions: 1 })
  yield* peer.send(ask("subscribe", "a"))
  const [after] = yield* publish("a", "one", "two")
  yield* peer.read
  const replies = yield* peer.send(ask("subscribe", "a", { after }))
  expect(replies).toMatchObject([{ result: { ...after, resumed: true } }, event(2, "two")])
  yield* publish("a", "three")
  expect(yield* peer.read).toMatchObject([event(3, "three")])
})

test("history gives the last events", function* () {
  const [{ epoch }] = yield* publish("a", "one", "two")
  const [{ result }] = yield* (yield* open()).send(ask("history", "a", { last: 1 }))
  expect(result).toEqual({ epoch, events: [{ offset: 2, value: "two" }] })
})

for (const method of ["subscribe", "history"]) {
  for (const [name, message, error] of [
    ["a forbidden key", ask(method, "private"), { code: -32003 }],
    ["a rule that promises false", ask(method, "promise"), { code: -32003 }],
    ["an unknown topic", ask(method, "a", { topic: "constructor" }), { code: -32601 }],
    ["a negative count", ask(method, "a", { last: -1 }), { code: -32602 }],
    ["a long key", ask(method, "é".repeat(129)), { code: -32005, data: { limit: "maxKeyBytes" } }]
  ] as const) {
    test(`${method} is refused for ${name}`, function* () {
      expect(yield* (yield* open()).send(message)).toMatchObject([{ error }])
      expect(yield* subscribers).toBe(0)
    })
  }
}

test("subscribe needs an id and a message of its own", function* () {
  const subscribe = ask("subscribe", "a")
  const replies = yield* (yield* open()).send([subscribe], { ...subscribe, id: undefined })
  expect(replies).toMatchObject([[{ id: "subscribe", error: { code: -32600 } }]])
  expect(yield* subscribers).toBe(0)
})

test("subscriptions are limited, and end with the connection", function* () {
  const peer = yield* open({ maxSubscriptions: 2 })
  const replies = yield* peer.send(...["a", "é".repeat(128), "c"].map((key, id) => ({ ...ask("subscribe", key), id })))
  expect(replies.map(({ error }: any) => error?.data.limit)).toEqual([undefined, undefined, "maxSubscriptions"])
  expect(yield* subscribers).toBe(2)
  yield* Fiber.interrupt(peer.fiber)
  expect(yield* subscribers).toBe(0)
})

test("a subscribe that is undone while its rule runs leaves nothing", function* () {
  const peer = yield* open()
  const cancel = request(undefined, "rpc.cancel", { id: "subscribe" })
  expect(yield* peer.send(ask("subscribe", "slow"), cancel)).toMatchObject([{ error: { code: -32800 } }])
  yield* peer.send(ask("subscribe", "slow"), ask("unsubscribe", "slow"))
  yield* TestClock.adjust(1000)
  expect(yield* peer.read).toMatchObject([{ id: "subscribe", result: {} }, { id: "unsubscribe" }])
  expect(yield* subscribers).toBe(0)
})

test("a topic has no default access rule", function* () {
  const cause = yield* Effect.flip(Effect.sandbox(connect(Api, {} as never)))
  expect(Cause.pretty(cause)).toContain('"lines" has no access rule')
})

test("unread events do not count toward maxUnreadReplyBytes", function* () {
  const peer = yield* open({ maxUnreadReplyBytes: 1000 })
  const line = "x".repeat(5000)
  yield* peer.send(ask("subscribe", "a"))
  yield* publish("a", line)
  const replies = yield* peer.send(ask("history", "a", { last: 1 }))
  expect(replies).toMatchObject([event(1, line), { result: { events: [{ value: line }] } }])
})

test("an event that is too large for the route becomes a gap, live and replayed, on that route alone", function* () {
  const large = "é".repeat(500)
  const [small, roomy] = [yield* open({ maxMessageBytes: 1000 }), yield* open()]
  for (const peer of [small, roomy]) yield* peer.send(ask("subscribe", "a"))
  const [{ epoch }] = yield* publish("a", "one", large, "three")
  const gap = { method: "rpc.gap", params: { topic: "lines", key: "a", epoch, offset: 2, reason: "oversize" } }
  expect(yield* small.read).toMatchObject([event(1, "one"), gap, event(3, "three")])
  expect(yield* roomy.read).toMatchObject([event(1, "one"), event(2, large), event(3, "three")])
  expect(yield* small.send(ask("subscribe", "a", { last: 2 }))).toMatchObject([{ result: {} }, gap, event(3, "three")])
})

test("an event whose message is exactly maxMessageBytes is sent", function* () {
  const line = "x".repeat(500)
  const roomy = yield* open()
  yield* publish("a", line, `${line}x`)
  const [, sent] = yield* roomy.send(ask("subscribe", "a", { last: 2 }))
  const peer = yield* open({ maxMessageBytes: JSON.stringify(sent).length })
  expect((yield* peer.send(ask("subscribe", "a", { last: 2 }))).slice(1)).toMatchObject([sent, { method: "rpc.gap" }])
})

test("a history that reaches an event too large for the route is refused, and says what to ask for", function* () {
  const peer = yield* open({ maxMessageBytes: 1000 })
  const refused = (text: string) => [
    { error: { code: -32005, message: expect.stringContaining(text), data: { limit: "maxMessageBytes", max: 1000 } } }
  ]
  yield* publish("a", "one", "é".repeat(500))
  expect(yield* peer.send(ask("history", "a"))).toMatchObject(refused("offset 2"))
  yield* publish("a", "three")
  expect(yield* peer.send(ask("history", "a"))).toMatchObject(refused('"last":1'))
  expect(yield* peer.send(ask("history", "a", { last: 1 }))).toMatchObject([{ result: { events: [{ offset: 3 }] } }])
  expect(yield* peer.send(ask("history", "a"))).toMatchObject(refused('"before":2'))
  expect(yield* peer.send(ask("history", "a", { before: 2 }))).toMatchObject([{ result: { events: [{ offset: 1 }] } }])
})
