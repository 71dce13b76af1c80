// Jobs that other versions of a program have stored.
import { assert, it } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { Actor, Call, Job } from "weft"
import { Actors } from "weft/actors"
import { Jobs } from "weft/jobs"
import { failure, pass } from "../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../test/support/deployWorld.ts"

/** The job emits its input plus 0, 1, 2 and 3, one a second, and returns its input. `wrap` gives every value its shape. */
const program = <A>(
  schema: Schema.Codec<A>,
  wrap: (n: number) => A,
  unwrap: (value: A) => number,
  versions?: Actors.Versions
) => {
  const job = Job.make("Count", { input: schema, item: schema, result: schema })
  const run = (input: A, { emitted, emit }: Jobs.Running<typeof job>) =>
    Effect.gen(function* () {
      for (let n = emitted.length; n < 4; n++)
        yield* Effect.delay(emit(wrap(n === 0 ? unwrap(input) : unwrap(emitted[0] ?? input) + n) as never), 1000)
      return input
    })
  const layer = Jobs.layer(job, {
    run: run as never,
    resumable: true,
    timeout: "1 minute",
    versions: { input: versions, item: versions, result: versions }
  })
  const read = Effect.map(Stream.runCollect(Jobs.follow(job, "a")), (updates): Array<unknown> =>
    updates.map((update) => (update._tag === "Item" ? update.item : update.end))
  )
  return { job, layer, read, start: Jobs.start(job, "a", wrap(10) as never) }
}

const Wrapped = Schema.Struct({ n: Schema.Int })
const first = (versions?: Actors.Versions) => program(Schema.Int, Number, Number, versions)
const second = (versions: Actors.Versions = { version: 2, upgrades: { 1: (n: number) => ({ n }) } }) =>
  program(
    Wrapped,
    (n) => ({ n }),
    ({ n }) => n,
    versions
  )
const downgrades = { 2: ({ n }: typeof Wrapped.Type) => n }
const asFirst = [10, 11, 12, 13, { status: "done", result: 10 }]
const asSecond = [...[10, 11, 12, 13].map((n) => ({ n })), { status: "done", result: { n: 10 } }]

it.effect(
  "resumes a job across an upgrade, a rollback and an upgrade, and shows each program its own version of all of it",
  withDeploys(function* ({ deploy, logged }) {
    const [old, next] = [first({ downgrades }), second()]
    for (const { layer, start } of [old, next, old, next]) {
      const { run, stop } = yield* deploy(layer)
      yield* run(start)
      yield* pass(1750, 7)
      yield* stop
    }
    assert.deepEqual(yield* (yield* deploy(next.layer)).run(next.read), asSecond)
    assert.deepEqual(yield* (yield* deploy(old.layer)).run(old.read), asFirst)
    assert.strictEqual(logged(), "")
  })
)

it.effect(
  "keeps a job that only newer code can read, until that is back",
  withDeploys(function* ({ deploy, logged }) {
    const [old, next] = [first(), second()]
    const starter = yield* deploy(next.layer)
    yield* starter.run(next.start)
    yield* pass(1500, 6)
    yield* starter.stop
    const rolledBack = yield* deploy(old.layer)
    yield* pass(30_000, 30)
    assert.strictEqual(yield* rolledBack.run(failure(old.read)), "TurnFailed state")
    assert.match(logged(), /waits for other code[^]*add downgrades\[2\]/)
    yield* rolledBack.stop
    const { run } = yield* deploy(next.layer)
    yield* pass(20_000, 40)
    assert.deepEqual(yield* run(next.read), asSecond)
  })
)

it.effect(
  "records the version of an input that an actor's turn gives",
  withDeploys(function* ({ deploy }) {
    const { job, layer, read } = second()
    const Boss = Actor.make("Boss", { Order: Call.make() })
    const bosses = Actors.layer(Boss, {
      state: Schema.Null,
      initial: () => null,
      on: { Order: (_, self) => Jobs.startOnCommit(self, job, "a", { n: 10 }) }
    })
    const { run } = yield* deploy(Layer.merge(layer, bosses))
    yield* run(Actors.ask(Boss, "b").Order())
    yield* pass(5000, 20)
    assert.deepEqual(yield* run(read), asSecond)
  })
)

it.effect(
  "records the version of an onEnd message whose receiver does not run where the job ends",
  withDeploys(function* ({ deploy }) {
    const { job, layer, read } = second()
    const Boss = Actor.make("Boss", { Order: Call.make(), Ended: Job.onEnd(job) })
    const ends: Array<unknown> = []
    const bosses = Actors.layer(Boss, {
      state: Schema.Null,
      initial: () => null,
      messages: {
        Ended: { version: 2, upgrades: { 1: (old: any) => ({ ...old, end: { ...old.end, result: { n: -1 } } }) } }
      },
      on: {
        Order: (_, self) => Jobs.startOnCommit(self, job, "a", { n: 10 }, { onEnd: "Ended" }),
        Ended: ({ end }) => Effect.sync(() => void ends.push(end))
      }
    })
    const starter = yield* deploy(Layer.merge(layer, bosses))
    yield* starter.run(Actors.ask(Boss, "b").Order())
    yield* starter.stop
    const worker = yield* deploy(layer)
    yield* pass(20_000, 40)
    assert.deepEqual(yield* worker.run(read), asSecond)
    yield* worker.stop
    yield* deploy(Layer.merge(layer, bosses))
    yield* pass(60_000, 30)
    assert.deepEqual(ends, [asSecond.at(-1)])
  })
)

it.effect(
  "has a dry run check a job's input, items and result",
  withDeploys(function* ({ connect, deploy }) {
    const old = first()
    const { run, stop } = yield* deploy(old.layer)
    yield* run(old.start)
    yield* pass(5000, 20)
    yield* stop
    const problemsOf = ({ layer }: Pick<typeof old, "layer">) =>
      Effect.map(Effect.provide(Actors.dryRun(layer), connect().services), ({ problems }) =>
        problems.map(({ actor, kind, message }) => `${actor} ${kind} ${message.split(" of ")[0]}`)
      )
    assert.deepEqual(yield* problemsOf(second()), [])
    const parts = ["An item", "An item", "An item", "An item", "The result", "The input"]
    assert.deepEqual(
      yield* problemsOf(second({})),
      parts.map((part) => `job:Count job ${part}`)
    )
  })
)
