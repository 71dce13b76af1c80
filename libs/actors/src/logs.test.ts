import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { begin, pass } from "../../../test/support/actorWorld.ts"
import { type LogLine, withLogs } from "../../../test/support/logs.ts"

const Worker = Actor.make("Worker", {
  Wait: Call.make({ input: Schema.Struct({ millis: Schema.Int }) }),
  Say: Call.make()
})
const ask = (key: string) => Actors.ask(Worker, key)

const workersWith = (limits: Actors.Limits) =>
  Actors.layer(Worker, {
    ...limits,
    state: Schema.Null,
    initial: () => null,
    on: { Wait: ({ millis }) => Effect.sleep(millis), Say: () => Effect.log("Hello.") }
  }).pipe(Layer.provide([ActorStore.layerMemory, Hub.layerMemory]))

const test = (name: string, body: (logs: Array<LogLine>) => Generator<Effect.Effect<unknown, unknown, any>>) =>
  it.effect(name, () =>
    withLogs((logs) =>
      Effect.provide(
        Effect.gen(() => body(logs)),
        workersWith({})
      )
    )
  )

test("logs a slow turn once while it runs, and again when it ends", function* (logs) {
  yield* begin(ask("quick").Wait({ millis: 4900 }))
  yield* pass(1000)
  yield* begin(ask("slow").Wait({ millis: 20_000 }, { caller: { id: "ada" } }))
  yield* pass(4900, 49)
  expect(logs).toEqual([])
  yield* pass(100)
  const annotations = { actor: "Worker", key: "slow", turn: "Wait", caller: "server", user: "ada" }
  const slow = { level: "Warn", annotations: { ...annotations, step: "handler", millis: 5000 } }
  expect(logs).toMatchObject([{ ...slow, text: "A turn is slow, and is still running." }])
  yield* pass(15_000, 15)
  expect(logs).toMatchObject([
    slow,
    { text: "A slow turn has ended.", annotations: { ...annotations, millis: 20_000 } }
  ])
})

test("notices a slow turn that follows others without a pause", function* (logs) {
  for (const millis of [4000, 4000, 6000]) yield* begin(ask("a").Wait({ millis }))
  yield* pass(13_000, 13)
  expect(logs).toMatchObject([{ annotations: { millis: 5000 } }])
  yield* pass(1000)
})

test("names the message and the caller of a turn that timed out, under the caller's ref", function* (logs) {
  const asked = ask("a").Wait({ millis: 60_000 })
  const waiting = yield* begin(Effect.flip(Effect.annotateLogs(asked, { connection: "c1", user: "ada" })))
  yield* pass(30_000, 6)
  const { ref } = (yield* Fiber.join(waiting)) as { ref: string }
  expect(logs.filter(({ annotations }) => annotations.ref === ref)).toMatchObject([
    { level: "Error", annotations: { key: "a", turn: "Wait", caller: "server", connection: "c1", user: "ada" } }
  ])
})

it.effect("logs a shutdown that waits for a turn, and the turn that it cuts off", () =>
  withLogs(
    Effect.fnUntraced(function* (logs) {
      const sent = Actors.tell(Worker, "a").Wait({ millis: 60_000 })
      const stopping = yield* begin(Effect.provide(sent, workersWith({ slowTurnAfter: Infinity })))
      yield* pass(5000)
      yield* Fiber.join(stopping)
      expect(logs.filter(({ text }) => text !== "A tell failed.")).toMatchObject([
        { text: "Actors are stopping.", annotations: { actor: "Worker", turns: 1 } },
        { text: "A turn was cut off by the shutdown.", annotations: { key: "a", turn: "Wait" } },
        { text: "Actors have stopped.", annotations: { millis: 5000 } }
      ])
    }),
    { shutdown: true }
  )
)

test("annotates a handler's lines with its actor and its key, which cannot forge a line", function* (logs) {
  for (const key of ["lobby", "a\nlevel=Error \u001b[2J"]) yield* ask(key).Say()
  expect(logs.map(({ annotations }) => annotations)).toEqual([
    { actor: "Worker", key: "lobby" },
    { actor: "Worker", key: "a\\u{a}level=Error \\u{1b}[2J" }
  ])
})
