import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { StoreError } from "weft/actors"
import { inWorld, List, pass } from "../../../test/support/actorWorld.ts"

const HOUR = 3_600_000

for (const [state, idleTimeout] of Object.entries({ awake: Infinity, asleep: 100 })) {
  it.effect(
    `fires the alarm of an actor that is ${state} when the date jumps past it`,
    inWorld(function* ({ node, scripts, row }) {
      const { add, stepDate } = yield* node({ idleTimeout })
      scripts.set = (self) => self.setAlarm("x", new Date(8 * HOUR)).Add({ text: "fired" })
      yield* add("set")
      yield* pass(5000, 5)
      stepDate(8 * HOUR)
      yield* pass(2000, 4)
      assert.strictEqual((yield* row())?.state, `["set","fired"]`)
    })
  )
}

it.effect(
  "retries a failed alarm on time when the date is set back",
  inWorld(function* ({ node, scripts, row }) {
    const { add, stepDate } = yield* node()
    let tries = 0
    scripts.set = (self) => self.setAlarm("x", 10).Add({ text: "fired" })
    scripts.fired = () => (++tries === 1 ? Effect.die("boom") : Effect.void)
    stepDate(HOUR)
    yield* add("set")
    yield* pass(10)
    stepDate(-HOUR)
    yield* pass(250)
    assert.strictEqual((yield* row())?.state, `["set","fired"]`)
  })
)

it.effect(
  "takes a number for a duration, and warns once if it looks like a date",
  inWorld(function* ({ node, scripts, row, logged }) {
    const { add } = yield* node()
    const date = Date.UTC(2026, 0)
    scripts.fine = (self) => Effect.all([self.setAlarm("x", new Date(date)).Read(), self.setAlarm("x", HOUR).Read()])
    scripts.slip = (self) => self.setAlarm("x", date).Read()
    yield* add("fine")
    assert.strictEqual(logged(), "")
    yield* pass(5)
    yield* Effect.all([add("slip"), add("slip", { key: "b" })])
    assert.strictEqual((yield* row())?.wakeAt, date + 5)
    assert.lengthOf(logged().match(/looks like a date/g) ?? [], 1)
  })
)

it.effect(
  "sends the outbox that a node left whose date was ahead",
  inWorld(function* ({ node, scripts, row, store }) {
    // It cannot load the target, so the tell stays in its outbox.
    const away = Effect.fail(new StoreError({ reason: "unavailable", message: "away" }))
    const ahead = yield* node({}, { load: (address) => (address.key === "b" ? away : store.load(address)) })
    scripts.send = (self) => self.tell(List, "b").Add({ text: "told" })
    ahead.stepDate(HOUR)
    yield* ahead.add("send")
    yield* pass(10)
    yield* ahead.stop
    yield* node()
    yield* pass(1000, 2)
    assert.strictEqual((yield* row("b"))?.state, `["told"]`)
  })
)
