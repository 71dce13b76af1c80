import { inspect } from "node:util"
import { assert, it } from "@effect/vitest"
import { Effect, Schema, SchemaTransformation } from "effect"
import { Actor, Call } from "weft"
import { Actors } from "weft/actors"
import { failure, inWorld, pass } from "../../../test/support/actorWorld.ts"

const Box = Actor.make("Box", {
  Set: Call.make(),
  Show: Call.make({ output: Schema.String }),
  Put: Call.make({ input: Schema.Struct({ value: Schema.Json }) })
})
const box = Actors.ask(Box, "a")

const boxOf = (state: any, next: unknown, more: object = {}) =>
  Actors.layer(Box, {
    state: state as Schema.Codec<unknown>,
    initial: () => null,
    on: {
      Set: (_, self) => self.set(next),
      Show: (_, self) => Effect.succeed(inspect(self.state)),
      Put: ({ value }, self) => self.set(value)
    },
    ...more
  })

const lowerCase = Schema.String.pipe(Schema.decodeTo(Schema.String, SchemaTransformation.toLowerCase()))

for (const [what, [schema, set, seen]] of Object.entries({
  "plain data": [
    Schema.Struct({ a: Schema.Array(Schema.Number), b: Schema.Null }),
    { b: null, a: [1] },
    { a: [1], b: null }
  ],
  "a field that the schema lacks": [Schema.Struct({ n: Schema.Number }), { n: 1, extra: 2 }, { n: 1 }],
  "a value that decoding changes": [Schema.Struct({ name: lowerCase }), { name: "Ann" }, { name: "ann" }],
  "a value that JSON lacks": [Schema.Array(Schema.Number), [Infinity, -0], [Infinity, 0]],
  "a date": [Schema.Struct({ at: Schema.Date }), { at: new Date(5) }, { at: new Date(5) }]
})) {
  it.effect(
    `shows a turn the same state whether or not the actor has slept, given ${what}`,
    inWorld(function* ({ node }) {
      const context = yield* (yield* node()).start(boxOf(schema, set))
      const show = Effect.provide(box.Show(), context)
      yield* Effect.provide(box.Set(), context)
      const awake = yield* show
      yield* pass(61_000)
      assert.deepEqual([awake, yield* show], [inspect(seen), inspect(seen)])
    })
  )
}

it.effect(
  "keeps a committed state apart from the object that was set",
  inWorld(function* ({ node }) {
    const value = { list: [1] }
    const context = yield* (yield* node()).start(boxOf(Schema.Json, value))
    yield* Effect.provide(box.Set(), context)
    value.list.push(2)
    assert.strictEqual(yield* Effect.provide(box.Show(), context), inspect({ list: [1] }))
  })
)

it.effect(
  "does not commit a state that could not be read back",
  inWorld(function* ({ node, logged }) {
    const decode = () => {
      throw new Error("Expected a Map")
    }
    const pair = { decode, encode: () => ({}) }
    const context = yield* (yield* node()).start(boxOf(pair, new Map()))
    assert.strictEqual(yield* failure(Effect.provide(box.Set(), context)), "TurnFailed defect")
    assert.include(logged(), "could not be read back")
  })
)

it.effect(
  "gives an alarm and a waiting message their input as it was when they were sent",
  inWorld(function* ({ node }) {
    const value = [1]
    const seen: Array<unknown> = []
    const context = yield* (yield* node()).start(
      Actors.layer(Box, {
        state: Schema.Null,
        initial: () => null,
        on: {
          Set: (_, self) => self.setAlarm("x", 10).Put({ value }),
          Show: () => Effect.delay(Effect.succeed(""), 5),
          Put: (input) => Effect.sync(() => void seen.push(input.value))
        }
      })
    )
    const tell = Actors.tell(Box, "a")
    yield* Effect.provide(Effect.all([box.Set(), tell.Show(), tell.Put({ value })]), context)
    value.push(2)
    yield* pass(10, 2)
    assert.deepEqual(seen, [[1], [1]])
  })
)

const rejects = () => Promise.reject(new Error("unheard"))

for (const [says, more] of Object.entries({
  "A handler gave a promise. Give an Effect": { on: { Set: rejects, Show: rejects, Put: rejects } },
  "wake gave a promise. Give an Effect": { wake: rejects },
  "initial of Box gave a promise": { initial: rejects }
})) {
  it.effect(
    `says of an async function: ${says}`,
    inWorld(function* ({ node, logged }) {
      const context = yield* (yield* node()).start(boxOf(Schema.Json, 1, more))
      assert.include(yield* failure(Effect.provide(box.Show(), context)), "TurnFailed")
      assert.include(logged(), says)
    })
  )
}

it.effect(
  "does not take the promise of an async upgrade for the state",
  inWorld(function* ({ node, logged }) {
    const state = Schema.Struct({ n: Schema.optionalKey(Schema.Number) })
    yield* Effect.provide(box.Set(), yield* (yield* node()).start(boxOf(state, { n: 1 })))
    const upgrades = { 1: (old: unknown) => Promise.resolve(old) }
    const context = yield* (yield* node()).start(boxOf(state, {}, { version: 2, upgrades }))
    assert.strictEqual(yield* failure(Effect.provide(box.Show(), context)), "TurnFailed state")
    assert.include(logged(), "upgrades[1] of Box gave a promise")
  })
)
