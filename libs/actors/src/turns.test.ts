import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { begin, failure, inWorld, List, Notes, pass, Refused, settle } from "../../../test/support/actorWorld.ts"

it.effect(
  "takes one message at a time for a key, in order, while other keys go on",
  inWorld(function* ({ node, scripts }) {
    const { add } = yield* node()
    scripts.slow = () => Effect.sleep(100)
    const [, second] = [yield* begin(add("slow")), yield* begin(add("next"))]
    assert.deepEqual(yield* add("other", { key: "b" }), ["other"])
    yield* pass(100)
    assert.deepEqual(yield* Fiber.join(second), ["slow", "next"])
  })
)

for (const [ending, end] of Object.entries({
  Refused: Effect.fail(new Refused()),
  "TurnFailed defect": Effect.die("boom"),
  "TurnFailed timeout": Effect.never
})) {
  it.effect(
    `commits nothing of a turn that ends in ${ending}`,
    inWorld(function* ({ node, scripts, row, notes }) {
      const { add, read } = yield* node()
      scripts.bad = (self) =>
        Effect.all([
          self.set(["lost"]),
          self.publish(Notes, "a", "lost"),
          self.tell(List, "b").Add({ text: "lost" }),
          self.setAlarm("x", 1).Add({ text: "lost" }),
          end
        ])
      const asked = yield* begin(failure(add("bad", { once: "id" })))
      yield* pass(30_000)
      assert.deepEqual(yield* Fiber.join(asked), ending)
      assert.deepEqual([yield* row(), yield* notes, yield* read("b")], [undefined, [], []])
      assert.deepEqual(yield* add("good", { once: "id" }), ["good"])
    })
  )
}

it.effect(
  "replies and publishes only after the commit",
  inWorld(function* ({ node, scripts, store, notes }) {
    const { add } = yield* node({}, { commit: (...args) => Effect.delay(store.commit(...args), 100) })
    scripts.one = (self) => self.publish(Notes, "a", "one")
    const asked = yield* begin(add("one"))
    yield* pass(99)
    assert.deepEqual([asked.pollUnsafe(), yield* notes], [undefined, []])
    yield* pass(1)
    assert.deepEqual([yield* Fiber.join(asked), yield* notes], [["one"], ["one"]])
  })
)

it.effect(
  "finishes a turn whose ask is interrupted, and withdraws one that has not begun",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    scripts.slow = () => Effect.sleep(100)
    yield* Fiber.interruptAll([yield* begin(add("slow")), yield* begin(add("waiting"))])
    yield* pass(100)
    assert.deepEqual(yield* read(), ["slow"])
  })
)

it.effect(
  "refuses a message to a full mailbox, and a key that no store can hold",
  inWorld(function* ({ node, scripts }) {
    const { add } = yield* node({ maxMailboxMessages: 1 })
    scripts.slow = () => Effect.sleep(100)
    const [, waiting] = [yield* begin(add("slow")), yield* begin(add("fits"))]
    assert.deepEqual(yield* failure(add("over")), "ActorUnavailable mailbox full")
    assert.deepEqual(yield* failure(add("x", { key: "\0" })), "MessageRefused invalid input")
    yield* pass(100)
    assert.deepEqual(yield* Fiber.join(waiting), ["slow", "fits"])
  })
)

it.effect(
  "gives a resent message its first reply for ten minutes, through a restart and a delete",
  inWorld(function* ({ node }) {
    const first = yield* node()
    yield* first.add("one", { once: "id" })
    yield* first.remove
    yield* first.stop
    const { add, read } = yield* node()
    yield* pass(600_000)
    assert.deepEqual([yield* add("one", { once: "id" }), yield* read()], [["one"], []])
    assert.deepEqual(yield* failure(add("two", { once: "id" })), "MessageRefused once reused")
    yield* pass(1)
    assert.deepEqual(yield* add("two", { once: "id" }), ["two"])
  })
)

it.effect(
  "keeps once ids apart by caller, and at their cap refuses only new ones",
  inWorld(function* ({ node, scripts }) {
    const { add } = yield* node({ maxOnceBytes: 200 })
    const callers: Array<unknown> = []
    scripts.x = (self) => Effect.sync(() => callers.push(self.caller?.id))
    yield* add("x", { once: "id", caller: { id: "ann" } })
    yield* add("x", { once: "id" })
    assert.deepEqual(yield* failure(add("x", { once: "id", caller: { id: "bob" } })), "ActorUnavailable once full")
    assert.deepEqual(yield* add("x", { once: "id", caller: { id: "ann" } }), ["x"])
    assert.deepEqual(callers, ["ann", undefined])
  })
)

it.effect(
  "fails a cycle of asks at once, and names it",
  inWorld(function* ({ node, scripts }) {
    const { add } = yield* node()
    scripts.there = (self) => self.ask(List, "b").Add({ text: "back" })
    scripts.back = (self) => self.ask(List, "a").Read()
    assert.include((yield* Effect.flip(add("there"))).message, `"List.a" -> "List.b" -> "List.a"`)
  })
)

it.effect(
  "ends a deadlock between the forked fibers of two turns at the timeout",
  inWorld(function* ({ scripts, node }) {
    const { add, read } = yield* node()
    for (const key of ["a", "b"])
      scripts[key] = (self) => Effect.flatMap(begin(Effect.delay(self.ask(List, key).Read(), 1)), Fiber.join)
    const stuck = yield* begin(failure(add("b")))
    yield* begin(Effect.ignore(Effect.delay(add("a", { key: "b" }), 0.5)))
    yield* pass(1, 2)
    yield* pass(30_000)
    assert.deepEqual([yield* Fiber.join(stuck), yield* read()], ["TurnFailed timeout", []])
  })
)

it.effect(
  "sees no cycle through a turn that is over",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    scripts.impatient = (self) => Effect.timeoutOption(self.ask(List, "b").Add({ text: "late" }), 10)
    scripts.late = (self) => Effect.delay(self.ask(List, "a").Add({ text: "back" }), 20)
    scripts.fork = (self) => Effect.forkDetach(Effect.delay(self.ask(List, "a").Add({ text: "forked" }), 30))
    scripts.busy = () => Effect.sleep(50)
    for (const text of ["fork", "impatient", "busy"]) yield* begin(add(text))
    yield* pass(100, 10)
    assert.deepEqual(yield* read(), ["fork", "impatient", "busy", "back", "forked"])
  })
)

it.effect(
  "carries asks and tells down a line of 1,000 actors",
  inWorld(function* ({ node, scripts, logged }) {
    const { add, read } = yield* node()
    const next = (key: string) => String(Number(key) + 1)
    scripts.ask = (self) => (self.key === "1000" ? Effect.void : self.ask(List, next(self.key)).Add({ text: "ask" }))
    scripts.tell = (self) => (self.key === "1000" ? Effect.void : self.tell(List, next(self.key)).Add({ text: "tell" }))
    yield* add("ask", { key: "1" })
    yield* add("tell", { key: "1" })
    yield* Effect.repeat(settle, { times: 60 })
    assert.deepEqual([yield* read("1000"), logged()], [["ask", "tell"], ""])
  })
)

it.effect(
  "waits for a handler that ran out of time, but not for ever, and lets it change nothing",
  inWorld(function* ({ node, scripts, logged }) {
    const { add, read } = yield* node({ turnTimeout: 100 })
    scripts.stuck = (self) => Effect.uninterruptible(Effect.delay(self.set(["late"]), 1000))
    const [stuck, next] = [yield* begin(failure(add("stuck"))), yield* begin(add("next"))]
    yield* pass(100)
    assert.deepEqual([yield* Fiber.join(stuck), next.pollUnsafe()], ["TurnFailed timeout", undefined])
    yield* pass(100)
    assert.deepEqual(yield* Fiber.join(next), ["next"])
    yield* pass(1000)
    assert.deepEqual(yield* read(), ["next"])
    assert.include(logged(), "goes on without it")
  })
)

it.effect(
  "restarts from the last commit after a defect, and backs off from the third",
  inWorld(function* ({ node, scripts, logged }) {
    const events: Array<string> = []
    const wake = () =>
      Effect.acquireRelease(
        Effect.sync(() => events.push("wake")),
        () => Effect.sync(() => events.push("release"))
      )
    const { add, read } = yield* node({ wake })
    scripts.bad = (self) =>
      Effect.andThen(
        Effect.sync(() => (self.state as Array<string>).push("in place")),
        Effect.die("boom")
      )
    yield* add("kept")
    for (let n = 0; n < 3; n++) assert.deepEqual(yield* failure(add("bad")), "TurnFailed defect")
    assert.include(yield* Effect.flip(read()), { reason: "restarting", retryAfterMillis: 250 })
    assert.deepEqual(yield* read("b"), [])
    yield* pass(250)
    assert.deepEqual(yield* read(), ["kept"])
    assert.deepEqual(events.slice(0, 4), ["wake", "release", "wake", "release"])
    assert.include(logged(), "boom")
  })
)

it.effect(
  "upgrades a state through each version, and stores it with the next set",
  inWorld(function* ({ node, row }) {
    yield* (yield* node()).add("one")
    const upgrades = {
      1: (old: Array<string>) => ({ old }),
      2: ({ old }: { old: Array<string> }) => [...old, "upgraded"]
    }
    const { add, read } = yield* node({ version: 3, upgrades })
    assert.deepEqual([yield* read(), (yield* row())?.stateVersion], [["one", "upgraded"], 1])
    assert.deepEqual([yield* add("two"), (yield* row())?.stateVersion], [["one", "upgraded", "two"], 3])
  })
)

for (const [says, settings] of Object.entries({
  "Run the newer program": { version: 1 },
  "Add upgrades[2]": { version: 3 },
  "does not match the schema": { version: 2, state: Schema.Number }
})) {
  it.effect(
    `never overwrites a state of which it says: ${says}`,
    inWorld(function* ({ node, scripts, row, logged }) {
      const writer = yield* node({ version: 2 })
      scripts.one = (self) => self.setAlarm("x", 10).Delete()
      yield* writer.add("one")
      yield* writer.stop
      const before = yield* row()
      const { add, remove } = yield* node(settings)
      assert.deepEqual([yield* failure(add("two")), yield* failure(remove)], ["TurnFailed state", "TurnFailed state"])
      yield* pass(5000, 5)
      assert.deepEqual(yield* row(), before)
      assert.include(logged(), says)
    })
  )
}

it.effect(
  "fails a turn that passes maxStateBytes or maxAlarms",
  inWorld(function* ({ node, scripts, logged }) {
    const { add } = yield* node({ maxStateBytes: 7, maxAlarms: 0 })
    scripts.x = (self) => self.setAlarm("x", 1).Read()
    assert.deepEqual(
      [yield* failure(add("four")), yield* failure(add("x")), yield* add("one")],
      ["TurnFailed defect", "TurnFailed defect", ["one"]]
    )
    assert.match(logged(), /maxStateBytes is 7[^]*maxAlarms is 0/)
  })
)
