import { assert, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors } from "weft/actors"
import { Broker, Hub } from "weft/hub"
import { inWorld, List, Notes, pass, settle } from "../../../test/support/actorWorld.ts"
import { makeMemoryBroker } from "../../hub/src/internal/memory/memoryBroker.ts"

const Crier = Actor.make("Crier", { Cry: Call.make() })
const CrierLive = Actors.layer(Crier, {
  state: Schema.Null,
  initial: () => null,
  on: { Cry: (_, self) => self.publish(Notes, "a", self.key) }
})

const latest = Effect.map(Hub.history(Notes, "a", { last: 1 }), ({ events }) =>
  events.map((event) => event._tag === "Event" && event.value)
)

it.effect(
  "publishes to the hub that each type of actor was given",
  inWorld(function* ({ node, notes }) {
    const context = yield* (yield* node()).start(Layer.provideMerge(CrierLive, Layer.fresh(Hub.layerMemory)))
    yield* Effect.provide(Actors.ask(Crier, "own").Cry(), context)
    assert.deepEqual([yield* Effect.provide(latest, context), yield* notes], [["own"], []])
  })
)

it.effect(
  "publishes at once for any number of actors, and tells the broker when it can forget each",
  inWorld(function* ({ node }) {
    const broker = yield* makeMemoryBroker({ maxHistoryBytes: 10_000 })
    const released: Array<unknown> = []
    const counting = Layer.succeed(Broker.Broker, { ...broker, release: (_, id) => void released.push(id) })
    const hub = yield* Layer.build(Layer.provide(Hub.layer(), counting))
    const context = yield* (yield* node()).start(Layer.provide(CrierLive, Layer.succeedContext(hub)))
    for (let n = 1; n <= 100; n++) yield* Effect.provide(Actors.ask(Crier, `${n}`).Cry(), context)
    assert.deepEqual([yield* Effect.provide(latest, hub), released], [["100"], []])
    yield* pass(1000)
    assert.lengthOf(released, 100)
  })
)

it.effect(
  "keeps the records of tells out of the room for once ids, and the reverse",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node({ maxOnceBytes: 100 })
    scripts.b = (self) => self.tell(List, "b").Add({ text: "told" })
    scripts.c = (self) => self.tell(List, "c").Add({ text: "told" })
    yield* add("asked", { key: "c", once: "id" })
    yield* Effect.all([add("b"), add("b"), add("c"), settle])
    assert.deepEqual(yield* add("asked", { key: "b", once: "id" }), ["told", "asked"])
    assert.deepEqual(yield* read("c"), ["asked", "told"])
  })
)

it.effect(
  "finds an idle actor to make room, behind thousands that cannot sleep",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node({ maxAwake: 2002 })
    scripts.stuck = (self) => self.tell(Crier, "nobody").Cry()
    for (let n = 0; n < 2001; n++) yield* add("stuck", { key: `${n}` })
    yield* read("idle")
    assert.deepEqual(yield* Effect.retry(read("new"), { times: 1 }), [])
  })
)
