import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Latch, Layer, Schema, Stream, Tracer } from "effect"
import { Job } from "weft"
import { Jobs } from "weft/jobs"
import { begin, failure } from "../../../test/support/actorWorld.ts"
import { jobWorlds, pass, settle, slowly, TooLong, Words } from "../../../test/support/jobWorld.ts"

const withJobs = jobWorlds()
const done = (result: unknown) => ({ status: "done", result })
const failed = { status: "failed", ref: expect.any(String) }
const refOf = (seen: Array<unknown>) => (seen.at(-1) as { ref: string }).ref
const words = (count: number) => Array.from({ length: count }, (_, index) => `w${index + 1}`)

describe.each(["memory", "SQLite"] as const)("on %s", (kind) => {
  it.effect(
    "early, late and resuming followers see the same items and the same end",
    withJobs(kind, function* ({ node }) {
      const a = yield* node({ run: slowly })
      yield* a.start("a", { count: 3 })
      const early = yield* a.follow()
      yield* pass(2000)
      expect(early).toEqual(["w1", "w2"])
      const resumed = yield* a.follow("a", 1)
      yield* pass(1000)
      expect(early).toEqual([...words(3), done(1)])
      expect(resumed).toEqual(early.slice(1))
      expect(yield* a.follow()).toEqual(early)
      expect(yield* a.follow("a", 3)).toEqual([done(1)])
      expect(a.stats()).toMatchObject({ running: 0, items: 3, ends: { done: 1 } })
    })
  )

  it.effect(
    "a follower can start at any offset, however the items were batched",
    withJobs(kind, function* ({ node }) {
      const sizes = [1, 100, 200, 0, 5000, 3, 70_000, 70_000, 300, 300, 1, 1]
      const items = sizes.flatMap((size, index) => [`${index}\n"\0\ud800${"é".repeat(size)}`, ""])
      const emit = (job: Jobs.Running<typeof Words>, index: number) =>
        Effect.delay(job.emit(items[index]), index % 3 === 0 ? 100 : 0)
      const a = yield* node({
        run: (_, job) =>
          Effect.as(
            Effect.forEach(items, (_, index) => emit(job, index)),
            0
          )
      })
      yield* a.start()
      const live = yield* a.follow()
      yield* pass(1000, 50)
      expect(live).toEqual([...items, done(0)])
      for (let after = 0; after <= items.length; after++) expect(yield* a.follow("a", after)).toEqual(live.slice(after))
    })
  )

  it.effect(
    "a second start runs nothing, and is refused if its input or user differs",
    withJobs(kind, function* ({ node }) {
      const runs: Array<unknown> = []
      const definition = {
        run: (_: unknown, { key, userId }: Jobs.Running<typeof Words>) => Effect.sync(() => runs.push([key, userId]))
      }
      const [a, b] = [yield* node(definition), yield* node(definition)]
      yield* Effect.all([a.start("k", { x: 1, y: 2 }, "ann"), b.start("k", { y: 2, x: 1 }, "ann")], { concurrency: 2 })
      expect(yield* failure(b.start("k", { x: 2 }, "ann"))).toBe("JobConflict input")
      expect(yield* failure(a.start("k", { x: 2 }, "bob"))).toBe("JobConflict user")
      expect(yield* failure(a.start("k", { x: 1, y: 2 }))).toBe("JobConflict user")
      yield* pass(1000)
      expect(runs).toEqual([["k", "ann"]])
      expect([a.stats().running, b.stats().running]).toEqual([0, 0])
    })
  )

  it.effect(
    "a finished job is removed after a day, and its key can be used again",
    withJobs(kind, function* ({ node, store }) {
      const a = yield* node({ run: (input, job) => Effect.as(job.emit("x".repeat(input.size)), input.size) })
      expect(yield* a.follow()).toEqual(["JobNotFound"])
      expect(yield* failure(a.cancel())).toBe("JobNotFound")
      yield* a.start("a", { size: 5000 })
      yield* settle
      yield* a.stop
      yield* pass(86_399_000, Infinity)
      const b = yield* node({ run: () => Effect.succeed(7) })
      expect(yield* b.follow()).toHaveLength(2)
      yield* pass(1000)
      expect(yield* b.follow()).toEqual(["JobNotFound"])
      const range = { collection: "pages", from: "", to: "z", reverse: false, limit: 9, maxBytes: 1e6 }
      expect((yield* store.entries.range({ type: "job:Words", key: "a" }, range)).entries).toEqual([])
      yield* b.start("a", { other: 1 }, "bob")
      expect(yield* b.follow("a", 1)).toEqual([done(7)])
      expect(yield* b.follow()).toEqual([done(7)])
    })
  )

  it.effect(
    "a stalled follower holds up nobody, and never gets the items of a later job with its key",
    withJobs(kind, function* ({ node }) {
      const a = yield* node({
        keepFor: "1 second",
        run: ({ n }, job) => Effect.as(Effect.replicateEffect(job.emit(`${n}`.repeat(70_000)), 5), n)
      })
      yield* a.start("a", { n: 1 })
      const gate = Latch.makeUnsafe()
      const seen: Array<string> = []
      const read = (update: Job.Update<typeof Words>) =>
        Effect.map(gate.await, () => seen.push(update._tag === "Item" ? update.item[0] : "end"))
      const stalled = yield* begin(failure(Stream.runForEach(a.updates(), read)))
      expect(yield* Stream.runCount(a.updates())).toBe(6)
      yield* pass(1000)
      yield* a.start("a", { n: 2 })
      yield* settle
      yield* gate.open
      expect(yield* Fiber.join(stalled)).toBe("JobNotFound")
      expect(seen).toEqual(["1"])
    })
  )
})

it.effect(
  "items are stored in batches whose size does not grow with the job",
  withJobs("memory", function* ({ node }) {
    const a = yield* node({ run: (_, job) => Effect.forever(Effect.delay(job.emit("a token"), 10)) })
    const { commit } = a.store
    const sizes: Array<number> = []
    a.store.commit = (address, change) => {
      if (change.row) sizes.push(JSON.stringify(change).length)
      return commit(address, change)
    }
    yield* a.start()
    const seen = yield* a.follow()
    yield* pass(5000, 10)
    expect(seen.length).toBeGreaterThanOrEqual(494)
    expect(sizes.length).toBeLessThanOrEqual(102)
    expect(Math.max(...sizes)).toBeLessThan(1200)
  })
)

it.effect(
  "emit waits while the store is behind, and followers see nothing that is not stored",
  withJobs("memory", function* ({ node }) {
    let emitted = 0
    const item = "x".repeat(1000)
    const a = yield* node({
      run: (_, job) => {
        const emit = Effect.map(job.emit(item), () => emitted++)
        return Effect.as(Effect.delay(Effect.replicateEffect(emit, 1000), 100), 0)
      }
    })
    yield* a.start()
    const seen = yield* a.follow()
    const gate = Latch.makeUnsafe()
    const { commit } = a.store
    a.store.commit = (address, change) => Effect.andThen(gate.await, commit(address, change))
    yield* pass(500)
    expect(emitted).toBeGreaterThan(0)
    expect(emitted).toBeLessThan(140)
    expect(seen).toEqual([])
    yield* gate.open
    yield* pass(100)
    expect(seen).toEqual([...Array(1000).fill(item), done(0)])
  })
)

describe("run", () => {
  it.effect(
    "may be an async generator, which can throw a declared error",
    withJobs("memory", function* ({ node, logged }) {
      const a = yield* node({
        async *run({ by }) {
          yield "one"
          if (by === 1) throw new TooLong({ by })
          if (by === 2) throw new Error("secret")
          return 5
        }
      })
      for (const by of [0, 1, 2]) yield* a.start(`${by}`, { by })
      expect(yield* a.follow("0")).toEqual(["one", done(5)])
      expect(yield* a.follow("1")).toEqual(["one", { status: "failed", error: new TooLong({ by: 1 }) }])
      const seen = yield* a.follow("2")
      expect(seen).toEqual(["one", failed])
      expect(logged(refOf(seen))).toContain("secret")
    })
  )

  it.effect(
    "may return a Stream, an async iterable or a promise of one, and may use services",
    withJobs("memory", function* ({ node }) {
      class Model extends Context.Service<Model, string>()("Model") {}
      const tokens = (): AsyncIterable<string> => Stream.toAsyncIterable(Stream.make("a", "b"))
      const Plain = Job.make("Plain", { item: Schema.String })
      const layers = [
        Jobs.layer(Plain, { run: tokens }),
        Jobs.layer(Plain, { run: async () => tokens() }),
        Jobs.layer(Plain, { run: () => Stream.concat(Stream.make("a"), Stream.fromEffect(Model)) }).pipe(
          Layer.provide(Layer.succeed(Model, "b"))
        )
      ]
      for (const [index, layer] of layers.entries()) {
        const context = yield* (yield* node({ run: slowly })).build(layer)
        yield* Effect.provide(Jobs.start(Plain, `${index}`, undefined), context)
        expect(yield* Effect.provide(Stream.runCollect(Jobs.follow(Plain, `${index}`)), context)).toEqual([
          { _tag: "Item", offset: 1, item: "a" },
          { _tag: "Item", offset: 2, item: "b" },
          { _tag: "End", end: done(undefined) }
        ])
      }
    })
  )

  it.effect(
    "has its iterable closed, even if the promise of it is fulfilled only after a cancel",
    withJobs("memory", function* ({ node }) {
      const isAnswered = Latch.makeUnsafe()
      let isClosed = false
      const response = new ReadableStream<string>({ cancel: () => void (isClosed = true) })
      const a = yield* node({ run: () => Effect.runPromise(Effect.as(isAnswered.await, response)) as never })
      yield* a.start("k", {})
      yield* settle
      yield* a.cancel("k")
      yield* isAnswered.open
      yield* settle
      expect(isClosed).toBe(true)
    })
  )

  it.effect(
    "has a span in the trace of its start, and the job's commits have none",
    withJobs("memory", function* ({ node }) {
      const spans: Array<Tracer.Span> = []
      const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
      const a = yield* Effect.withTracer(node({ run: slowly }), tracer)
      yield* a.start("a", { count: 1 }).pipe(Effect.withSpan("request"), Effect.withTracer(tracer))
      yield* pass(1000)
      expect(spans.map(({ name, status }) => `${name} ${status._tag}`)).toEqual(["request Ended", "job Words Ended"])
      expect(spans[1].traceId).toBe(spans[0].traceId)
    })
  )
})

describe("limits", () => {
  const emitting = (items: Array<unknown>, result: unknown = 0) => ({
    run: (_: unknown, job: Jobs.Running<typeof Words>) =>
      Effect.as(Effect.ignoreCause(Effect.forEach(items as Array<string>, job.emit)), result as number)
  })
  const cases = [
    ["maxItems is 2", { ...emitting(words(3)), maxItems: 2 }, words(2)],
    ["maxOutputBytes is 8", { ...emitting(words(3)), maxOutputBytes: 8 }, words(2)],
    [
      "too large; maxItemBytes is 4. Raise maxItemBytes",
      { ...emitting(["w1", "wé", "w3"]), maxItemBytes: 4 },
      words(1)
    ],
    ["The result takes 5 bytes", { ...emitting([], 12_345), maxItemBytes: 4 }, []],
    ["An item does not match its schema", emitting(["w1", 2, "w3"]), words(1)],
    ["The result does not match its schema", emitting(["w1"], "no"), words(1)],
    ["timeout is 2500 ms", { run: slowly, timeout: 2500 }, words(2)],
    ["run must return an Effect", { run: (async () => 1) as never }, []]
  ] as const
  for (const [line, definition, kept] of cases) {
    it.effect(
      `a job fails, keeps its earlier items, and logs: ${line}`,
      withJobs("memory", function* ({ node, logged }) {
        const a = yield* node(definition)
        yield* a.start("a", { count: 9 })
        yield* pass(3000)
        const seen = yield* a.follow()
        expect(seen).toEqual([...kept, failed])
        expect(logged(refOf(seen))).toContain(line)
        expect(a.stats().running).toBe(0)
      })
    )
  }

  it.effect(
    "an async generator that passes a limit is closed, and its signal names the limit",
    withJobs("memory", function* ({ node }) {
      const reasons: Array<string> = []
      const a = yield* node({
        maxItems: 20_000,
        async *run(_, { signal }) {
          try {
            for (;;) yield "a word"
          } finally {
            reasons.push(signal.reason.message)
          }
        }
      })
      yield* a.start()
      yield* pass(250)
      expect(yield* a.follow()).toEqual([...Array(20_000).fill("a word"), failed])
      expect(reasons).toEqual([expect.stringContaining("emitted too many items; maxItems is 20000.")])
    })
  )

  it.effect(
    "running jobs are limited for each user, for each anonymous address, and in all",
    withJobs("memory", function* ({ node }) {
      const a = yield* node({ run: () => Effect.never, maxRunning: 4, maxRunningPerUser: 1 })
      const start = (key: string, starter: { userId?: string; address?: string }) =>
        Effect.match(
          a.host.start(key, {}, starter, () => Effect.void),
          {
            onSuccess: () => "started",
            onFailure: (error) => (error._tag === "TooManyJobs" ? error.limit : error._tag)
          }
        )
      expect(yield* start("1", { userId: "ann", address: "x" })).toBe("started")
      expect(yield* start("1", { userId: "ann", address: "y" })).toBe("started")
      expect(yield* start("2", { userId: "ann", address: "y" })).toBe("maxRunningPerUser")
      expect(yield* a.follow("2")).toEqual(["JobNotFound"])
      expect(yield* start("3", { address: "x" })).toBe("started")
      expect(yield* start("4", { address: "x" })).toBe("maxRunningPerUser")
      expect([yield* start("5", {}), yield* start("6", {})]).toEqual(["started", "started"])
      expect(yield* start("7", { userId: "bob" })).toBe("maxRunning")
      yield* a.cancel("1")
      expect(yield* start("2", { userId: "ann" })).toBe("started")
      expect(a.stats()).toMatchObject({ running: 4, refusals: { maxRunning: 1, maxRunningPerUser: 2 } })
    })
  )

  it("a definition that cannot work fails at once", () => {
    expect(() => Jobs.layer(Words, { run: slowly, maxItems: 0 })).toThrow("maxItems is 0")
    expect(() => Jobs.layer(Words, { run: slowly, lease: Infinity })).toThrow("lease cannot be turned off")
    expect(() => Jobs.layer(Words, {} as never)).toThrow("has no run function")
    expect(() => Job.make("a.b")).toThrow("holds a dot")
  })
})

describe("the access check", () => {
  it.effect(
    "runs before any answer about a key, and a refusal changes nothing",
    withJobs("memory", function* ({ node }) {
      const a = yield* node({ run: () => Effect.never })
      yield* a.start("a", {}, "ann")
      const seen: Array<unknown> = []
      const deny = (job: unknown) => Effect.fail({ _tag: `Denied ${seen.push(job)}` })
      let denials = 0
      for (const key of ["a", "none"]) {
        const { host } = a
        const requests: Array<Effect.Effect<void, { _tag: string }>> = [
          host.start(key, { x: 1 }, {}, deny),
          Stream.runDrain(host.follow(key, 9, deny)),
          host.cancel(key, deny)
        ]
        for (const request of requests) expect(yield* failure(request)).toBe(`Denied ${++denials}`)
      }
      expect(seen).toEqual([...Array(3).fill({ userId: "ann" }), ...Array(3).fill(undefined)])
      expect(a.stats().running).toBe(1)
      expect(yield* a.follow()).toEqual([])
    })
  )

  it.effect(
    "never admits a request to a job that took the key while it ran",
    withJobs("memory", function* ({ node }) {
      const a = yield* node({ run: () => Effect.never, keepFor: 100 })
      const seen: Array<unknown> = []
      const overtaken = (job: unknown) => (seen.push(job) === 1 ? a.start("a", {}, "ann") : Effect.void)
      expect(yield* failure(a.host.start("a", {}, { userId: "bob" }, overtaken))).toBe("JobConflict user")
      expect(seen).toEqual([undefined, { userId: "ann" }])

      const replace = () => Effect.all([a.cancel(), pass(100), a.start("a", {}, "eve")])
      expect(yield* failure(a.host.cancel("a", replace))).toBe("JobNotFound")
      expect(yield* failure(Stream.runDrain(a.host.follow("a", 0, replace)))).toBe("JobNotFound")
      expect(a.stats().running).toBe(1)
    })
  )
})
