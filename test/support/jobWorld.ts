// A type of job, and nodes in the test's own process that run it on one store, under a TestClock.
import { join } from "node:path"
import { Context, Effect, Exit, Fiber, Layer, Schema, Scope, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Job } from "weft"
import { ActorStore, StoreError } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { type Store, StoreKey } from "#actors"
import { findJobHost, jobStats } from "#jobs"
import { begin } from "./actorWorld.ts"
import { withLogs } from "./logs.ts"
import { scratchFolder } from "./scratch.ts"
import { openStore } from "./stores.ts"

export class TooLong extends Schema.TaggedError<TooLong>()("TooLong", { by: Schema.Int }) {}
export const Words = Job.make("Words", {
  input: Schema.Record(Schema.String, Schema.Int),
  item: Schema.String,
  result: Schema.Int,
  error: TooLong
})
export type WordsDefinition = Jobs.Definition<typeof Words, any>

/** Emits `w1` to `w<count>`, one a second, and goes on from what was emitted before. */
export const slowly: WordsDefinition["run"] = Effect.fnUntraced(function* ({ count }, job) {
  for (let word = job.emitted.length + 1; word <= count; word++) yield* Effect.delay(job.emit(`w${word}`), 1000)
  return job.attempt
})

/** Lets everything run that can without the time moving. SQLite's batches each take a turn of the event loop. */
export const settle = Effect.promise(async () => {
  for (let turn = 0; turn < 60; turn++) await new Promise(setImmediate)
})

/** Moves the time in steps, so that what one timer starts can set the next. */
export const pass = Effect.fnUntraced(function* (millis: number, step = 250) {
  yield* settle
  for (let left = millis; left > 0; left -= step) yield* Effect.andThen(TestClock.adjust(Math.min(step, left)), settle)
})

let databases = 0

const makeWorld = Effect.fnUntraced(function* (kind: "memory" | "SQLite", folder: string) {
  const store = yield* kind === "memory"
    ? openStore(ActorStore.layerMemory)
    : openStore(
        ActorStore.layerSqlite({ path: join(folder, `${++databases}.db`), synchronous: "normal", timeout: Infinity })
      )
  const stops: Array<Effect.Effect<void>> = []

  /** A node with a hub of its own. A test may replace the methods of its `store` at any time. */
  const node = Effect.fnUntraced(function* (definition: WordsDefinition) {
    const own: { -readonly [Name in keyof Store]: Store[Name] } = Object.create(store, { shared: { value: true } })
    for (const name of ["load", "commit", "findOnce", "wakes"] as const) own[name] = store[name].bind(store) as never
    const scope = yield* Scope.make()
    const stop = Scope.close(scope, Exit.void)
    stops.push(stop)
    const hub = yield* Layer.buildWithScope(Layer.fresh(Hub.layerMemory), scope)
    const services = Context.add(hub, ActorStore.ActorStore, { [StoreKey]: own })
    const build = <A, E>(layer: Layer.Layer<A, E, any>) =>
      Effect.provide(Layer.buildWithScope(layer, scope), services) as Effect.Effect<Context.Context<A>, E>
    const context = yield* build(Jobs.layer(Words, definition))
    const updates = (key = "a", after = 0) => Stream.provide(Jobs.follow(Words, key, { after }), context)
    return {
      store: own,
      host: findJobHost(context, "Words")!,
      stats: () => jobStats(context)[0],
      build,
      stop,
      updates,
      /** Cuts the node off from the store for good. To the other nodes, that is a crash. */
      crash: () => {
        const down = () => Effect.fail(new StoreError({ reason: "unavailable", message: "Cut off." }))
        own.load = own.commit = own.findOnce = own.wakes = down
      },
      start: (key = "a", input: Record<string, number> = {}, userId?: string) =>
        Effect.provide(Jobs.start(Words, key, input, { userId }), context),
      cancel: (key = "a") => Effect.provide(Jobs.cancel(Words, key), context),
      /** Follows in the background. The list gains each item, and then the end or the tag of the error. */
      follow: Effect.fnUntraced(function* (key = "a", after = 0) {
        const seen: Array<unknown> = []
        const add = (update: Job.Update<typeof Words>) => {
          if (update._tag === "End") seen.push(update.end)
          else seen.push(update.offset === after + seen.length + 1 ? update.item : `wrong offset ${update.offset}`)
        }
        const reading = Stream.runForEach(updates(key, after), (update) => Effect.sync(() => add(update)))
        yield* begin(Effect.catch(reading, ({ _tag }) => Effect.sync(() => seen.push(_tag))))
        yield* settle
        return seen
      })
    }
  })

  // A node that is cut off stops only when its deadline passes.
  yield* Effect.addFinalizer(
    Effect.fnUntraced(function* () {
      const stopping = yield* begin(Effect.all(stops, { concurrency: "unbounded" }))
      while (stopping.pollUnsafe() === undefined) yield* pass(1000, 1000)
      yield* Fiber.join(stopping)
    })
  )
  return { node, store }
})

type World = Effect.Success<ReturnType<typeof makeWorld>> & { logged: (ref?: string) => string }

type Body = (world: World) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>

/**
 * Returns what makes the body of a test, with one store and as many nodes as it starts. `logged` gives every line, or
 * the one with a ref. Call this once, at the top of a file.
 */
export const jobWorlds = () => {
  const folder = scratchFolder("jobs")
  return (kind: "memory" | "SQLite", body: Body) => () =>
    withLogs((logs) => {
      const logged = (ref?: string) =>
        logs
          .filter(({ annotations }) => ref === undefined || annotations.ref === ref)
          .map(({ text, cause }) => `${text} ${cause}`)
          .join("\n")
      const run = Effect.flatMap(makeWorld(kind, folder), (world) => Effect.gen(() => body({ ...world, logged })))
      return Effect.scoped(run)
    })
}
