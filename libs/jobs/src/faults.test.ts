import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch, Schema } from "effect"
import { Actor, Call, Job } from "weft"
import { Actors, StoreError } from "weft/actors"
import { Jobs } from "weft/jobs"
import { Refused } from "../../../test/support/actorWorld.ts"
import { jobWorlds, pass, settle, slowly, Words } from "../../../test/support/jobWorld.ts"

const withJobs = jobWorlds()
const done = (attempt: number) => ({ status: "done", result: attempt })
const interrupted = { status: "interrupted" }
const lease = "3 seconds"

const Owner = Actor.make("Owner", {
  Begin: Call.make({ input: Schema.Struct({ key: Schema.String, count: Schema.Int }), error: Refused }),
  Ended: Job.onEnd(Words),
  Read: Call.make({ output: Schema.Array(Schema.String) })
})
const owners = Actors.layer(Owner, {
  state: Schema.Array(Schema.String),
  initial: () => [],
  on: {
    Begin: Effect.fnUntraced(function* ({ key, count }, self) {
      yield* Jobs.startOnCommit(self, Words, key, { count }, { onEnd: "Ended" })
      if (count < 0) return yield* new Refused()
    }),
    Ended: ({ key, end }, self) =>
      self.set([...self.state, `${key} ${end.status === "done" ? end.result : end.status}`]),
    Read: (_, self) => Effect.succeed(self.state)
  }
})
const owner = Actors.ask(Owner, "o")

describe.each(["memory", "SQLite"] as const)("on %s", (kind) => {
  it.effect(
    "after a crash, a job that nobody touches ends as interrupted",
    withJobs(kind, function* ({ node }) {
      const [a, b] = [yield* node({ run: slowly, lease }), yield* node({ run: slowly, lease })]
      yield* a.start("a", { count: 99 })
      yield* pass(2500)
      const stranded = yield* a.follow()
      a.crash()
      yield* pass(9000)
      expect(b.stats().ends.interrupted).toBe(1)
      expect(yield* b.follow()).toEqual(["w1", "w2", interrupted])
      expect(stranded).toEqual(["w1", "w2", "ActorUnavailable"])
      expect(a.stats().running).toBe(0)
    })
  )

  it.effect(
    "a resumable job goes on after each crash, until it has had maxAttempts",
    withJobs(kind, function* ({ node }) {
      const definition = { run: slowly, lease, resumable: true, maxAttempts: 2 } as const
      const a = yield* node(definition)
      yield* a.start("short", { count: 4 })
      yield* a.start("long", { count: 99 })
      yield* pass(2500)
      a.crash()
      const b = yield* node(definition)
      const seen = yield* b.follow("short")
      yield* pass(6000)
      expect(seen).toEqual(["w1", "w2", "w3", "w4", done(2)])
      b.crash()
      const c = yield* node(definition)
      yield* pass(4000)
      expect((yield* c.follow("long")).at(-1)).toEqual(interrupted)
    })
  )

  it.effect(
    "a node that was only frozen adds nothing once another has resumed its job",
    withJobs(kind, function* ({ node }) {
      const signing = (name: string) =>
        node({ lease, resumable: true, run: (_, job) => Effect.forever(Effect.delay(job.emit(name), 1000)) })
      const a = yield* signing("a")
      yield* a.start()
      yield* pass(1500)
      const thaw = Latch.makeUnsafe()
      const { commit } = a.store
      a.store.commit = (address, change) => Effect.andThen(thaw.await, commit(address, change))
      const b = yield* signing("b")
      const seen = yield* b.follow()
      yield* pass(4000)
      yield* thaw.open
      yield* pass(3000)
      expect(seen.join("")).toMatch(/^ab{3,}$/)
      expect([a.stats().running, b.stats().running]).toEqual([0, 1])
    })
  )

  it.effect(
    "a job that emits nothing keeps its lease, and a cancel on another node interrupts it",
    withJobs(kind, function* ({ node }) {
      let isClosed = false
      const definition = {
        async *run(_: unknown, { signal }: Jobs.Running<typeof Words>) {
          try {
            yield await new Promise<string>((resolve) => signal.addEventListener("abort", () => resolve("late")))
            return 0
          } finally {
            isClosed = true
          }
        }
      }
      const [a, b] = [yield* node(definition), yield* node(definition)]
      yield* a.start()
      const seen = yield* b.follow()
      yield* pass(31_000, 1000)
      expect([seen, isClosed]).toEqual([[], false])
      yield* b.cancel()
      expect(yield* b.follow()).toEqual([{ status: "cancelled" }])
      yield* pass(2000)
      expect([seen, isClosed, a.stats().running]).toEqual([[{ status: "cancelled" }], true, 0])
      yield* a.cancel()
      expect(a.stats().ends.cancelled + b.stats().ends.cancelled).toBe(1)
    })
  )

  for (const resumable of [false, true]) {
    it.effect(
      `a shutdown stores every item, and the job ${resumable ? "resumes without waiting for its lease" : "is interrupted"}`,
      withJobs(kind, function* ({ node }) {
        const definition = { run: slowly, resumable, batchWindow: "4 seconds" } as const
        const a = yield* node(definition)
        yield* a.start("a", { count: 3 })
        const local = yield* a.follow()
        yield* pass(2500)
        expect(local).toEqual(["w1"])
        yield* a.stop
        yield* settle
        expect(local).toEqual(["w1", "w2", resumable ? "ActorUnavailable" : interrupted])
        const seen = yield* (yield* node(definition)).follow()
        yield* pass(1500)
        expect(seen).toEqual(resumable ? ["w1", "w2", "w3", done(2)] : ["w1", "w2", interrupted])
      })
    )
  }

  it.effect(
    "a batch whose commit is in doubt is stored once",
    withJobs(kind, function* ({ node }) {
      const a = yield* node({ run: slowly })
      yield* a.start("a", { count: 3 })
      const { commit } = a.store
      const lost = Effect.fail(new StoreError({ reason: "unavailable", message: "The answer was lost." }))
      a.store.commit = (address, change) =>
        change.row ? Effect.andThen(commit(address, change), lost) : commit(address, change)
      yield* pass(4000)
      expect(yield* a.follow()).toEqual(["w1", "w2", "w3", done(1)])
      expect(a.stats().running).toBe(0)
    })
  )

  it.effect(
    "an actor's job starts only if its turn commits, waits for room, and tells the actor of its end",
    withJobs(kind, function* ({ node }) {
      const a = yield* node({ run: slowly, maxRunning: 1 })
      const context = yield* a.build(owners)
      const begin = (key: string, count: number) => Effect.provide(Effect.ignore(owner.Begin({ key, count })), context)
      yield* begin("refused", -1)
      yield* Effect.andThen(begin("first", 2), settle)
      yield* Effect.all([begin("first", 2), begin("first", 3), begin("second", 1)])
      const waiting = yield* Effect.andThen(settle, a.follow("second"))
      yield* pass(1500)
      expect(waiting).toEqual([])
      yield* pass(4000)
      yield* Effect.andThen(begin("second", 1), settle)
      expect(yield* Effect.provide(owner.Read(), context)).toEqual(["first failed", "first 1", "second 1", "second 1"])
      expect(yield* a.follow("refused")).toEqual(["JobNotFound"])
    })
  )

  it.effect(
    "an actor is told once of each end, though the node crashes before or after that end",
    withJobs(kind, function* ({ node }) {
      const a = yield* node({ run: slowly, lease })
      const first = yield* a.build(owners)
      yield* Effect.provide(
        Effect.all([owner.Begin({ key: "x", count: 1 }), owner.Begin({ key: "y", count: 9 })]),
        first
      )
      // The tell has arrived by now, but is still in the job's stored outbox.
      yield* pass(1250)
      a.crash()
      const second = yield* (yield* node({ run: slowly, lease })).build(owners)
      yield* pass(5000)
      expect(yield* Effect.provide(owner.Read(), second)).toEqual(["x 1", "y interrupted"])
    })
  )
})
