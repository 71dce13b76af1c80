// States and entries that other versions of a program have stored.
import { assert, describe, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { z } from "zod"
import { Actor, Call } from "weft"
import { Actors } from "weft/actors"
import { failure, pass } from "../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../test/support/deployWorld.ts"

const Json = Call.make({ input: Schema.Struct({ value: Schema.Json }) })
const Box = Actor.make(
  "Box",
  { Put: Json, Get: Call.make({ output: Schema.Json }), Bump: Call.make(), Replace: Json },
  { views: { all: Schema.Json } }
)
const box = Actors.ask(Box, "a")

const inState = (schema: any, options: object = {}) =>
  Actors.layer(Box, {
    state: schema as Schema.Codec<any>,
    initial: () => ({ n: 0 }),
    ...options,
    views: { all: (state) => state },
    on: {
      Put: ({ value }, self) => self.set(value),
      Get: (_, self) => Effect.succeed(self.state),
      Bump: (_, self) => self.set({ ...self.state, n: self.state.n + 1 }),
      Replace: ({ value }, self) => Effect.andThen(self.delete, self.set(value))
    }
  })

const inEntry = (schema: any, options: object = {}) =>
  Actors.layer(Box, {
    state: Schema.Null,
    initial: () => null,
    collections: { items: { entry: schema as Schema.Codec<any>, ...options } },
    views: { all: () => null },
    on: {
      Put: ({ value }, self) => self.collections.items.set(1, value),
      Get: (_, self) => self.collections.items.get(1),
      Bump: Effect.fnUntraced(function* (_, { collections: { items } }) {
        const [{ value }] = yield* items.range()
        // The second write replaces one of this turn, and must keep what that kept.
        for (const n of [-1, value.n + 1]) yield* items.set(1, { ...value, n })
      }),
      Replace: ({ value }, self) => Effect.andThen(self.delete, self.collections.items.set(1, value))
    }
  })

const Old = Schema.Struct({ n: Schema.Int })
const WithDue = Schema.Struct({ n: Schema.Int, due: Schema.optionalKey(Schema.String) })
const Renamed = Schema.Struct({ total: Schema.Int, due: Schema.NullOr(Schema.String) })
const upgrades = { 1: ({ n, ...rest }: { n: number }) => ({ due: null, ...rest, total: n }) }
const downgrades = { 2: ({ total, ...rest }: { total: number }) => ({ ...rest, n: total }) }

describe.each([
  ["a state", inState],
  ["an entry", inEntry]
] as const)("%s", (_, program) => {
  it.effect(
    "goes through a two-step upgrade, and back through both steps, whole",
    withDeploys(function* ({ deploy, logged }) {
      const first = yield* deploy(program(Old))
      const reader = yield* deploy(program(Old, { downgrades, keepUnknownFields: true }))
      const writer = yield* deploy(program(Renamed, { version: 2, upgrades }))
      yield* first.run(box.Put({ value: { n: 1 } }))
      yield* reader.run(box.Bump())
      assert.deepEqual(yield* first.run(box.Get()), { n: 2 })

      assert.deepEqual(yield* writer.run(box.Get()), { total: 2, due: null })
      yield* writer.run(box.Put({ value: { total: 3, due: "friday" } }))
      assert.deepEqual(yield* reader.run(box.Get()), { n: 3 })
      yield* reader.run(box.Bump())
      assert.deepEqual(yield* writer.run(box.Get()), { total: 4, due: "friday" })
      assert.deepEqual(yield* first.run(box.Get()), { n: 4 })
      assert.strictEqual(logged(), "")
    })
  )

  it.effect(
    "of a newer version is refused without a downgrade for each step",
    withDeploys(function* ({ deploy, logged }) {
      yield* (yield* deploy(program(Old, { version: 3 }))).run(box.Put({ value: { n: 1 } }))
      const { run } = yield* deploy(program(Old, { downgrades }))
      assert.strictEqual(yield* run(failure(box.Get())), "TurnFailed state")
      assert.include(logged(), "add downgrades[3]")
    })
  )

  for (const [library, schema] of Object.entries({ Effect: Old, zod: z.object({ n: z.number() }) })) {
    it.effect(
      `loses an unknown field with one warning, which names it and hides its value (${library})`,
      withDeploys(function* ({ deploy, logged }) {
        const [newer, older] = [yield* deploy(program(WithDue)), yield* deploy(program(schema))]
        yield* newer.run(box.Put({ value: { n: 0, due: "friday" } }))
        yield* older.run(box.Get())
        assert.strictEqual(logged(), "")
        yield* older.run(Effect.andThen(box.Bump(), box.Bump()))
        assert.deepEqual(yield* newer.run(box.Get()), { n: 2 })
        assert.match(logged(), /^[^\n]* they are dropped\. To keep them, set keepUnknownFields[^\n]*"due"[^\n]*$/)
        assert.notInclude(logged(), "friday")

        // The older program is still awake, and has checked this actor before.
        yield* newer.run(box.Put({ value: { n: 0, due: "monday" } }))
        yield* older.run(box.Bump())
        assert.lengthOf(logged().split("\n"), 2)
      })
    )

    it.effect(
      `keeps an unknown field through turns and sleep, until the actor is deleted (${library})`,
      withDeploys(function* ({ deploy, logged }) {
        const newer = yield* deploy(program(WithDue))
        const older = yield* deploy(program(schema, { keepUnknownFields: true }))
        yield* newer.run(box.Put({ value: { n: 0, due: "friday" } }))
        yield* older.run(Effect.andThen(box.Bump(), box.Put({ value: { n: 5 } })))
        yield* pass(61_000)
        yield* older.run(box.Bump())
        assert.deepEqual(yield* older.run(box.Get()), { n: 6 })
        assert.deepEqual(yield* newer.run(box.Get()), { n: 6, due: "friday" })
        yield* older.run(box.Replace({ value: { n: 1 } }))
        assert.deepEqual([yield* newer.run(box.Get()), logged()], [{ n: 1 }, ""])
      })
    )
  }

  it.effect(
    "loses a field in silence if a handler or an upgrade removes it",
    withDeploys(function* ({ deploy, logged }) {
      const [one, two] = [yield* deploy(program(WithDue)), yield* deploy(program(WithDue, { keepUnknownFields: true }))]
      yield* one.run(box.Put({ value: { n: 0, due: "friday" } }))
      yield* two.run(box.Put({ value: { n: 1 } }))
      assert.deepEqual(yield* one.run(box.Get()), { n: 1 })
      yield* one.run(box.Put({ value: { n: 0, due: "friday" } }))
      const removing = { version: 2, upgrades: { 1: ({ n }: { n: number }) => ({ n }) } }
      yield* (yield* deploy(program(Old, removing))).run(box.Bump())
      assert.strictEqual(logged(), "")
    })
  )

  it.effect(
    "counts kept fields against its limit on size",
    withDeploys(function* ({ deploy, logged }) {
      yield* (yield* deploy(program(WithDue))).run(box.Put({ value: { n: 0, due: "x".repeat(2 ** 20 - 16) } }))
      const { run } = yield* deploy(program(Old, { keepUnknownFields: true, maxStateBytes: 2 ** 20 }))
      assert.strictEqual(yield* run(failure(box.Put({ value: { n: 10 } }))), "TurnFailed defect")
      assert.include(logged(), "takes 1048577 bytes")
    })
  )
})

it.effect(
  "shows a view the downgraded state, without the fields that are kept",
  withDeploys(function* ({ deploy, stored }) {
    const writer = yield* deploy(inState(Renamed, { version: 2, upgrades }))
    const reader = yield* deploy(inState(Old, { downgrades, keepUnknownFields: true }))
    const seen = reader.run(Effect.map(Actors.snapshot(Box, "a", "all"), ({ value }) => value))
    yield* writer.run(box.Put({ value: { total: 3, due: "friday" } }))
    assert.deepEqual(yield* seen, { n: 3 })
    yield* reader.run(box.Bump())
    assert.deepEqual([yield* seen, yield* stored("Box")], [{ n: 4 }, [{ n: 4, due: "friday" }, 1]])
  })
)

it.effect(
  "adds no decoding or encoding to a turn whose state has no unknown fields, even the first after a load",
  withDeploys(function* ({ deploy }) {
    const calls: Array<string> = []
    const counted = (name: string) => (value: unknown) => (calls.push(name), value)
    const layer = inState({ decode: counted("decode"), encode: counted("encode") }, { keepUnknownFields: true })
    yield* (yield* deploy(inState(Old))).run(box.Bump())
    const { run } = yield* deploy(layer)
    yield* run(box.Get())
    calls.length = 0
    yield* run(Effect.andThen(box.Bump(), box.Bump()))
    // Each turn encodes its state, and reads it back.
    assert.deepEqual(calls, ["encode", "decode", "encode", "decode"])
  })
)

it("refuses versions that cannot work, when the layer is defined", () => {
  assert.throws(() => inState(Old, { downgrades: { 1: () => ({}) } }), "no version is older")
  assert.throws(() => inState(Old, { messages: { Bmup: { version: 2 } } }), "Box has no message Bmup")
  assert.throws(() => inState(Old, { messages: { Bump: { version: 0 } } }), "version")
})
