// How many actors the inspector opens at once.
import { assert, it } from "@effect/vitest"
import { type Context, Effect, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors } from "weft/actors"
import { pass, settle } from "../../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../../test/support/deployWorld.ts"
import { makeOpenActor } from "./actors.ts"

const Box = Actor.make("Box", { Fill: Call.make() })
const boxes = Actors.layer(Box, {
  state: Schema.String,
  initial: () => "",
  on: { Fill: (_, self) => self.set("x".repeat(100_000)) }
})

/** Returns a function that starts to open some boxes, and gives the keys of all that have opened so far. */
const opener = Effect.contextWith((services: Context.Context<never>) => {
  const openActor = makeOpenActor(services)
  const opened: Array<string> = []
  const open = (key: string) => Effect.forkScoped(Effect.map(openActor({ actor: "Box", key }), () => opened.push(key)))
  return Effect.succeed((...keys: Array<string>) =>
    Effect.forEach(keys, open).pipe(
      Effect.andThen(settle),
      Effect.map(() => [...opened])
    )
  )
})

it.effect(
  "opens an actor beside three that get no answer, but not beside four",
  withDeploys(function* ({ deploy }) {
    const { run, store } = yield* deploy(boxes)
    const { load } = store
    store.load = (address) => (address.key === "slow" ? Effect.delay(load(address), 1000) : load(address))
    const open = yield* run(opener)
    assert.deepEqual(yield* open("slow", "slow", "slow", "a"), ["a"])
    assert.deepEqual(yield* open("slow", "b"), ["a"])
    yield* pass(1000, 2)
    assert.include(yield* open(), "b")
  })
)

it.effect(
  "rests a second for each large state, even if they were read at once",
  withDeploys(function* ({ deploy }) {
    const { run, store } = yield* deploy(boxes)
    yield* run(Actors.ask(Box, "large").Fill())
    const { load } = store
    store.load = (address) => (address.key === "large" ? Effect.delay(load(address), 100) : load(address))
    const open = yield* run(opener)
    yield* open("large", "large")
    yield* pass(100, 1)
    yield* open("a")
    yield* pass(1500, 3)
    assert.deepEqual(yield* open(), ["large", "large"])
    yield* pass(1000, 2)
    assert.include(yield* open(), "a")
  })
)
