import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Queue, Schema, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract } from "weft"
import { connect, request, settle } from "../../../../../test/support/memoryLink.ts"

class Dry extends Schema.TaggedError<Dry>()("Dry", {}) {}
const Api = Contract.make("api", {
  calls: {
    Items: Call.stream({ output: Schema.Union([Schema.Int, Schema.String]), error: Dry }),
    Text: Call.make({ input: Schema.Struct({ length: Schema.Int }), output: Schema.String }),
    Slow: Call.make()
  }
})
const open = Effect.fnUntraced(function* (stream: Stream.Stream<number | string, Dry>, capacity?: number) {
  const seen = { ended: 0, texts: 0 }
  const Items = () =>
    Stream.ensuring(
      stream,
      Effect.sync(() => seen.ended++)
    )
  const Text = ({ length }: { length: number }) => Effect.sync(() => (seen.texts++, "x".repeat(length)))
  return { seen, ...(yield* connect(Api, { calls: { Items, Text, Slow: () => Effect.sleep(5000) } }, capacity)) }
})
const endless = Stream.iterate(1, (n) => n + 1)
const items = (id: unknown, credit?: unknown) => ({ ...request(id, "Items"), meta: { credit } })
const credit = (id: unknown, items: unknown, own?: string) => request(own, "rpc.credit", { id, items })
const cancel = (id: unknown) => request(undefined, "rpc.cancel", { id })
const text = (id: unknown, length = 1) => request(id, "Text", { length })
const told = (messages: Array<any>) =>
  messages.map(({ id, params, error }) => params?.value ?? `${id} ${error?.code ?? "ok"}`)
const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () => Effect.provide(Effect.gen(body), Logger.layer([])) as Effect.Effect<void>)

test("items go as far as credit allows, hold no call up, and end with null", function* () {
  const peer = yield* open(Stream.range(1, 4))
  expect(told(yield* peer.send(items("s", 0), text("t"), credit("s", 0), credit("other", 9)))).toEqual(["t ok"])
  expect(told(yield* peer.send(credit("s", 1), credit("s", 2)))).toEqual([1, 2, 3])
  expect(yield* peer.send(credit("s", 1))).toEqual([
    { jsonrpc: "2.0", method: "rpc.item", params: { id: "s", value: 4 } },
    { jsonrpc: "2.0", id: "s", result: null }
  ])
})

test("a stream needs an id, a message of its own and whole credit", function* () {
  const peer = yield* open(endless)
  const replies = yield* peer.send(
    items(undefined),
    [items(1), text(2)],
    items(3, -1),
    items(4, "9"),
    credit(4, 0.5, "c")
  )
  expect(told(replies.flat())).toEqual(["1 -32600", "2 ok", "3 -32600", "4 -32600", "c -32602"])
  expect(peer.seen.ended).toBe(0)
})

for (const [name, rest, code] of [
  ["a declared error", Stream.fail(new Dry()), 1],
  ["a defect", Stream.die("secret"), -32603],
  ["an item that breaks its schema", Stream.make(0.5, 3), -32603],
  ["an oversize item", Stream.make("x".repeat(1024 * 1024), 3), -32603]
] as const) {
  test(`${name} ends the stream behind its earlier items`, function* () {
    const peer = yield* open(Stream.concat(Stream.make(1, 2), rest as Stream.Stream<number | string, Dry>))
    expect(told(yield* peer.send(items("s")))).toEqual([1, 2, `s ${code}`])
    expect(peer.seen.ended).toBe(1)
  })
}

test("an unknown method, bad input and bad JSON leave a running stream alone", function* () {
  const peer = yield* open(endless)
  const replies = yield* peer.send(items("s", 1), request(1, "Nope"), text(2, -1), text(3, 0.5), "{")
  expect(told(replies).filter((one) => one !== 1)).toEqual(["1 -32601", "2 -32603", "3 -32602", "null -32700"])
  expect(told(yield* peer.send(credit("s", 1)))).toEqual([2])
})

test("a stream waits for a backed-up channel, while calls and its cancel still act", function* () {
  const peer = yield* open(endless, 3)
  expect(told(yield* peer.send(items("s")))).toEqual([1, 2, 3])
  yield* settle
  expect(told(yield* peer.send(text("t"), cancel("s")))).toEqual([4, 5, 6, "t ok", "s -32800"])
  expect(peer.seen.ended).toBe(1)
  expect(yield* peer.read).toEqual([])
})

test("streams take turns at a backed-up channel", function* () {
  const peer = yield* open(Stream.range(1, 100), 2)
  // The first fills it and begins to wait before the second has started.
  const messages = [...(yield* peer.send(items("a"), items("b")))]
  for (let turn = 0; turn < 4; turn++) messages.push(...(yield* peer.read))
  expect(messages.map(({ params }) => params.id).join("")).toBe("aaaabbaabb")
})

test("a stream that never waits can still be cancelled", function* () {
  const peer = yield* open(Stream.range(1, 1e12))
  yield* Queue.offer(peer.inbox, JSON.stringify(items("s")))
  while (peer.unread.length === 0) yield* Effect.yieldNow
  expect(told(yield* peer.send(cancel("s"))).at(-1)).toBe("s -32800")
})

test("at shutdown a stream gets one second, and other calls their time", function* () {
  const peer = yield* open(Stream.range(1, 2))
  yield* peer.send(items("ends", 0), items("stays", 0), request("slow", "Slow"))
  const drain = yield* Effect.forkChild(peer.session.drain, { startImmediately: true })
  yield* TestClock.adjust(999)
  expect(told(yield* peer.send(credit("ends", 2)))).toEqual([1, 2, "ends ok"])
  yield* TestClock.adjust(1)
  expect(told(yield* peer.read)).toEqual(["stays -32007"])
  yield* TestClock.adjust(4000)
  yield* Fiber.join(drain)
  expect(told(yield* peer.read)).toEqual(["slow ok"])
})

test("a peer that never reads gets 1 MiB of replies on top of its backlog, and more as bytes leave", function* () {
  const peer = yield* open(endless, 1)
  peer.unread.push(...Array.from({ length: 8 }, () => `"${"e".repeat(300_000)}"`))
  yield* Queue.offerAll(
    peer.inbox,
    Array.from({ length: 10 }, (_, id) => JSON.stringify(text(id, 300_000)))
  )
  yield* TestClock.adjust(5000)
  expect(peer.seen.texts).toBe(4)
  peer.unread.splice(0, 2)
  yield* TestClock.adjust(5000)
  expect(peer.seen.texts).toBe(6)
  yield* peer.read
  expect(peer.seen.texts).toBe(10)
})
