import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract, OutcomeUnknown, Topic } from "weft"
import { ActorUnavailable } from "weft/actors"
import { BrokerError, Hub } from "weft/hub"
import { RequestDenied, SignInRefused } from "weft/server"
import { type LogLine, withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

class Locked extends Schema.TaggedError<Locked>()("Locked", {}) {}

const Api = Contract.make("api", {
  calls: {
    Act: Call.make({ output: Schema.Int, error: Locked }),
    Count: Call.stream({ output: Schema.Int, error: Locked })
  },
  topics: [Topic.make("room", { event: Schema.String })]
})

type Handler = (input: unknown, context: { readonly signal: AbortSignal }) => unknown

/** `handler` serves both calls. */
const open = (handler: Handler, options = {}) =>
  connect(Api, { calls: { Act: handler, Count: handler }, topics: { room: "public" }, ...options } as never)

const test = (name: string, body: (logs: Array<LogLine>) => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () =>
    withLogs((logs) => Effect.gen(() => body(logs)).pipe(Effect.provide(Hub.layerMemory)) as Effect.Effect<void>)
  )

const act = request(1, "Act")
const count = request(1, "Count")
const cancel = { jsonrpc: "2.0", method: "rpc.cancel", params: { id: 1 } }
const stuck = new Promise<never>(() => {})
const brief = (messages: Array<any>) =>
  messages.map(({ params, result, error }) => error?.code ?? params?.value ?? result)
const throwLocked = () => {
  throw new Locked()
}

for (const [name, handler, answer] of [
  ["resolves", async () => 7, 7],
  // oxlint-disable-next-line unicorn/no-thenable
  ["returns a thenable", () => ({ then: (resolve: (value: number) => void) => resolve(7) }), 7],
  ["rejects with a declared error", async () => throwLocked(), 1],
  ["throws a declared error", throwLocked, 1],
  ["rejects with nothing", () => Promise.reject(undefined), -32603]
] as const) {
  test(`a handler that ${name} answers ${answer}`, function* () {
    expect(brief(yield* (yield* open(handler)).send(act))).toEqual([answer])
  })
}

for (const error of [
  new BrokerError({ reason: "unavailable", detail: "down" }),
  new ActorUnavailable({ actor: "A", reason: "mailbox full", retryAfterMillis: 5 }),
  new OutcomeUnknown({ reason: "timeout" }),
  new RequestDenied({ reason: "Late.", retryAfter: 5 })
]) {
  test(`a handler that fails with ${error._tag} answers -32603, which no client retries`, function* (logs) {
    expect(brief(yield* (yield* open(() => Effect.fail(error))).send(act))).toEqual([-32603])
    expect(logs[0].cause).toContain(error.message)
  })
}

for (const ending of ["cancel", "timeout", "disconnect"]) {
  test(`a ${ending} aborts the signal, even if that is first read later, and does not wait for the promise`, function* () {
    const contexts: Array<Parameters<Handler>[1]> = []
    const peer = yield* open((_, context) => (contexts.push(context) === 1 ? Promise.resolve(1) : stuck), {
      callTimeout: 100
    })
    yield* peer.send(act)
    yield* peer.send(act)
    if (ending === "cancel") expect(brief(yield* peer.send(cancel))).toEqual([-32800])
    else if (ending === "disconnect") yield* Fiber.interrupt(peer.fiber)
    else expect(brief(yield* Effect.andThen(TestClock.adjust(100), peer.read))).toEqual([-32007])
    expect(contexts.map(({ signal }) => signal.aborted)).toEqual([false, true])
  })
}

test("callTimeouts overrides callTimeout, which does not apply to a stream", function* () {
  const usual = yield* open(() => stuck, { callTimeout: 100 })
  const own = yield* open(() => stuck, { callTimeout: 100, callTimeouts: { Act: 300, Count: 200 } })
  yield* usual.send(count)
  yield* own.send(request(2, "Count"), act)
  yield* TestClock.adjust(200)
  expect(yield* own.read).toMatchObject([{ id: 2, error: { code: -32007 } }])
  yield* TestClock.adjust(100)
  expect(yield* own.read).toMatchObject([{ id: 1, error: { code: -32007 } }])
  expect(yield* usual.read).toEqual([])
})

test("a generator sends its items, and then the error that it throws", function* () {
  const peer = yield* open(async function* () {
    yield* [5, 6]
    throwLocked()
  })
  expect(brief(yield* peer.send(count))).toEqual([5, 6, 1])
})

test("a generator is pulled only against credit, and a cancel runs its finally", function* (logs) {
  let pulled = 0
  const peer = yield* open(async function* () {
    try {
      for (;;) yield ++pulled
    } finally {
      throwLocked()
    }
  })
  expect(brief(yield* peer.send({ ...count, meta: { credit: 2 } }))).toEqual([1, 2])
  expect(brief(yield* peer.send(cancel))).toEqual([-32800])
  expect(pulled).toBe(3)
  expect(logs).toMatchObject([{ text: "The iterator of Count failed as it was ended." }])
})

test("a cancel does not wait for a generator that is stuck, and aborts its signal", function* () {
  let seen!: AbortSignal
  const peer = yield* open(async function* (_, { signal }) {
    seen = signal
    yield await stuck
  })
  yield* peer.send(count)
  expect(brief(yield* peer.send(cancel))).toEqual([-32800])
  expect(seen.aborted).toBe(true)
})

test("an async rule decides, and its signal aborts at ruleTimeout", function* () {
  let seen!: AbortSignal
  const authorize = async (key: string, { signal }: Parameters<Handler>[1]) => ((seen = signal), key === "a" || stuck)
  const peer = yield* open(() => {}, { topics: { room: { authorize } } })
  const subscribe = (key: string) => request(key, "rpc.subscribe", { topic: "room", key })
  expect(yield* peer.send(subscribe("a"), subscribe("b"))).toMatchObject([{ id: "a", result: {} }])
  yield* TestClock.adjust("30 seconds")
  expect(brief(yield* peer.read)).toEqual([-32006])
  expect(seen.aborted).toBe(true)
})

test("authenticate may return a value or a promise, and refuse by throwing", function* () {
  const authenticate = ({ token }: { readonly token: string }) => {
    if (token === "throws") throw new SignInRefused({ reason: "Thrown." })
    if (token === "rejects") return Promise.reject(new SignInRefused({ reason: "Rejected." }))
    return token === "plain" ? { id: "ann", user: 1 } : Promise.resolve({ id: "ann", user: 2 })
  }
  const peer = yield* open(async (_, context) => Reflect.get(context, "user"), { authenticate })
  const hello = (token: string) => request(token, "rpc.hello", { token })
  expect(yield* peer.send(hello("throws"), hello("rejects"), hello("plain"), act)).toMatchObject([
    { error: { code: -32001, message: "Thrown." } },
    { error: { code: -32001, message: "Rejected." } },
    { result: {} },
    { result: 1 }
  ])
  yield* peer.send(hello("promise"))
  expect(brief(yield* peer.send(act))).toEqual([2])
})
