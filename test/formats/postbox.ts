// The program that wrote the fixtures of versions and dead letters, and opens them again. Its names and schemas are in
// them. Every value is a text, and each upgrade adds a mark to it, so that a test can see which version was stored.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as References from "effect/References"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, Call, Job } from "weft"
import { Actors, type ActorStore, DeadLetters } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { clockAt, ODD_KEY, ODD_TEXT, WRITTEN } from "./program.ts"

const Text = Call.make({ input: Schema.Struct({ text: Schema.String }) })
const messages = { Put: Text, Newer: Text, Risky: Text, Read: Call.make({ output: Schema.Array(Schema.String) }) }
export const Postbox = Actor.make("Postbox", { ...messages, Send: Call.make() })
export const Depot = Actor.make("Depot", messages)
export const Round = Job.make("Round", { input: Schema.String, item: Schema.String, result: Schema.String })

const versionsOf = <Json>(version: number, mark: (json: Json, to: string) => Json): Actors.Versions => ({
  version,
  upgrades: { 1: (json: Json) => mark(json, " >2"), 2: (json: Json) => mark(json, " >3") }
})
const ofMessage = (version: number) => versionsOf<{ text: string }>(version, ({ text }, to) => ({ text: text + to }))

const append = (
  { text }: { text: string },
  self: { state: ReadonlyArray<string>; set(state: ReadonlyArray<string>): Effect.Effect<void> }
) => self.set([...self.state, text])

/** Version 1 and 2 wrote the fixtures, and 3 opens them. Only 3 runs the depot, and does not fail `Risky`. */
export const postboxes = <E>(store: Layer.Layer<ActorStore.ActorStore, E>, version: 1 | 2 | 3) => {
  const definition = {
    state: Schema.Array(Schema.String),
    initial: () => [],
    messages: { Put: ofMessage(version), Newer: ofMessage(version), Risky: ofMessage(version) }
  }
  const on = {
    Put: append,
    Newer: append,
    Risky: version === 3 ? append : () => Effect.die("Risky"),
    Read: (_: void, self: { state: ReadonlyArray<string> }) => Effect.succeed(self.state)
  }
  const boxes = Actors.layer(Postbox, {
    ...definition,
    on: {
      ...on,
      Send: Effect.fnUntraced(function* (_, self) {
        yield* self.setAlarm("later", "1 minute").Put({ text: "alarm" })
        yield* self.setAlarm(ODD_KEY, "1 second").Newer({ text: ODD_TEXT })
        yield* self.tell(Depot, "waiting").Put({ text: "tell" })
        yield* self.tell(Postbox, "failing").Risky({ text: "risky" })
      })
    }
  })
  const stored = versionsOf<string>(version, (text, to) => text + to)
  const rounds = Jobs.layer(Round, {
    resumable: true,
    versions: { input: stored, item: stored, result: stored },
    run: Effect.fnUntraced(function* (input, job) {
      yield* job.emit(`item of ${version}`)
      return job.key === "ended" || version === 3 ? input : yield* Effect.never
    })
  })
  const depots = Actors.layer(Depot, { ...definition, on })
  return Layer.provideMerge(Layer.mergeAll(boxes, rounds, (version === 3 ? depots : Layer.empty) as typeof depots), [
    Hub.layerMemory,
    store
  ])
}

export const untilLetters = (count: number) =>
  Effect.repeat(Effect.delay(DeadLetters.list(), 20), { until: (letters) => letters.length === count })

/** Version 1 starts a job. Version 2 resumes it, and stores another and some messages. A rollback sets an alarm aside. */
export const writePostboxes = async <E>(store: () => Layer.Layer<ActorStore.ActorStore, E>): Promise<void> => {
  const run = <A, F>(
    version: 1 | 2,
    millis: number,
    steps: Effect.Effect<A, F, Layer.Success<ReturnType<typeof postboxes>>>
  ) =>
    steps.pipe(
      Effect.provide(postboxes(store(), version)),
      Effect.provide([clockAt(WRITTEN + millis), Layer.succeed(References.MinimumLogLevel, "None")]),
      Effect.runPromise
    )
  const read = (key: string, count: number) => Stream.runDrain(Stream.take(Jobs.follow(Round, key), count))
  await run(1, 0, Effect.andThen(Jobs.start(Round, "running", "input of 1"), read("running", 1)))
  await run(
    2,
    500,
    Effect.all([
      read("running", 2),
      Jobs.start(Round, "ended", "input of 2"),
      read("ended", 2),
      Actors.ask(Postbox, ODD_KEY).Send(),
      untilLetters(1)
    ])
  )
  await run(1, 2000, untilLetters(2))
}
