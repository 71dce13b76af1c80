import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Schema, Semaphore, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { RequestDenied } from "weft/server"
import { counts } from "#hub"
import { type LogLine, withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"
import type { Work } from "../Method.ts"
import type { RequestDescription } from "./middleware.ts"

class Locked extends Schema.TaggedError<Locked>()("Locked", {}) {}
class Tenant extends Context.Service<Tenant, string>()("Tenant") {}

const Text = Schema.Struct({ text: Schema.String })
const Note = Actor.make(
  "Note",
  { Add: Call.make({ input: Text, output: Schema.String }) },
  { views: { text: Schema.String } }
)
const Room = Topic.make("room", { event: Schema.String, presence: Text })
const Api = Contract.make("api", {
  calls: {
    Save: Call.make({ input: Text, output: Schema.String, error: Locked }),
    Count: Call.stream({ output: Schema.Int })
  },
  topics: [Room],
  actors: [Actor.expose(Note, ["Add"], { views: ["text"] })]
})
const notes = Actors.layer(Note, {
  state: Schema.String,
  initial: () => "",
  on: { Add: ({ text }, self) => Effect.as(self.set(self.state + text), self.state + text) },
  views: { text: (state) => state }
})

type Middleware = (request: RequestDescription & { readonly signal: AbortSignal }, next: Work) => Work

let saved: Array<string> = []
const open = (use: Array<Middleware>, options = {}) => {
  const Save = ({ text }: typeof Text.Type) => {
    saved.push(text)
    if (text === "slow") return Effect.as(Effect.sleep("1 minute"), text)
    return text === "locked" ? Effect.fail(new Locked()) : Effect.succeed(text)
  }
  return connect(Api, {
    calls: { Save, Count: () => Stream.make(1) },
    topics: { room: "public" },
    actors: { Note: "public" },
    ...({ use, ...options } as object)
  })
}

const test = (name: string, body: (logs: Array<LogLine>) => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () => {
    saved = []
    return withLogs(
      (logs) =>
        Effect.gen(() => body(logs)).pipe(
          Effect.provide(notes),
          Effect.provide([Hub.layerMemory, ActorStore.layerMemory])
        ) as Effect.Effect<void>
    )
  })

const save = (text: string) => request(text, "Save", { text })
const add = (text: string) => ({ ...request(text, "Note.Add", { key: "a", input: { text } }), meta: { once: text } })
const topic = (name: string, more = {}) => request(name, `rpc.${name}`, { topic: "room", key: "a", ...more })
const view = (name: string) => request(name, `rpc.${name}`, { actor: "Note", key: "a", view: "text" })
const asks = [
  save("s"),
  request("count", "Count"),
  add("x"),
  topic("subscribe"),
  topic("history"),
  topic("track", { value: { text: "t" } }),
  view("watch")
]
const releases = [topic("untrack"), topic("unsubscribe"), view("unwatch")]
const replies = (messages: Array<any>) => messages.filter((message) => "id" in message)
const brief = (messages: Array<any>) =>
  replies(messages).map(({ id, result, error }) => `${id}: ${error?.code ?? result}`)
const deny = (retryAfter?: number) => Effect.fail(new RequestDenied({ reason: "Not now.", retryAfter }))
const textOf = ({ input }: RequestDescription) => (input as typeof Text.Type | undefined)?.text

test("sees every request that asks for something, with its decoded input", function* () {
  const seen: Array<unknown> = []
  const peer = yield* open([({ kind, method, key, input }, next) => (seen.push([kind, method, key, input]), next)])
  const answers = yield* peer.send(request(0, "rpc.hello"), ...asks, ...releases)
  expect(replies(answers).map(({ error }) => error)).toEqual(Array(11).fill(undefined))
  expect(seen).toEqual([
    ["call", "Save", undefined, { text: "s" }],
    ["stream", "Count", undefined, undefined],
    ["message", "Note.Add", "a", { text: "x" }],
    ["subscribe", "room", "a", undefined],
    ["history", "room", "a", undefined],
    ["track", "room", "a", { text: "t" }],
    ["watch", "Note.text", "a", undefined]
  ])
})

test("refuses every kind with its sentence, but never keeps a client from releasing something", function* () {
  let isOpen = true
  const peer = yield* open([(_, next) => (isOpen ? next : deny())])
  yield* peer.send(topic("subscribe"))
  isOpen = false
  const refused = yield* peer.send(...asks)
  expect(refused.map(({ error }) => error)).toEqual(asks.map(() => ({ code: -32003, message: "Not now." })))
  expect(brief(yield* peer.send(...releases))).toEqual(["untrack: null", "unsubscribe: null", "unwatch: null"])
  expect(saved).toEqual([])
  expect(counts(yield* Hub.Hub)).toMatchObject({ attachments: 0, members: 0 })
})

test("a refusal with a wait is -32005, and one with an endless wait is a defect", function* (logs) {
  const peer = yield* open([(request) => deny(textOf(request) === "a" ? 1500 : Infinity)])
  expect(yield* peer.send(save("a"), save("b"))).toMatchObject([
    { error: { code: -32005, message: "Not now.", data: { limit: "middleware", retryAfterMillis: 1500 } } },
    { error: { code: -32603 } }
  ])
  expect(logs[0].cause).toContain("retryAfter must be")
})

test("runs outermost first, and each sees the failure of what follows it", function* () {
  const seen: Array<string> = []
  const note =
    (name: string): Middleware =>
    (_, next) => {
      seen.push(name)
      return Effect.tapError(next, (error: any) => Effect.sync(() => seen.push(`${name} ${error._tag}`)))
    }
  const peer = yield* open([note("1"), note("2"), (request, next) => (textOf(request) === "no" ? deny() : next)])
  expect(brief(yield* peer.send(save("locked"), save("no")))).toEqual(["locked: 1", "no: -32003"])
  expect(seen).toEqual(["1", "2", "2 Locked", "1 Locked", "1", "2", "2 RequestDenied", "1 RequestDenied"])
})

test("provides services to handlers, streams and rules", function* () {
  const authorize = () => Effect.map(Tenant, (tenant) => tenant === "acme")
  const peer = yield* open([(_, next) => Effect.provideService(next, Tenant, "acme")], {
    calls: { Save: () => Tenant, Count: () => Stream.fromEffect(Effect.map(Tenant, ({ length }) => length)) },
    actors: { Note: { authorize } }
  })
  expect(yield* peer.send(save("s"), request(2, "Count"), add("x"))).toMatchObject([
    { result: "acme" },
    { params: { value: 4 } },
    { result: null },
    { result: "x" }
  ])
})

test("cannot change an outcome", function* () {
  const peer = yield* open([(_, next) => Effect.as(Effect.exit(next), "other")])
  expect(brief(yield* peer.send(save("a"), save("locked")))).toEqual(["a: a", "locked: 1"])
})

for (const [name, middleware, runs, line] of [
  ["refuses late", (_, next) => Effect.andThen(next, deny(10)), 1, "had started"],
  ["runs next twice", (_, next) => Effect.andThen(next, next), 1, "twice"],
  ["never runs next", () => Effect.void, 0, "without running next"],
  ["fails with an error that the call declares", () => Effect.fail(new Locked()), 0, "Locked"],
  ["is async", () => Promise.reject(new Error("no")) as never, 0, "gave a promise"]
] satisfies Array<[string, Middleware, number, string]>) {
  test(`one that ${name} is a defect, which no client retries`, function* (logs) {
    expect(brief(yield* (yield* open([middleware])).send(save("a")))).toEqual(["a: -32603"])
    expect(saved).toHaveLength(runs)
    expect(logs[0].cause).toContain(line)
  })
}

test("a subscribe or a watch that is refused late leaves nothing behind", function* () {
  const peer = yield* open([({ kind }, next) => (kind === "message" ? next : Effect.andThen(next, deny()))])
  expect(brief(yield* peer.send(topic("subscribe"), view("watch")))).toEqual(["subscribe: -32603", "watch: -32603"])
  expect(yield* peer.send(add("x"))).toMatchObject([{ result: "x" }])
  expect(counts(yield* Hub.Hub).attachments).toBe(0)
})

test("has ruleTimeout to reach next, and then as long as the request takes", function* () {
  let signal!: AbortSignal
  const peer = yield* open([
    (request, next) => (textOf(request) === "a" ? ((signal = request.signal), Effect.never) : next)
  ])
  yield* peer.send(save("a"), save("slow"))
  yield* TestClock.adjust("30 seconds")
  expect(brief(yield* peer.read)).toEqual(["a: -32006"])
  expect(signal.aborted).toBe(true)
  yield* TestClock.adjust("1 minute")
  expect(brief(yield* peer.read)).toEqual(["slow: slow"])
})

for (const [ending, code, wait] of [
  ["passed ruleTimeout", -32006, Effect.never],
  ["refused", -32005, deny(10)]
] as const) {
  test(`once one has ${ending}, a next that it left running on another fiber starts no handler`, function* () {
    const peer = yield* open([
      (_, next) => Effect.andThen(Effect.forkDetach(next, { startImmediately: true }), wait),
      (_, next) => Effect.delay(next, "40 seconds")
    ])
    const answers = yield* peer.send(save("a"))
    yield* TestClock.adjust("40 seconds")
    expect(brief([...answers, ...(yield* peer.read)])).toEqual([`a: ${code}`])
    expect(saved).toEqual([])
  })
}

test("sees a cancel as an interruption", function* () {
  const exits: Array<Exit.Exit<unknown, unknown>> = []
  const peer = yield* open([(_, next) => Effect.onExit(next, (exit) => Effect.sync(() => void exits.push(exit)))])
  yield* peer.send(save("slow"))
  expect(brief(yield* peer.send({ jsonrpc: "2.0", method: "rpc.cancel", params: { id: "slow" } }))).toEqual([
    "slow: -32800"
  ])
  expect(exits.map(Exit.hasInterrupts)).toEqual([true])
})

test("keeps an actor's messages in order when it is slower for the first, and holds a lock", function* () {
  const lock = Semaphore.makeUnsafe(1)
  const peer = yield* open([
    (request, next) => (textOf(request) === "x" ? Effect.delay(next, 50) : next),
    (_, next) => lock.withPermit(next)
  ])
  expect(yield* peer.send(add("x"), add("y"), add("z"))).toEqual([])
  yield* TestClock.adjust(50)
  expect(brief(yield* peer.read)).toEqual(["x: x", "y: xy", "z: xyz"])
})

test("lets no message overtake one that it has put off, until that is back", function* () {
  let refusals = 2
  const peer = yield* open([(request, next) => (textOf(request) === "y" && refusals-- > 0 ? deny(100) : next)])
  expect(brief(yield* peer.send(add("x"), add("y"), add("z"))).sort()).toEqual(["x: x", "y: -32005", "z: -32006"])
  expect(brief(yield* peer.send(add("y"), add("z")))).toEqual(["y: -32005", "z: -32006"])
  expect(brief(yield* peer.send(add("y"), add("z")))).toEqual(["y: xy", "z: xyz"])
})

test("holds up later messages only briefly for one with a long wait, and not for one that is refused for good", function* () {
  const waits = [3_600_000, 100, undefined]
  const peer = yield* open([(request, next) => (textOf(request) === "x" ? deny(waits.shift()) : next)])
  yield* peer.send(add("x"))
  yield* TestClock.adjust(3000)
  expect(brief(yield* peer.send(add("y"), add("x"))).sort()).toEqual(["x: -32005", "y: y"])
  expect(brief(yield* peer.send(add("x"), add("z")))).toEqual(["x: -32003", "z: yz"])
})

test("a watcher gets each patch, then its reply, before the next message starts", function* () {
  const peer = yield* open([({ kind }, next) => (kind === "message" ? Effect.andThen(next, Effect.sleep(10)) : next)])
  yield* peer.send(view("watch"))
  const seen = yield* peer.send(add("x"), add("y"))
  for (let step = 0; step < 2; step++) seen.push(...(yield* Effect.andThen(TestClock.adjust(10), peer.read)))
  expect(seen.map(({ id, method }: any) => id ?? method)).toEqual(["rpc.patch", "x", "rpc.patch", "y"])
})

test("a renewal passes each watch through it again, but not through the rate limit", function* () {
  const tenantOf: Middleware = (request, next) => {
    const tenant = Reflect.get(request, "user") as string
    return tenant === "banned" ? deny() : Effect.provideService(next, Tenant, tenant)
  }
  const peer = yield* open([tenantOf], {
    authenticate: ({ token }: { readonly token: string }) => ({ id: "ann", user: token }),
    rateLimit: { by: () => "all", perSecond: 1, burst: 1 },
    actors: { Note: { authorize: () => Effect.map(Tenant, (tenant) => tenant === "acme") } }
  })
  const hello = (token: string) => request("hello", "rpc.hello", { token })
  expect(yield* peer.send(hello("acme"), view("watch"))).toMatchObject([{ result: {} }, { result: { value: "" } }])
  expect(yield* peer.send(hello("acme"))).toMatchObject([{ id: "hello" }])
  expect(yield* peer.send(hello("banned"))).toMatchObject([
    { method: "rpc.revoked", params: { reason: "Not now." } },
    { id: "hello" }
  ])
})

test("a rate limit counts across connections, before middleware, and names the wait", function* () {
  let seen = 0
  const rateLimit = {
    by: (request: RequestDescription) => (request.kind === "call" ? "k" : undefined),
    perSecond: 2,
    burst: 2
  }
  const use: Array<Middleware> = [(_, next) => (seen++, next)]
  const [first, second] = [yield* open(use, { rateLimit }), yield* open(use, { rateLimit })]
  expect(brief(yield* first.send(save("a"), save("b")))).toEqual(["a: a", "b: b"])
  expect(yield* second.send(save("c"), add("x"))).toMatchObject([
    { error: { code: -32005, data: { limit: "rateLimit", max: 2, retryAfterMillis: 500 } } },
    { result: "x" }
  ])
  expect(seen).toBe(3)
  yield* TestClock.adjust(500)
  expect(brief(yield* second.send(save("c"), save("d")))).toEqual(["c: c", "d: -32005"])
})

test("what a rate limit refuses is logged with its user, ten times a minute at most", function* (logs) {
  const peer = yield* open([], {
    authenticate: ({ token }: { readonly token: string }) => ({ id: token, user: token }),
    rateLimit: { by: () => "all", perSecond: 1, burst: 1 }
  })
  const notification = { jsonrpc: "2.0", method: "Save", params: { text: "n" } }
  yield* peer.send(request("hello", "rpc.hello", { token: "ann" }), save("a"), notification)
  expect(logs).toMatchObject([{ level: "Warn", text: "Save was refused at rateLimit.", annotations: { user: "ann" } }])
  yield* peer.send(...Array.from({ length: 30 }, (_, index) => save(`${index}`)))
  expect(logs).toHaveLength(10)
})

for (const [options, message] of [
  [{ use: () => {} }, "use must be a list"],
  [{ rateLimit: { perSecond: 1 } }, "needs a function named by"],
  [{ rateLimit: { by: () => 1, perSecond: 0 } }, "rateLimit.perSecond is 0"],
  [{ rateLimit: [{ by: () => 1, perSecond: 1, burst: 0.5 }] }, "rateLimit.burst is 0.5"],
  [{ onConnect: true }, "onConnect must be a function"],
  [{ callTimeout: "soon" }, "callTimeout must be a duration"],
  [{ callTimeouts: { Sav: 1 } }, 'has no call "Sav"']
] as const) {
  test(`a route does not start if ${message}`, function* () {
    expect(String(yield* Effect.catchDefect(open([], options), Effect.succeed))).toContain(message)
  })
}
