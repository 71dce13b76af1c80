import { expect, expectTypeOf, it } from "@effect/vitest"
import { Effect, Layer, Result } from "effect"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { z } from "zod"
import * as mini from "zod/mini"
import { withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Millis = z.codec(z.number(), z.date(), { decode: (ms) => new Date(ms), encode: (date) => date.getTime() })
const Order = z.object({ item: z.string(), due: Millis, tags: z.array(z.string()).optional() })
const Place = Call.make({ input: Order, output: Order, error: z.object({ _tag: z.literal("SoldOut") }) })
const Shop = Contract.make("shop", { calls: { Place } })

const Cents = {
  decode: (json: unknown) => BigInt(z.string().parse(json)),
  encode: (cents: bigint) => String(cents)
}

it("infers types from a Standard Schema and from a pair", () => {
  expectTypeOf<Call.Input<typeof Place>>().toEqualTypeOf<z.output<typeof Order>>()
  expectTypeOf<Call.Error<typeof Place>>().toEqualTypeOf<{ _tag: "SoldOut" }>()
  const topic = Topic.make("prices", { event: Cents, presence: mini.object({ name: mini.string() }) })
  expectTypeOf<Topic.Event<typeof topic>>().toEqualTypeOf<bigint>()
  expectTypeOf<Topic.Presence<typeof topic>>().toEqualTypeOf<{ name: string }>()
  // @ts-expect-error It has no encode.
  expect(() => Call.make({ output: { decode: Cents.decode } })).toThrow("A call's output must be a Schema")
})

it.effect("zod converts both ways, and undeclared fields stay on the server", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Shop, {
      calls: {
        Place: ({ item, due }) =>
          item === "tea"
            ? Effect.succeed({ item, due: new Date(due.getTime() + 1), cost: "secret" })
            : Effect.fail({ _tag: "SoldOut" as const, supplier: "secret" })
      }
    })
    const [placed, soldOut] = yield* peer.send(
      ...["tea", "jam"].map((item, id) => request(id, "Place", { item, due: 5 }))
    )
    expect(placed.result).toEqual({ item: "tea", due: 6 })
    expect(soldOut.error).toEqual({ code: 1, message: "SoldOut", data: { _tag: "SoldOut" } })
  })
)

it.effect("bad input gets -32602 with at most 16 issues", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Shop, { calls: { Place: Effect.succeed } })
    const [{ error }] = yield* peer.send(request(1, "Place", { item: "tea", due: 5, tags: Array(500).fill(0) }))
    expect(error.code).toBe(-32602)
    expect(error.data.issues).toHaveLength(16)
    expect(error.data.issues[3]).toEqual({ path: ["tags", 3], message: expect.stringContaining("expected string") })
  })
)

it.effect("events, presence, actor messages and actor state take other schemas", () => {
  const Prices = Topic.make("prices", { event: Cents, presence: z.object({ name: z.string() }) })
  const Till = Actor.make("Till", { Add: Call.make({ input: z.object({ n: z.int() }), output: Cents }) })
  const TillLive = Actors.layer(Till, {
    state: Cents,
    initial: () => 10n,
    on: {
      Add: Effect.fnUntraced(function* ({ n }, self) {
        yield* self.set(self.state + BigInt(n))
        return self.state
      })
    }
  })
  return Effect.gen(function* () {
    const contract = Contract.make("till", { topics: [Prices], actors: [Actor.expose(Till, ["Add"])] })
    const peer = yield* connect(contract, { topics: { prices: "public" }, actors: { Till: "public" } })
    const address = { topic: "prices", key: "tea" }
    yield* peer.send(request(1, "rpc.subscribe", address))
    const tracked = yield* peer.send(request(2, "rpc.track", { ...address, value: { name: "Ada", admin: true } }))
    expect(tracked.find(({ method }) => method).params.joins).toEqual([{ id: "c1", value: { name: "Ada" } }])
    yield* Hub.publish(Prices, "tea", 250n)
    expect(yield* peer.read).toMatchObject([{ params: { value: "250" } }])
    expect(yield* peer.send(request(3, "Till.Add", { key: "a", input: { n: 2 } }))).toMatchObject([{ result: "12" }])
  }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(TillLive, [Hub.layerMemory, ActorStore.layerMemory])))
})

it.effect("an asynchronous validator is a defect that says so, and no handler runs", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const Check = Call.make({ input: z.object({}).refine(async () => true) })
      const peer = yield* connect(Contract.make("a", { calls: { Check } }), { calls: { Check: () => Effect.void } })
      expect(yield* peer.send(request(1, "Check", {}))).toMatchObject([{ error: { code: -32603 } }])
      expect(logs).toHaveLength(1)
      expect(() => Check.input.decode({})).toThrow("A call's input gave a Promise, but a schema must be synchronous")
      expect(() => Check.input.encode({})).toThrow("Use a synchronous schema")
    })
  )
)

it("a pair that rejects later is refused at once", () => {
  const late = () => Promise.reject(new Error("late"))
  expect(() => Call.make({ output: { decode: late, encode: late } }).output.decode(1)).toThrow("must be synchronous")
})

it("a pair's error gives its issues, or else its message, cut short", () => {
  const { output } = Call.make({ output: Cents })
  expect(output.decode(1)).toMatchObject({
    failure: [{ path: [], message: expect.stringContaining("expected string") }]
  })
  const [issue] = Result.getOrThrow(Result.flip(output.decode("x".repeat(999))))
  expect(issue.message).toMatch(/^Cannot convert x+…$/)
  expect(issue.message).toHaveLength(256)
})

const double = (n: number) => n * 2

it.each<[string, z.core.$ZodType, unknown]>([
  ["zod's transform", z.number().transform(double), 1],
  ["zod's overwrite", z.number().overwrite(double), 1],
  ["a transform in a library that cannot encode", mini.pipe(mini.number(), mini.transform(double)), 1],
  ["a Date that would arrive as a string", z.object({ at: z.date() }), { at: new Date(0) }]
])("%s is refused on the way out", (_, schema, value) => {
  expect(() => Call.make({ output: schema }).output.encode(value)).toThrow(/^A call's output .* converts both ways/)
})

it("a library that cannot encode still drops fields, and may make changes that settle", () => {
  const schema = mini.object({ name: mini.string().check(mini.trim()), role: mini._default(mini.string(), "guest") })
  const { output } = Call.make({ output: schema })
  expect(output.encode({ name: " Ada ", hash: "x" } as never)).toEqual(Result.succeed({ name: "Ada", role: "guest" }))
  expect(output.encode({ name: 1 } as never)).toMatchObject({ failure: [{ path: ["name"] }] })
})
