import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, StoreError } from "weft/actors"
import { begin, failure, inWorld, Notes, pass, Refused } from "../../../test/support/actorWorld.ts"

it.effect(
  "sleeps after a minute idle, leaving no timer, and wakes with its state",
  inWorld(function* ({ node, scripts }) {
    const { add, read, awake, sleepers } = yield* node()
    scripts.one = (self) => self.publish(Notes, "a", "one")
    yield* add("one")
    yield* pass(59_999)
    assert.deepEqual(awake(), 1)
    yield* pass(1)
    assert.deepEqual([awake(), sleepers()], [0, 0])
    assert.deepEqual(yield* read(), ["one"])
  })
)

it.effect(
  "hands messages that come while it falls asleep to its next waking, in order",
  inWorld(function* ({ node }) {
    const events: Array<string> = []
    const wake = () =>
      Effect.acquireRelease(
        Effect.sync(() => events.push("wake")),
        () =>
          Effect.delay(
            Effect.sync(() => events.push("released")),
            100
          )
      )
    const { add } = yield* node({ wake })
    yield* add("1")
    yield* pass(60_050)
    const [, last] = [yield* begin(add("2")), yield* begin(add("3"))]
    yield* pass(50)
    assert.deepEqual(
      [yield* Fiber.join(last), events],
      [
        ["1", "2", "3"],
        ["wake", "released", "wake"]
      ]
    )
  })
)

it.effect(
  "sends an idle actor to sleep at maxAwake, and refuses when all are busy",
  inWorld(function* ({ node, scripts }) {
    const { add } = yield* node({ maxAwake: 1 })
    scripts.slow = () => Effect.sleep(100)
    yield* add("one")
    yield* begin(add("slow", { key: "b" }))
    assert.deepEqual(yield* failure(add("two")), "ActorUnavailable too many awake")
    yield* pass(100)
    assert.deepEqual(yield* add("two"), ["one", "two"])
  })
)

it.effect(
  "commits and answers a running turn at shutdown, and refuses the rest",
  inWorld(function* ({ node, scripts, row, notes }) {
    const { add, stop, sleepers } = yield* node()
    scripts.slow = (self) => Effect.delay(self.publish(Notes, "a", "last"), 100)
    const [running, waiting] = [yield* begin(add("slow")), yield* begin(failure(add("waiting")))]
    const stopping = yield* begin(stop)
    assert.deepEqual(yield* failure(add("late")), "ActorUnavailable stopping")
    yield* pass(100)
    yield* Fiber.join(stopping)
    assert.deepEqual([yield* Fiber.join(running), yield* Fiber.join(waiting)], [["slow"], "ActorUnavailable stopping"])
    assert.deepEqual([yield* notes, (yield* row())?.wakeAt, sleepers()], [["last"], undefined, 0])
  })
)

it.effect(
  "answers everyone and releases everything when shutdown runs out of time",
  inWorld(function* ({ node, scripts, row }) {
    const events: Array<string> = []
    const { add, stop, sleepers } = yield* node({
      wake: () =>
        Effect.addFinalizer(() =>
          Effect.delay(
            Effect.sync(() => events.push("released")),
            10
          )
        )
    })
    scripts.stuck = () => Effect.onInterrupt(Effect.never, () => Effect.sync(() => events.push("interrupted")))
    const asks = [yield* begin(failure(add("stuck"))), yield* begin(failure(add("waiting")))]
    const stopping = yield* begin(Effect.map(stop, () => events.push("stopped")))
    yield* pass(5000)
    yield* pass(10)
    yield* Fiber.join(stopping)
    assert.deepEqual(yield* Fiber.joinAll(asks), ["OutcomeUnknown server", "ActorUnavailable stopping"])
    assert.deepEqual([events, sleepers(), yield* row()], [["interrupted", "released", "stopped"], 0, undefined])
  })
)

it.effect(
  "fires an alarm on time through sleep and a restart, and once",
  inWorld(function* ({ node, scripts, row }) {
    const first = yield* node()
    scripts.set = (self) =>
      Effect.all([
        self.setAlarm("x", "1 hour").Add({ text: "x" }),
        self.setAlarm("y", new Date(7_200_000)).Add({ text: "y" })
      ])
    yield* first.add("set")
    yield* pass(3_599_999)
    assert.deepEqual(first.awake(), 0)
    yield* pass(1)
    assert.deepEqual((yield* row())?.state, `["set","x"]`)
    yield* first.stop
    assert.deepEqual(first.sleepers(), 0)
    yield* pass(7_200_000)
    yield* node()
    yield* pass(120_000, 4)
    assert.deepEqual((yield* row())?.state, `["set","x","y"]`)
  })
)

it.effect(
  "replaces and cancels alarms by name, and drops them with a delete",
  inWorld(function* ({ node, scripts, row }) {
    const { add, read, remove } = yield* node()
    scripts.set = (self) => Effect.forEach(["x", "y"], (text) => self.setAlarm(text, 100).Add({ text }))
    scripts.change = (self) => Effect.all([self.setAlarm("x", 200).Add({ text: "new x" }), self.cancelAlarm("y")])
    yield* Effect.all([add("set"), add("change")])
    yield* pass(200, 2)
    assert.deepEqual(yield* read(), ["set", "change", "new x"])
    yield* Effect.all([add("set"), remove])
    yield* pass(200)
    assert.deepEqual([yield* read(), (yield* row())?.state], [[], undefined])
  })
)

it.effect(
  "retries an alarm that dies, holding up neither other alarms nor the message that cancels it",
  inWorld(function* ({ node, scripts }) {
    const { add, awake } = yield* node()
    let fires = 0
    scripts.bad = () => Effect.suspend(() => Effect.die(++fires))
    scripts.set = (self) =>
      Effect.all([self.setAlarm("bad", 1000).Add({ text: "bad" }), self.setAlarm("good", 2000).Add({ text: "good" })])
    scripts.cancel = (self) => self.cancelAlarm("bad")
    yield* add("set")
    yield* pass(10_000, 40)
    assert.deepEqual([fires, yield* add("cancel")], [6, ["set", "good", "cancel"]])
    yield* pass(60_000)
    assert.deepEqual([fires, awake()], [6, 0])
  })
)

it.effect(
  "drops an alarm that fails with an error that it declares",
  inWorld(function* ({ node, scripts, row, logged }) {
    const { add } = yield* node()
    scripts.no = () => Effect.fail(new Refused())
    scripts.set = (self) => self.setAlarm("x", 100).Add({ text: "no" })
    yield* add("set")
    yield* pass(100)
    assert.isUndefined((yield* row())?.wakeAt)
    assert.include(logged(), "an error that it declares")
  })
)

it.effect(
  "fires an alarm after the store has been away",
  inWorld(function* ({ node, scripts, store, row }) {
    const one = yield* node({ idleTimeout: 10 })
    scripts.set = (self) => self.setAlarm("x", 1000).Add({ text: "x" })
    yield* one.add("set")
    one.store.load = () => Effect.fail(new StoreError({ reason: "unavailable", message: "away" }))
    yield* pass(3000, 6)
    one.store.load = store.load.bind(store)
    yield* pass(3000, 6)
    assert.deepEqual([(yield* row())?.state, one.awake()], [`["set","x"]`, 0])
  })
)

it.effect(
  "fires an alarm that another node set before it stopped, though the actor is awake here",
  inWorld(function* ({ node, scripts, row }) {
    const [stays, leaves] = [yield* node({}, { shared: true }), yield* node()]
    scripts.set = (self) => self.setAlarm("x", 1500).Add({ text: "x" })
    yield* stays.read()
    yield* leaves.add("set")
    yield* leaves.stop
    yield* pass(2000, 4)
    assert.deepEqual((yield* row())?.state, `["set","x"]`)
  })
)

it("refuses a version that could not be stored", () => {
  const definition = { state: Schema.Int, initial: () => 0, version: Infinity, on: { Ping: () => Effect.void } }
  assert.throws(() => Actors.layer(Actor.make("Endless", { Ping: Call.make() }), definition), "version is Infinity")
})
