import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Queue, Schema, Tracer } from "effect"
import { TestClock } from "effect/testing"
import { Contract, Job } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Broker, Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { RequestDenied } from "#dispatch"
import { makeMemoryBroker } from "../../../../hub/src/internal/memory/memoryBroker.ts"
import { connect, request, settle } from "../../../../../test/support/memoryLink.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../../../test/support/shelf.ts"

/** Emits each of its words, one a second. */
const Spell = Job.make("Spell", { input: Schema.Array(Schema.String), item: Schema.String, result: Schema.Int })
const Api = Contract.make("api", { jobs: [Spell] })

const SpellLive = Jobs.layer(Spell, {
  maxRunningPerUser: 2,
  maxItemBytes: 200,
  batchWindow: 1,
  run: (words, job) =>
    Effect.as(
      Effect.forEach(words, (word) => Effect.delay(job.emit(word), 1000)),
      words.length
    )
})
const withJobs = Effect.provide(Layer.provideMerge(SpellLive, [Hub.layerMemory, ActorStore.layerMemory]))

/** A token is a user's id, and after a colon their role. */
const authenticate = ({ token }: { token: string }) => {
  const [id, role] = token.split(":")
  return Effect.succeed({ id, user: { role } })
}

const seconds = (count: number) => Effect.repeat(Effect.andThen(settle, TestClock.adjust(250)), { times: count * 4 })
const hello = (token: string) => request("hello", "rpc.hello", { token })
const start = (key: string, input: unknown = ["a", "b"]) => request("start", "Spell.start", { key, input })
const follow = (key: string, after?: unknown, id = "follow") => request(id, "Spell.follow", { key, after })
const cancel = (key: string) => request("cancel", "Spell.cancel", { key })
const items = [
  { offset: 1, item: "a" },
  { offset: 2, item: "b" }
]
const done = { end: { status: "done", result: 2 } }

/** Opens a connection, whose `send` and `read` give each item's value, each error's code and each result. */
const open = Effect.fnUntraced(function* (
  options: object,
  token?: string,
  address?: string,
  contract: Contract.Any = Api
) {
  const route = { jobs: { Spell: "public" }, ...(token && { authenticate }), ...options }
  const link = yield* connect(contract, route as never, Infinity, "c1", address)
  if (token) yield* link.send(hello(token))
  const errors: Array<any> = []
  const read = Effect.map(Effect.andThen(Effect.repeat(settle, { times: 3 }), link.read), (messages) => {
    errors.push(...messages.flatMap(({ error }) => error ?? []))
    return messages.filter(({ id }) => id !== "hello").map((it) => it.params?.value ?? it.error?.code ?? it.result)
  })
  const send = (...values: Array<object>) =>
    Effect.suspend(() => {
      Queue.offerAllUnsafe(
        link.inbox,
        values.map((value) => JSON.stringify(value))
      )
      return read
    })
  return { ...link, send, read, errors }
})

it.effect("a follow may come straight after its start, and can resume after any offset", () =>
  Effect.gen(function* () {
    const { send, read } = yield* open({})
    expect(yield* send(start("k"), follow("k"))).toEqual([null])
    yield* seconds(2)
    expect(yield* read).toEqual([...items, done, null])
    expect(yield* send(follow("k", 1))).toEqual([items[1], done, null])
    expect(yield* send(start("k"), cancel("k"), follow("k", 2))).toEqual([null, null, done, null])
  }).pipe(withJobs)
)

it.effect("refuses bad params, other input, unknown keys and too many jobs", () =>
  Effect.gen(function* () {
    const { send, errors } = yield* open({ maxKeyBytes: 4 })
    expect(yield* send(start("k"), start("k", ["c"]), start("j", [1]))).toEqual([null, -32602, -32602])
    expect(errors.map(({ data }) => data.issues[0].path)).toEqual([["input"], ["input", 0]])
    for (const after of [-1, 0.5, "1", null]) expect(yield* send(follow("k", after))).toEqual([-32602])
    for (const missing of [follow("j"), cancel("j")]) expect(yield* send(missing)).toEqual([-32004])
    expect(yield* send(start("large"), request(1, "Spell.cancel", {}))).toEqual([-32005, -32602])
    expect(yield* send(start("2"), start("3"), follow("3"))).toEqual([null, -32005, -32004])
    expect(errors.at(-2).data).toEqual({ limit: "maxRunningPerUser", max: 2, retryAfterMillis: 1000 })
  }).pipe(withJobs)
)

it.effect("refuses a follow in a batch", () =>
  Effect.gen(function* () {
    const { send } = yield* connect(Api, { jobs: { Spell: "public" } })
    expect(yield* send([follow("k")])).toMatchObject([[{ id: "follow", error: { code: -32600 } }]])
  }).pipe(withJobs)
)

it.effect("counts the jobs of anonymous clients by their address, or for IPv6 by their network", () =>
  Effect.gen(function* () {
    let keys = 0
    const startFrom = (...addresses: Array<string>) =>
      Effect.forEach(addresses, (address) =>
        Effect.flatMap(open({}, undefined, address), ({ send }) => send(start(`${keys++}`)))
      ).pipe(Effect.map((replies) => replies.flat()))
    const thirdIsRefused = [null, null, -32005, null]
    expect(yield* startFrom("192.0.2.1", "192.0.2.1", "192.0.2.1", "192.0.2.2")).toEqual(thirdIsRefused)
    expect(yield* startFrom("2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8:0:1::1")).toEqual(thirdIsRefused)
    expect(yield* (yield* open({}, "ann", "192.0.2.1")).send(start("ann's"))).toEqual([null])
  }).pipe(withJobs)
)

it.effect("a follow waits for credit, counts against maxFollows, and leaves the job running when it ends", () =>
  Effect.gen(function* () {
    const { send, read, errors, fiber } = yield* open({ maxFollows: 1 })
    yield* send(start("k", ["a", "b", "c"]), { ...follow("k"), meta: { credit: 1 } })
    yield* seconds(2)
    expect(yield* read).toEqual([items[0]])
    expect(yield* send(request(undefined, "rpc.credit", { id: "follow", items: 1 }))).toEqual([items[1]])
    expect(yield* send(follow("k", 2, "second"))).toEqual([-32005])
    expect(errors[0].data).toEqual({ limit: "maxFollows", max: 1 })
    expect(yield* send(request(undefined, "rpc.cancel", { id: "follow" }))).toEqual([-32800])
    expect(yield* send(follow("k", 2))).toEqual([])
    yield* Fiber.interrupt(fiber)
    yield* seconds(1)
    expect(yield* (yield* open({})).send(follow("k", 3))).toEqual([{ end: { status: "done", result: 3 } }, null])
  }).pipe(withJobs)
)

it.effect("a shutdown tells followers to follow again, and cancels nothing", () =>
  Effect.gen(function* () {
    const { send, read, session } = yield* open({})
    yield* send(start("k"), follow("k"))
    yield* Effect.forkChild(session.drain)
    yield* seconds(2)
    expect((yield* read).at(-1)).toBe(-32006)
    expect(yield* (yield* open({})).send(follow("k"))).toEqual([...items, done, null])
  }).pipe(withJobs)
)

it.effect("a route starts only if the largest item fits in its messages", () =>
  Effect.gen(function* () {
    const problem = Effect.catchDefect(open({ maxMessageBytes: 455 }), (error) => Effect.succeed(String(error)))
    expect(yield* problem).toContain("Lower maxItemBytes in its Jobs.layer, or raise maxMessageBytes to 456.")
    const largest = { offset: 2, item: "x".repeat(198) }
    yield* Jobs.start(Spell, "k", ["a", largest.item])
    yield* seconds(2)
    const { send } = yield* open({ maxMessageBytes: 456 })
    expect(yield* send(follow("k", 0, "i".repeat(128)))).toEqual([items[0], largest, done, null])
    // Every item repeats the request's id, so a very long id can still leave too little room.
    expect(yield* send(follow("k", 0, "i".repeat(256)))).toEqual([items[0], -32603])
  }).pipe(withJobs)
)

it.effect('"starter" tells other users nothing of a job, and mayStart limits who starts one', () =>
  Effect.gen(function* () {
    const mayStart = async (_: string, { user }: any) => user.role === "editor"
    const jobs = { Spell: { authorize: "starter", mayStart } }
    const [ann, bob] = [yield* open({ jobs }, "ann:editor"), yield* open({ jobs }, "bob:editor")]
    yield* ann.send(start("k"))
    yield* Jobs.start(Spell, "nobody's", [])
    for (const probe of [start("k"), start("k", []), follow("k"), follow("k", 9), cancel("k"), follow("nobody's")])
      expect(yield* bob.send(probe)).toEqual([-32003])
    expect(new Set(bob.errors.map(({ message }) => message)).size).toBe(1)
    const demoted = yield* open({ jobs }, "ann:reader")
    expect(yield* demoted.send(start("j"), follow("j"))).toEqual([-32003, -32004])
    expect(yield* demoted.send(cancel("k"), follow("k"))).toEqual([null, { end: { status: "cancelled" } }, null])
    expect(yield* (yield* open({}, "bob")).send(start("k"))).toEqual([-32003])
  }).pipe(withJobs)
)

it.effect("authorize is told the action and the starter, and runs before any answer about a key", () =>
  Effect.gen(function* () {
    const asked: Array<unknown> = []
    const authorize = (key: string, { action, job }: any) => (asked.push([key, action, job]), false)
    yield* Jobs.start(Spell, "k", [], { userId: "ann" })
    const { send } = yield* open({ jobs: { Spell: { authorize } } })
    for (const probe of [start("k"), follow("none"), cancel("none")]) expect(yield* send(probe)).toEqual([-32003])
    expect(asked).toEqual([
      ["k", "start", { userId: "ann" }],
      ["none", "follow", undefined],
      ["none", "cancel", undefined]
    ])
    const broken = yield* open({ jobs: { Spell: { authorize: () => Promise.reject(new Error("No database")) } } })
    expect(yield* broken.send(follow("k"))).toEqual([-32603])
    const slow = yield* open({ jobs: { Spell: { authorize: () => Effect.never } }, ruleTimeout: 500 })
    yield* Effect.andThen(slow.send(follow("k")), seconds(1))
    expect(yield* slow.read).toEqual([-32006])
  }).pipe(withJobs)
)

it.effect("a renewed token or a revoke can end a follow", () =>
  Effect.gen(function* () {
    const jobs = { Spell: { authorize: (_: string, { user }: any) => user.role === "member" } }
    const [ann, bob, cat] = yield* Effect.forEach(["ann", "bob", "cat"], (id) => open({ jobs }, `${id}:member`))
    yield* Jobs.start(Spell, "k", ["a", "b"])
    for (const { send } of [ann, bob, cat]) yield* send(follow("k"))
    expect(yield* ann.send(hello("ann:guest"))).toEqual([-32003])
    expect(yield* cat.send(hello("cat:member"))).toEqual([])
    yield* Hub.revoke(Spell, "k", { userId: "bob", reason: "You left the team." })
    yield* seconds(2)
    expect([yield* ann.read, yield* bob.read, yield* cat.read]).toEqual([[], [-32003], [...items, done, null]])
    expect(bob.errors[0].message).toBe("You left the team.")
  }).pipe(withJobs)
)

it.effect.each(["watch", "follow"] as const)(
  "a renewal that is cancelled while a %s's rule is running leaves nothing open for the old token",
  (slow) =>
    Effect.gen(function* () {
      const ruleOf = (kind: string) => ({
        authorize: (_: string, { user }: any) => user.role === "member" || (kind === slow && Effect.never)
      })
      const rules = { jobs: { Spell: ruleOf("follow") }, actors: { Shelf: ruleOf("watch") } }
      const Both = Contract.make("both", { jobs: [Spell], actors: Shelves.actors })
      const { send, read } = yield* open(rules, "ann:member", undefined, Both)
      const requests = {
        follow: follow("k"),
        watch: request(1, "rpc.watch", { actor: "Shelf", key: "a", view: "count" })
      }
      yield* Jobs.start(Spell, "k", ["a", "b"])
      for (const kind of [slow, slow === "watch" ? "follow" : "watch"] as const) yield* send(requests[kind])
      yield* send(hello("ann:guest"))
      yield* send(request(undefined, "rpc.cancel", { id: "hello" }))
      yield* Effect.andThen(Actors.ask(Shelf, "a").Add(book(1)), seconds(2))
      expect(yield* read).toEqual([])
    }).pipe(Effect.provide(makeShelves().layer), withJobs)
)

it.effect("a revoke on another node ends a follow, even while its rule is running", () =>
  Effect.gen(function* () {
    const broker = Layer.succeed(Broker.Broker, yield* makeMemoryBroker({}))
    const hub = () => Layer.provide(Hub.layer(), broker)
    const here = yield* Layer.build(Layer.provideMerge(SpellLive, [hub(), ActorStore.layerMemory]))
    const { send, read } = yield* Effect.provide(open({ jobs: { Spell: { authorize: () => Effect.never } } }), here)
    expect(yield* send(follow("k"))).toEqual([])
    yield* Effect.provide(Hub.revoke(Spell, "k"), hub())
    expect(yield* read).toEqual([-32003])
  })
)

it.effect("middleware and rateLimit see each request", () =>
  Effect.gen(function* () {
    const seen: Array<unknown> = []
    const record = ({ kind, method, key, input }: any, next: unknown) => {
      seen.push([kind, method, key, input])
      return key === "no" ? Effect.fail(new RequestDenied({ reason: "No." })) : next
    }
    const rateLimit = { by: ({ method }: any) => method, perSecond: 1, burst: 2 }
    const { send } = yield* open({ use: [record], rateLimit })
    expect(yield* send(start("k"), start("no"), start("late"), cancel("k"))).toEqual([null, -32003, -32005, null])
    expect(yield* send(follow("late"))).toEqual([-32004])
    expect(seen).toEqual([
      ["job", "Spell.start", "k", ["a", "b"]],
      ["job", "Spell.start", "no", ["a", "b"]],
      ["job", "Spell.cancel", "k", undefined],
      ["job", "Spell.follow", "late", undefined]
    ])
  }).pipe(withJobs)
)

it.effect("a job's span is a child of the request that started it", () => {
  const spans: Array<Tracer.Span> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
  return Effect.gen(function* () {
    yield* (yield* open({})).send(start("k"))
    const [request, job] = ["Spell.start", "job Spell"].map((name) => spans.find((span) => span.name === name)!)
    expect(job.parent).toMatchObject({ value: { spanId: request.spanId, traceId: request.traceId } })
  }).pipe(withJobs, Effect.withTracer(tracer))
})

it.effect(
  "a route does not start without a usable rule and a layer for each job",
  () =>
    Effect.gen(function* () {
      const problem = (jobs: object) => Effect.catchDefect(open({ jobs }), (error) => Effect.succeed(String(error)))
      expect(yield* problem({})).toContain('The job "Spell" has no access rule')
      expect(yield* problem({ Spell: { mayStart: () => true } })).toContain("has no access rule")
      expect(yield* problem({ Spell: "starter" })).toContain("Add authenticate")
      expect(yield* problem({ Spell: { authorize: "public", mayStart: false } })).toContain("must be a function")
      expect(yield* problem({ Spell: "public", Spel: "public" })).toContain('has no job "Spel"')
      expect(yield* problem({ Spell: "public" })).toContain("Provide its Jobs.layer")
    }) as Effect.Effect<void>
)
