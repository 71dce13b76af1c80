import { assert, expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Logger, References, Schema } from "effect"
import { TestClock } from "effect/testing"
import fc from "fast-check"
import { Call, Contract } from "weft"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

class Muted extends Schema.TaggedError<Muted>()("Muted", { seconds: Schema.Number }) {}
const Text = Schema.Struct({ text: Schema.String })
const Api = Contract.make("api", {
  calls: {
    Echo: Call.make({ input: Text, output: Text }),
    Repeat: Call.make({ input: Schema.Struct({ times: Schema.Int }), output: Schema.String }),
    Act: Call.make({ output: Text, error: Muted }),
    Nothing: Call.make()
  }
})
const open = (Act: () => any = () => Effect.die("secret"), limits = {}) =>
  connect(Api, {
    ...limits,
    calls: {
      Echo: Effect.succeed,
      Repeat: ({ times }) => Effect.sync(() => "é".repeat(times)),
      Act: Act as () => Effect.Effect<never>,
      Nothing: () => Effect.void
    }
  })
const logged = <A, E, R>(body: (lines: Array<any>) => Effect.Effect<A, E, R>) => {
  const lines: Array<any> = []
  const logger = Logger.make(({ cause, fiber }) => {
    lines.push({ cause: Cause.pretty(cause), ...fiber.getRef(References.CurrentLogAnnotations) })
  })
  return Effect.provide(body(lines), Logger.layer([logger]))
}
const echo = (id: unknown, text: unknown = "hi") => request(id, "Echo", { text })
const echoed = (id: unknown) => ({ jsonrpc: "2.0", id, result: { text: "hi" } })
const nested = (levels: number) => "[".repeat(levels) + "]".repeat(levels)
const deep = (levels: number) =>
  `{"jsonrpc":"2.0","id":1,"method":"Echo","params":{"text":"hi","x":${nested(levels - 2)}}}`

it.effect.each([0, -1.5, "", 'a"\n', null])("answers under the id %j", (id) =>
  Effect.gen(function* () {
    expect(yield* (yield* open()).send(echo(id))).toEqual([echoed(id)])
  })
)

it.effect.each([undefined, {}, []].map((params) => ({ params })))(
  "a bare call takes $params, giving null",
  ({ params }) =>
    Effect.gen(function* () {
      expect(yield* (yield* open()).send(request(1, "Nothing", params))).toMatchObject([{ result: null }])
    })
)

it.effect.each([
  { name: "text that is not JSON", message: "{", id: null, code: -32700 },
  { name: "null", message: "null", id: null, code: -32600 },
  { name: "an empty batch", message: [], id: null, code: -32600 },
  { name: "no version", message: { id: 1, method: "Nothing" }, id: 1, code: -32600 },
  { name: "a numeric method", message: { jsonrpc: "2.0", method: 1 }, id: null, code: -32600 },
  { name: "scalar params", message: request(1, "Nothing", 3), id: 1, code: -32600 },
  { name: "an object as id", message: echo({}), id: null, code: -32600 },
  { name: "an id that would be rounded", message: echo(2 ** 60), id: null, code: -32600 },
  { name: "65 levels", message: deep(65), id: 1, code: -32600 },
  { name: "200,000 levels", message: deep(200_000), id: 1, code: -32600 },
  { name: "constructor", message: request(1, "constructor"), id: 1, code: -32601 },
  { name: "__proto__", message: request(1, "__proto__"), id: 1, code: -32601 },
  { name: "missing params", message: request(1, "Echo"), id: 1, code: -32602 },
  { name: "arguments to a bare call", message: request(1, "Nothing", [1]), id: 1, code: -32602 },
  { name: "a cancel of nothing", message: request(1, "rpc.cancel"), id: 1, code: -32602 },
  { name: "a batch of 257", message: Array.from({ length: 257 }, (_, id) => echo(id)), id: null, code: -32005 }
])("answers $name with $code, and goes on", ({ message, id, code }) =>
  Effect.gen(function* () {
    expect(yield* (yield* open()).send(message, echo(2))).toMatchObject([{ id, error: { code } }, echoed(2)])
  })
)

it.effect("allows 64 levels and a batch of 256", () =>
  Effect.gen(function* () {
    const ids = Array.from({ length: 256 }, (_, id) => id)
    const replies = yield* (yield* open()).send(
      deep(64),
      ids.map((id) => echo(id))
    )
    expect(replies).toEqual([echoed(1), ids.map(echoed)])
  })
)

it.effect("says where the input is wrong", () =>
  Effect.gen(function* () {
    const [{ error }] = yield* (yield* open()).send(echo(1, 5))
    expect(error.data).toEqual({ issues: [{ path: ["text"], message: "Expected string" }] })
  })
)

it.effect("runs notifications and never answers them", () =>
  Effect.gen(function* () {
    let runs = 0
    const peer = yield* open(() => Effect.sync(() => (runs++, { text: "" })))
    const act = request(undefined, "Act")
    expect(yield* peer.send(act, [act, act], request(undefined, "Nope"), echo(undefined, 5))).toEqual([])
    expect(runs).toBe(3)
  })
)

it.effect("answers a batch in one message once its slowest call ends", () =>
  Effect.gen(function* () {
    const peer = yield* open(() => Effect.delay(Effect.succeed({ text: "hi" }), 1000))
    const early = yield* peer.send([echo(1), 7, echo(1), request(2, "Act"), echo(undefined), echo(3)], echo(1))
    const invalid = { id: null, error: { code: -32600 } }
    expect(early).toMatchObject([invalid])
    yield* TestClock.adjust(1000)
    expect(yield* peer.send(echo(1))).toMatchObject([[echoed(1), invalid, invalid, echoed(2), echoed(3)], echoed(1)])
  })
)

it.effect("sends a declared error with its tag and fields", () =>
  Effect.gen(function* () {
    const peer = yield* open(() => Effect.fail(new Muted({ seconds: 3 })))
    const [{ error }] = yield* peer.send(request(1, "Act"))
    expect(error).toEqual({ code: 1, message: "Muted", data: { _tag: "Muted", seconds: 3 } })
  })
)

it.effect.each([
  { name: "dies", handler: () => Effect.die("secret"), log: "secret" },
  { name: "throws", handler: () => assert.fail("secret"), log: "secret" },
  { name: "fails with an undeclared error", handler: () => Effect.fail("secret"), log: "secret" },
  { name: "gives a wrong output", handler: () => Effect.succeed({ text: 1 }), log: 'at ["text"]' },
  { name: "returns no Effect", handler: () => 1, log: "valid effect" },
  { name: "rejects", handler: () => Promise.reject(new Error("secret")), log: "secret" },
  { name: "is async and returns an Effect", handler: async () => Effect.void, log: "Remove async" },
  { name: "interrupts itself", handler: () => Effect.interrupt, log: "nterrupt" }
])("a handler that $name gives only a ref, which the log explains", ({ handler, log }) =>
  logged(
    Effect.fnUntraced(function* (lines) {
      const [{ error }, next] = yield* (yield* open(handler)).send(request(1, "Act"), echo(2))
      expect(lines).toMatchObject([{ connection: "c1", cause: expect.stringContaining(log) }])
      expect(error).toEqual({ code: -32603, message: "Internal error.", data: { ref: lines[0].ref } })
      expect(next).toEqual(echoed(2))
    })
  )
)

it.effect("a flood of defects logs ten lines a minute, which carry every ref", () =>
  logged(
    Effect.fnUntraced(function* (lines) {
      const peer = yield* open()
      const replies = yield* peer.send(...Array.from({ length: 500 }, (_, id) => request(id, "Act")))
      expect(lines).toHaveLength(10)
      expect(new Set(replies.map(({ error }) => error.data.ref))).toEqual(new Set(lines.map(({ ref }) => ref)))
      yield* TestClock.adjust("1 minute")
      yield* peer.send(request(1, "Act"))
      expect(lines[10].omitted).toBe(490)
    })
  )
)

it.effect("a reply may fill maxMessageBytes but not pass it, alone or in a batch", () =>
  logged(
    Effect.fnUntraced(function* (lines) {
      const peer = yield* open(undefined, { maxMessageBytes: '{"jsonrpc":"2.0","id":1,"result":""}'.length + 1000 })
      const repeat = (id: number, times: number) => request(id, "Repeat", { times })
      const [fits, over] = [{ result: expect.any(String) }, { error: { code: -32603 } }]
      const replies = yield* peer.send(repeat(1, 500), repeat(2, 501), [repeat(3, 300), repeat(4, 300)])
      expect(replies).toMatchObject([fits, over, [fits, over]])
      expect(lines[0].cause).toContain("maxMessageBytes")
    })
  )
)

it.effect.each(["alone", "in batches"])("past maxUnreadReplyBytes, only long replies are dropped: %s", (how) =>
  Effect.gen(function* () {
    const input = Schema.Struct({ length: Schema.Int, millis: Schema.Int })
    const Slow = Contract.make("slow", {
      calls: { Get: Call.make({ input, output: Schema.String, concurrent: true }) }
    })
    const Get = ({ length, millis }: typeof input.Type) => Effect.delay(Effect.succeed("x".repeat(length)), millis)
    const peer = yield* connect(Slow, { calls: { Get }, maxUnreadReplyBytes: 25_000, maxPendingBytes: 2000 }, 1)
    const get = (id: number, length: number, millis = 10) => request(id, "Get", { length, millis })
    const calls = [10_000, 10_000, 10_000, 10_000, 5].map((length, id) => get(id, length))
    for (let round = 0; round < 2; round++) {
      yield* peer.send(...(how === "alone" ? calls : calls.map((call) => [call, get((call.id as number) + 10, 0, 20)])))
      yield* TestClock.adjust(20)
      const replies = (yield* peer.read).flat().filter(({ id }) => id < 10)
      expect(replies.map(({ result, error }) => result?.length ?? error.code)).toEqual([
        10_000, 10_000, 10_000, -32007, 5
      ])
      expect(replies[3].error.message).toContain("maxUnreadReplyBytes, which is 25000")
    }
  })
)

it.effect("a binary message closes with 1003, and nothing behind it is answered", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    expect(yield* peer.send(echo(1), new Uint8Array(1), echo(2))).toEqual([echoed(1)])
    expect(peer.closeCodes).toEqual([1003])
  })
)

it.effect("no JSON value ends the connection or causes a defect", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    const json = fc.jsonValue({ maxDepth: 3 })
    const method = fc.constantFrom("Echo", "Nothing", "rpc.cancel", "toString")
    const envelope = fc.record({ jsonrpc: fc.constant("2.0"), id: json, method, params: json })
    const values = fc.sample(fc.oneof(json, envelope, fc.array(envelope)), { seed: 1, numRuns: 300 })
    const replies = yield* peer.send(...values.map((value) => JSON.stringify(value)), echo("last"))
    expect(replies.flat().filter(({ error }) => error?.code === -32603)).toEqual([])
    expect(replies).toHaveLength(301)
  })
)

it.effect("handlers get the route's services and the connection's context", () =>
  Effect.gen(function* () {
    class Greeting extends Context.Service<Greeting, string>()("Greeting") {}
    const Hello = Contract.make("hello", { calls: { Hello: Call.make({ output: Schema.String }) } })
    const peer = yield* connect(Hello, {
      calls: { Hello: (_, { connectionId }) => Greeting.useSync((word) => `${word} ${connectionId}`) }
    }).pipe(Effect.provideService(Greeting, "hello"))
    expect(yield* peer.send(request(1, "Hello"))).toMatchObject([{ result: "hello c1" }])
  })
)

it.effect.each([
  { implementation: {}, message: '"toString" of contract "one" has no handler' },
  { implementation: { calls: { Typo: () => Effect.void } }, message: 'has no call "Typo"' },
  { implementation: { maxPendingCalls: NaN }, message: "maxPendingCalls is NaN" }
])("refuses to start when $message", ({ implementation, message }) =>
  Effect.gen(function* () {
    const One = Contract.make("one", { calls: { toString: Call.make() } })
    const cause = yield* Effect.flip(Effect.sandbox(connect(One, implementation as never)))
    expect(Cause.pretty(cause)).toContain(message)
  })
)
