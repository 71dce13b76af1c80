import { assert, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { type Placement, PlacementKey, StoreKey } from "#actors"
import { begin, inWorld, List, pass, type Script, settle } from "../../../test/support/actorWorld.ts"

type Read = (key?: string) => Effect.Effect<unknown, unknown>

/** How the message has ended before any time passes. */
const atOnce = Effect.fnUntraced(function* (ask: Effect.Effect<unknown, { message: string }>) {
  const fiber = yield* begin(Effect.match(ask, { onFailure: ({ message }) => message, onSuccess: () => "replied" }))
  yield* settle
  return fiber.pollUnsafe() === undefined ? "waiting" : yield* Fiber.join(fiber)
})

const viaPromise = (run: () => Promise<unknown>) => Effect.tryPromise({ try: run, catch: (error) => error })

const ways: Record<string, (read: Read) => Script> = {
  "a forked fiber": (read) => () => Effect.flatMap(Effect.forkDetach(read()), Fiber.join),
  "an Effect that was made outside the turn": (read) => {
    const made = read()
    return () => made
  },
  "Effect.runPromise": (read) => () => viaPromise(() => Effect.runPromise(read())),
  "self.ask after an await": () => (self) =>
    viaPromise(async () => {
      await Promise.resolve()
      return Effect.runPromise(self.ask(List, "a").Read())
    }),
  "a runtime that the turn captured": (read) => () =>
    Effect.flatMap(Effect.context(), (context) =>
      viaPromise(() => Promise.resolve().then(() => Effect.runPromiseWith(context)(read())))
    ),
  "Effect.runPromise and a second actor": () => (self) =>
    viaPromise(() => Effect.runPromise(self.ask(List, "b").Add({ text: "back" })))
}

for (const [way, script] of Object.entries(ways)) {
  it.effect(
    `fails at once an ask that comes back through ${way}`,
    inWorld(function* ({ node, scripts }) {
      const { add, read } = yield* node()
      scripts.there = script(read)
      scripts.back = (self) => self.ask(List, "a").Read()
      assert.include(yield* atOnce(add("there")), "These asks wait for each other")
      assert.deepEqual([yield* read(), yield* read("b")], [[], []])
    })
  )
}

it.effect(
  "fails at once an ask that comes back with the services of an earlier turn",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    let earlier = Context.empty()
    scripts.first = () => Effect.map(Effect.context(), (context) => (earlier = context))
    scripts.second = () => Effect.provide(read(), earlier)
    yield* add("first")
    assert.include(yield* atOnce(add("second")), `"List.a" -> "List.a"`)
  })
)

it.effect(
  "fails one of two turns that ask each other at the same moment, and lets the other finish",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    for (const key of ["a", "b"]) scripts[key] = (self) => Effect.andThen(Effect.yieldNow, self.ask(List, key).Read())
    const endings = yield* Effect.all([atOnce(add("b")), atOnce(add("a", { key: "b" }))], { concurrency: 2 })
    assert.strictEqual(endings[0], "replied")
    assert.include(endings[1], `"List.a" -> "List.b" -> "List.a"`)
    assert.deepEqual([yield* read(), yield* read("b")], [["b"], []])
  })
)

it.effect(
  "fails at once an ask that comes back through wake",
  inWorld(function* ({ node, scripts, logged }) {
    let askBack: Effect.Effect<unknown> = Effect.void
    const { add, read } = yield* node({ wake: ({ key }) => (key === "b" ? askBack : Effect.void) })
    askBack = Effect.orDie(read())
    scripts.there = () => read("b")
    assert.include(yield* atOnce(add("there")), "an ask of its own failed")
    assert.include(logged(), `"List.a" -> "List.b" -> "List.a"`)
  })
)

it.effect(
  "fails at once an ask that comes back through another store, and tells equal names apart",
  inWorld(function* ({ node, scripts }) {
    const [here, there] = [yield* node(), yield* node()]
    scripts.there = () => there.add("back", { key: "b" })
    scripts.back = () => here.read()
    scripts.twin = () => there.read()
    assert.include(yield* atOnce(here.add("there")), `"List.a" -> "List.b" -> "List.a"`)
    assert.strictEqual(yield* atOnce(here.add("twin")), "replied")
  })
)

for (const sender of ["a tell", "an alarm"]) {
  it.effect(
    `fails at once an ask that comes back to the turn of ${sender}`,
    inWorld(function* ({ node, scripts }) {
      const { add, read } = yield* node()
      scripts.start = (self) =>
        (sender === "a tell" ? self.tell(List, "a") : self.setAlarm("x", 0)).Add({ text: "ask" })
      scripts.ask = (self) => Effect.catch(self.ask(List, "a").Read(), ({ _tag }) => self.set([_tag]))
      yield* add("start")
      yield* settle
      assert.deepEqual(yield* read(), ["MessageRefused", "ask"])
    })
  )
}

it.effect(
  "sees no cycle through a turn that has stopped waiting",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    scripts.impatient = (self) =>
      Effect.andThen(Effect.timeoutOption(self.ask(List, "b").Add({ text: "late" }), 10), Effect.sleep(50))
    scripts.late = (self) => Effect.delay(self.ask(List, "a").Add({ text: "back" }), 20)
    yield* begin(add("impatient"))
    yield* pass(100, 10)
    assert.deepEqual(yield* read(), ["impatient", "back"])
  })
)

it.effect(
  "sees no cycle in an ask that a handler starts on another runtime and leaves behind",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    scripts.start = Effect.fnUntraced(function* (self) {
      Effect.runFork(self.ask(List, "a").Add({ text: "own" }))
      void Effect.runPromise(add("other"))
      yield* Effect.sleep(10)
    })
    yield* begin(add("start"))
    yield* pass(10)
    assert.deepEqual(yield* read(), ["start", "own", "other"])
  })
)

it.effect(
  "sees no cycle between a turn and another's forked ask that nobody waits for",
  inWorld(function* ({ node, scripts }) {
    const { add, read } = yield* node()
    scripts.notify = (self) =>
      Effect.andThen(Effect.forkDetach(self.ask(List, "b").Add({ text: "notified" })), Effect.sleep(20))
    scripts.look = (self) => Effect.delay(self.ask(List, "a").Read(), 10)
    yield* Effect.all([begin(add("look", { key: "b" })), begin(add("notify"))])
    yield* pass(20, 2)
    assert.deepEqual(yield* read("b"), ["look", "notified"])
  })
)

it.effect(
  "fails at once an ask that comes back through Effect.runPromise, where messages are routed and cannot be taken back",
  inWorld(function* ({ node, store }) {
    const placement: Placement = {
      owns: () => true,
      attach: () => () => {},
      post: (host, key, message, reply) => {
        host.accept(key, message, reply)
        return () => {}
      }
    }
    const Echo = Actor.make("Echo", { Loop: Call.make({ output: Schema.String }) })
    const EchoLive = Actors.layer(Echo, {
      state: Schema.Null,
      initial: () => null,
      on: {
        Loop: (_, self) => Effect.promise(() => Effect.runPromise(Effect.flip(self.ask(Echo, "a").Loop())).then(String))
      }
    })
    const routed = Layer.succeed(ActorStore.ActorStore, { [StoreKey]: store, [PlacementKey]: placement })
    const context = yield* (yield* node()).start(Layer.provide(EchoLive, routed))
    assert.include(yield* Effect.provide(Actors.ask(Echo, "a").Loop(), context), `"Echo.a" -> "Echo.a"`)
  })
)
