import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Queue, Result, Schema, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { TestClient } from "weft/testing"
import { z } from "zod"
import { compile, loadCompiler } from "./compile.ts"
import { omitUndefined } from "./omitUndefined.ts"

const Text = Schema.NullOr(Schema.String)
const avatar = Schema.optional(Text)
const Patch = Schema.Struct({ avatar })
class Profile extends Schema.Class<Profile>("Profile")({ avatar }) {}
class Taken extends Schema.TaggedError<Taken>()("Taken", { avatar }) {}
const Tree: Schema.Codec<unknown> = Schema.Struct({ avatar, next: Schema.optionalKey(Schema.suspend(() => Tree)) })
// Each level is a new schema, so a walk that does not wait for a value never ends.
const endless = (): Schema.Codec<unknown> => Schema.Struct({ avatar, next: Schema.optional(Schema.suspend(endless)) })
const keyed = (field: Schema.Top) => Schema.Struct({ avatar: field })

type Patch = { readonly avatar?: string | null | undefined }
const same = (patch: Patch) => patch

/** A schema, and how to put a patch into one of its values. */
const places: Record<string, readonly [unknown, (patch: Patch) => unknown]> = {
  "optional(NullOr)": [Patch, same],
  "optional(NullishOr)": [keyed(Schema.optional(Schema.NullishOr(Schema.String))), same],
  "optionalKey(NullishOr)": [keyed(Schema.optionalKey(Schema.NullishOr(Schema.String))), same],
  "optional(Unknown)": [keyed(Schema.optional(Schema.Unknown)), same],
  "optional(Json)": [keyed(Schema.optional(Schema.Json)), same],
  "a suspended field": [keyed(Schema.optional(Schema.suspend(() => Text))), same],
  "a checked field": [keyed(avatar.check(Schema.makeFilter((text) => text !== ""))), same],
  "a checked struct": [Patch.check(Schema.makeFilter(() => true)), same],
  "a renamed key": [Patch.pipe(Schema.encodeKeys({ avatar: "picture" })), same],
  "a record's values": [Schema.Record(Schema.String, Schema.NullishOr(Schema.String)), same],
  "a record of structs": [Schema.Record(Schema.String, Patch), (patch) => ({ ada: patch })],
  "an array": [Schema.Struct({ all: Schema.Array(Patch) }), (patch) => ({ all: [patch] })],
  "a tuple": [Schema.Tuple([Schema.Int, Patch]), (patch) => [1, patch]],
  "a union": [Schema.Union([Schema.Struct({ id: Schema.Int }), Patch]), same],
  "a class": [Profile, (patch) => new Profile(patch)],
  "an Option": [Schema.Option(Patch), Option.some],
  "a Map of classes": [Schema.ReadonlyMap(Schema.Int, Profile), (patch) => new Map([[1, new Profile(patch)]])],
  "a recursive schema": [Tree, (patch) => ({ next: { next: patch } })],
  "a schema that makes itself anew": [endless(), (patch) => ({ next: { next: patch } })],
  "zod's nullish": [z.object({ all: z.array(z.object({ avatar: z.string().nullish() })) }), (one) => ({ all: [one] })],
  "a zod record": [z.record(z.string(), z.string().nullish()), same]
}

describe.each(["interpreted", "compiled"])("a codec that is %s", (mode) => {
  const codecOf = async (event: any) => {
    const codec = Topic.make("t", { event }).event
    if (mode === "compiled") {
      compile(codec)
      expect(await loadCompiler()).toBeDefined()
    }
    const write = (value: unknown) => Result.getOrThrow(codec.encode(value))
    const read = (json: unknown): any => Result.getOrThrow(codec.decode(json))
    return { codec, write, read, send: (value: unknown) => read(JSON.parse(JSON.stringify(write(value)))) }
  }

  it.each(Object.keys(places))("keeps undefined apart from null in %s", async (name) => {
    const [schema, place] = places[name]
    const { write, send } = await codecOf(schema)
    expect(send(place({ avatar: undefined }))).toStrictEqual(place({}))
    expect(write(place({ avatar: undefined }))).toStrictEqual(write(place({})))
    for (const patch of [{}, { avatar: null }, { avatar: "a.png" }]) {
      expect(send(place(patch))).toStrictEqual(place(patch))
    }
  })

  it("keeps undefined apart from null in an error", async () => {
    const { send } = await codecOf(Taken)
    expect(send(new Taken({ avatar: undefined })).avatar).toBeUndefined()
    expect(send(new Taken({ avatar: null })).avatar).toBeNull()
  })

  it("keeps undefined apart from a value that is sent as null", async () => {
    const { send } = await codecOf(keyed(Schema.optional(Schema.OptionFromNullOr(Schema.String))))
    expect(send({ avatar: undefined })).toStrictEqual({})
    expect(send({ avatar: Option.none() })).toStrictEqual({ avatar: Option.none() })
  })

  it("writes and reads undefined as null where null means nothing else", async () => {
    const { write, read } = await codecOf(keyed(Schema.optional(Schema.String)))
    expect(write({ avatar: undefined })).toStrictEqual({ avatar: null })
    expect(read({ avatar: null })).toStrictEqual({ avatar: undefined })
  })

  it("sends undefined as null where it cannot be left out", async () => {
    const Nullish = Schema.NullishOr(Schema.String)
    const { send } = await codecOf(Schema.Struct({ avatar: Nullish, all: Schema.Array(Nullish) }))
    expect(send({ avatar: undefined, all: [undefined] })).toStrictEqual({ avatar: null, all: [null] })
  })

  it("names the key of a bad value", async () => {
    const { codec } = await codecOf(Patch)
    expect(codec.encode({ avatar: 1 as never })).toMatchObject({ failure: [{ path: ["avatar"] }] })
  })
})

it("a schema with no such key is encoded by the very same AST, so it costs nothing more", () => {
  class Line extends Schema.Class<Line>("Line")({ text: Text, at: Schema.optional(Schema.Date) }) {}
  const { ast } = Schema.toCodecJson(Schema.Record(Schema.String, Schema.Array(Line)))
  expect(omitUndefined(ast)).toBe(ast)
})

it.effect("undefined stays apart from null in calls, events, actor messages and stored state", () => {
  const Changes = Topic.make("changes", { event: Patch })
  const User = Actor.make("User", { Swap: Call.make({ input: Patch, output: Patch }) })
  const UserLive = Actors.layer(User, {
    state: Patch,
    initial: () => ({}),
    idleTimeout: 10,
    on: {
      Swap: Effect.fnUntraced(function* (patch, self) {
        const before = self.state
        yield* self.set({ avatar: patch.avatar })
        yield* self.publish(Changes, "all", { avatar: patch.avatar })
        return { avatar: before.avatar }
      })
    }
  })
  const Echo = Call.make({ input: Patch, output: Patch })
  const Api = Contract.make("api", { calls: { Echo }, topics: [Changes], actors: [Actor.expose(User, ["Swap"])] })
  const route = Route.contract("/api", Api, {
    calls: { Echo: (patch) => Effect.succeed({ avatar: patch.avatar }) },
    topics: { changes: "public" },
    actors: { User: "public" }
  })
  return Effect.gen(function* () {
    const client = yield* TestClient.make(Api, route)
    const changes = yield* Stream.toQueue(client.subscribe(Changes, "all"), { capacity: 16 })
    yield* Queue.take(changes)
    for (const value of [undefined, null]) {
      expect((yield* client.calls.Echo({ avatar: value })).avatar).toBe(value)
      const user = client.actor(User, String(value))
      yield* user.Swap({ avatar: value })
      // The actor falls asleep, so its next turn reads the state from the store.
      yield* TestClock.adjust(1000)
      expect((yield* user.Swap({ avatar: value })).avatar).toBe(value)
      const events = yield* Queue.takeN(changes, 2)
      expect(events.map((event) => event._tag === "Event" && event.value.avatar)).toEqual([value, value])
    }
  }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(UserLive, [Hub.layerMemory, ActorStore.layerMemory])))
})
