// The program that wrote the fixtures of jobs, and opens them again. Its names and schemas are in them.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, Call, Job } from "weft"
import { Actors, type ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Blank, clockAt, LARGE_TEXT, ODD_KEY, ODD_TEXT, WRITTEN } from "./program.ts"

/** The input says what the job does once it has emitted `ITEMS`. */
export const Essay = Job.make("Essay", {
  input: Schema.Struct({ finish: Schema.Literals(["succeed", "fail", "wait"]) }),
  item: Schema.String,
  result: Schema.String,
  error: Blank
})

export const Editor = Actor.make("Editor", {
  Order: Call.make(),
  Ended: Job.onEnd(Essay),
  Read: Call.make({ output: Schema.String })
})

/** Each is a batch of its own. So some share a page, one is too large for the tail, and the last two are the tail. */
export const ITEMS = ["", ODD_TEXT, "x".repeat(600), LARGE_TEXT, "tail", ODD_TEXT]

/** Only a first attempt waits. A later one adds an item that counts the earlier ones, and succeeds. */
const run = Effect.fnUntraced(function* ({ finish }: Job.Input<typeof Essay>, job: Jobs.Running<typeof Essay>) {
  if (job.attempt > 1) return yield* Effect.as(job.emit(`after ${job.emitted.length}`), `for ${job.userId}`)
  for (const item of ITEMS) yield* Effect.delay(job.emit(item), 150)
  if (finish === "fail") return yield* new Blank({ lines: ITEMS.length })
  return finish === "wait" ? yield* Effect.never : ODD_TEXT
})

const editors = Actors.layer(Editor, {
  state: Schema.String,
  initial: () => "",
  on: {
    Order: (_, self) =>
      Jobs.startOnCommit(self, Essay, "ordered", { finish: "wait" }, { onEnd: "Ended", userId: "bob" }),
    Ended: ({ key, end }, self) => self.set(`${self.state}${key} is ${end.status}`),
    Read: (_, self) => Effect.succeed(self.state)
  }
})

export const essays = <E>(store: Layer.Layer<ActorStore.ActorStore, E>, resumable: boolean) =>
  Layer.provide(Layer.merge(Jobs.layer(Essay, { run, resumable }), editors), [Hub.layerMemory, store])

/** Runs `copy` while two jobs are still running, so that the copy is what a crash would leave. */
export const writeEssays = <A, E>(store: Layer.Layer<ActorStore.ActorStore, E>, copy: () => Promise<A>): Promise<A> =>
  Effect.gen(function* () {
    yield* Actors.ask(Editor, "e").Order()
    yield* Jobs.start(Essay, ODD_KEY, { finish: "succeed" }, { userId: "ann" })
    yield* Jobs.start(Essay, "failed", { finish: "fail" })
    for (const key of ["cancelled", "running"]) yield* Jobs.start(Essay, key, { finish: "wait" })
    for (const key of [ODD_KEY, "failed"]) yield* Stream.runDrain(Jobs.follow(Essay, key))
    for (const key of ["cancelled", "running", "ordered"])
      yield* Stream.runDrain(Stream.take(Jobs.follow(Essay, key), ITEMS.length))
    yield* Jobs.cancel(Essay, "cancelled")
    return yield* Effect.promise(copy)
  }).pipe(Effect.provide(essays(store, false)), Effect.provide(clockAt(WRITTEN)), Effect.runPromise)
