import { assert, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Logger, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore, StoreError } from "weft/actors"
import { Hub } from "weft/hub"
import { begin, failure, inWorld, List, Notes, pass, settle } from "../../../test/support/actorWorld.ts"

const lost = Effect.fail(new StoreError({ reason: "unavailable", message: "lost" }))
const Late = Actor.make("Late", { Note: Call.make({ input: Schema.Struct({ n: Schema.Number }) }) })
const late = (seen: Array<number>, wake = () => Effect.void) =>
  Actors.layer(Late, {
    state: Schema.Null,
    initial: () => null,
    wake,
    on: { Note: ({ n }) => Effect.sync(() => void seen.push(n)) }
  })

it.effect(
  "delivers in order and once, though a restart finds the messages still stored",
  inWorld(function* ({ node, scripts, store, row, notes }) {
    scripts.send = (self) =>
      Effect.forEach(["1", "2", "3"], (text) =>
        Effect.andThen(self.publish(Notes, "a", text), self.tell(List, "b").Add({ text }))
      )
    const first = yield* node()
    yield* first.add("send")
    first.store.commit = (address, commit) => (address.key === "a" ? lost : store.commit(address, commit))
    yield* settle
    yield* first.stop
    assert.isDefined((yield* row())?.wakeAt)
    const { read } = yield* node()
    yield* pass(3000, 3)
    assert.deepEqual(
      [yield* notes, yield* read("b"), (yield* row())?.wakeAt],
      [["1", "2", "3"], ["1", "2", "3"], undefined]
    )
  })
)

it.effect(
  "publishes anew after its store has gone back to a backup, though the hub remembers later messages",
  inWorld(function* ({ node, scripts, store, row, notes }) {
    const publish = Effect.fnUntraced(function* (text: string) {
      const { add, stop } = yield* node()
      scripts[text] = (self) => self.publish(Notes, "a", text)
      yield* add(text)
      yield* stop
      yield* pass(1)
    })
    yield* publish("kept")
    const backup = yield* row()
    yield* publish("undone")
    yield* store.commit({ type: "List", key: "a" }, { expected: (yield* row())!.version, row: backup })
    yield* publish("new")
    assert.deepEqual(yield* notes, ["kept", "undone", "new"])
  })
)

for (const written of [true, false]) {
  it.effect(
    `applies a resent message once after a failed commit that was ${written ? "" : "not "}written`,
    inWorld(function* ({ node, scripts, store, notes }) {
      const one = yield* node()
      for (const text of ["1", "2"]) scripts[text] = (self) => self.publish(Notes, "a", text)
      yield* one.add("1")
      one.store.commit = (...args) => (written ? Effect.andThen(store.commit(...args), lost) : lost)
      assert.deepEqual(yield* failure(one.add("2", { once: "id" })), "OutcomeUnknown store")
      yield* settle
      assert.deepEqual(yield* notes, written ? ["1", "2"] : ["1"])
      one.store.commit = store.commit.bind(store)
      assert.deepEqual(
        [yield* one.add("2", { once: "id" }), yield* notes],
        [
          ["1", "2"],
          ["1", "2"]
        ]
      )
    })
  )
}

it.effect(
  "refuses a turn while the store is full, and loses nothing",
  inWorld(function* ({ node, store }) {
    const one = yield* node()
    yield* one.add("kept")
    one.store.commit = () => Effect.fail(new StoreError({ reason: "full", message: "full" }))
    assert.deepEqual(yield* failure(one.add("over")), "ActorUnavailable store")
    one.store.commit = store.commit.bind(store)
    assert.deepEqual(yield* one.read(), ["kept"])
  })
)

it.effect(
  "holds tells for a type that has not started, and refuses turns once the outbox is full",
  inWorld(function* ({ node, scripts, notes }) {
    const { add, start } = yield* node({ maxOutboxMessages: 2 })
    scripts.send = (self) =>
      Effect.andThen(self.tell(Late, "x").Note({ n: self.state.length }), self.publish(Notes, "a", "sent"))
    yield* Effect.all([add("send"), add("send")])
    assert.deepEqual([yield* failure(add("send")), yield* notes], ["ActorUnavailable outbox full", ["sent", "sent"]])
    const seen: Array<number> = []
    yield* start(late(seen))
    yield* pass(100)
    yield* add("send")
    yield* settle
    assert.deepEqual(seen, [0, 1, 2])
  })
)

it.effect(
  "keeps a tell whose target dies while waking",
  inWorld(function* ({ node, scripts }) {
    const { add, start } = yield* node()
    const seen: Array<number> = []
    let wakes = 0
    yield* start(late(seen, () => (wakes++ === 0 ? Effect.die("boom") : Effect.void)))
    scripts.send = (self) => self.tell(Late, "x").Note({ n: 1 })
    yield* add("send")
    yield* pass(100)
    assert.deepEqual(seen, [1])
  })
)

it.effect(
  "keeps a tell whose turn asks a type that has not started, or an actor whose mailbox is full",
  inWorld(function* ({ node, scripts }) {
    const { add, read, start } = yield* node({ maxMailboxMessages: 1 })
    scripts.early = (self) => self.ask(Late, "x").Note({ n: 1 })
    scripts.crowded = (self) => self.ask(List, "busy").Read()
    scripts.slow = () => Effect.sleep(1000)
    scripts.send = (self) => Effect.forEach(["early", "crowded"], (text) => self.tell(List, "b").Add({ text }))
    for (const _ of [1, 2]) yield* begin(add("slow", { key: "busy" }))
    yield* add("send")
    yield* settle
    yield* start(late([]))
    yield* pass(4000, 40)
    assert.deepEqual(yield* read("b"), ["early", "crowded"])
  })
)

it.effect("neither drops a tell nor fails an ask whose turn asks a type that has shut down first", () =>
  Effect.gen(function* () {
    const Relay = Actor.make("Relay", { Pass: Call.make(), Tell: Call.make() })
    const relays = Actors.layer(Relay, {
      state: Schema.Null,
      initial: () => null,
      on: {
        Pass: (_, self) => Effect.delay(self.ask(Late, "x").Note({ n: 1 }), 100),
        Tell: (_, self) => self.tell(Relay, "told").Pass()
      }
    })
    const seen: Array<number> = []
    const both = Layer.merge(relays, late(seen))
    const shared = Context.merge(yield* Layer.build(Hub.layerMemory), yield* Layer.build(ActorStore.layerMemory))
    const run = <A>(work: Effect.Effect<A, unknown, Layer.Success<typeof both>>) =>
      work.pipe(Effect.provide(both), Effect.provide(shared))
    const started = yield* Deferred.make<Fiber.Fiber<string, unknown>>()
    const first = yield* begin(
      run(
        Effect.gen(function* () {
          const context = yield* Effect.context<Actors.Hosted<"Relay">>()
          const asked = failure(Effect.provide(Actors.ask(Relay, "asked").Pass(), context))
          yield* Deferred.succeed(started, yield* Effect.forkDetach(asked, { startImmediately: true }))
          yield* Actors.ask(Relay, "a").Tell()
          yield* settle
        })
      )
    )
    yield* settle
    yield* pass(1000, 10)
    yield* Fiber.join(first)
    yield* run(pass(1000, 10))
    assert.deepEqual([yield* Fiber.join(yield* Deferred.await(started)), seen], ["ActorUnavailable stopping", [1]])
  }).pipe(Effect.provide(Logger.layer([])))
)

it.effect(
  "empties an outbox that is full of tells to the actor itself",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node({ maxOutboxMessages: 2 })
    scripts.send = (self) =>
      Effect.all([self.tell(List, "a").Delete(), ...["1", "2", "3"].map((text) => self.tell(List, "a").Add({ text }))])
    yield* add("send")
    yield* settle
    assert.deepEqual(yield* read(), ["1", "2", "3"])
  })
)

it.effect(
  "logs a tell whose turn fails, and goes on to the next",
  inWorld(function* ({ node, scripts, logged }) {
    const { add, read } = yield* node()
    scripts.bad = () => Effect.die("boom")
    scripts.send = (self) => Effect.forEach(["bad", "good"], (text) => self.tell(List, "b").Add({ text }))
    yield* add("send")
    yield* settle
    assert.deepEqual(yield* read("b"), ["good"])
    assert.include(logged(), "boom")
  })
)

it.effect(
  "stops without waiting for a tell that cannot be delivered, and sends it after the restart",
  inWorld(function* ({ node, scripts }) {
    const first = yield* node()
    scripts.send = (self) => self.tell(Late, "x").Note({ n: 1 })
    yield* first.add("send")
    yield* first.stop
    yield* settle
    assert.deepEqual(first.sleepers(), 0)
    const seen: Array<number> = []
    yield* (yield* node()).start(late(seen))
    yield* pass(1000, 4)
    assert.deepEqual(seen, [1])
  })
)

it.effect(
  "loses and repeats no update when one actor runs on two nodes",
  inWorld(function* ({ scripts, node, store, notes }) {
    const slow = yield* node({}, { commit: (...args) => Effect.delay(store.commit(...args), 100) })
    const quick = yield* node()
    for (const text of ["slow", "quick"])
      scripts[text] = (self) => self.publish(Notes, "a", `${text} ${self.state.length}`)
    const asked = yield* begin(slow.add("slow", { once: "id" }))
    yield* quick.add("quick")
    yield* pass(200, 2)
    const both = ["quick", "slow"]
    assert.deepEqual(
      [yield* Fiber.join(asked), yield* quick.read(), yield* quick.add("slow", { once: "id" })],
      [both, both, both]
    )
    assert.deepEqual(yield* notes, ["quick 0", "slow 1"])
  })
)

it.effect(
  "lets no stale writer bring back a deleted state",
  inWorld(function* ({ node }) {
    const [stale, other] = [yield* node(), yield* node()]
    yield* stale.add("old")
    yield* other.remove
    assert.deepEqual(yield* stale.add("new"), ["new"])
  })
)
