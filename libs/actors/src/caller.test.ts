import { expect, it } from "@effect/vitest"
import { Cause, Effect, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Desk, deskLayer, messages, Role } from "../../../test/support/desk.ts"
import { hostOf } from "./internal/Registry.ts"

const services = Layer.merge(ActorStore.layerMemory, Hub.layerMemory)
const running = (actor?: Parameters<typeof deskLayer>[0]) => Effect.provide(Layer.provide(deskLayer(actor), services))
const desk = Actors.ask(Desk, "a")

it.effect("gives a handler the declared fields, decoded, and no others", () => {
  const Clerk = Actor.make(
    "Clerk",
    { Year: Call.make({ output: Schema.String }) },
    { caller: Schema.Struct({ since: Schema.Date }) }
  )
  const clerks = Actors.layer(Clerk, {
    state: Schema.Null,
    initial: () => null,
    on: { Year: (_, { caller }) => Effect.succeed(`${Object.keys(caller!).join()} ${caller!.since.getUTCFullYear()}`) }
  })
  return Effect.gen(function* () {
    const caller = { id: "ann", since: new Date("2020-05-05"), password: "secret" }
    expect(yield* Actors.ask(Clerk, "a").Year(undefined, { caller })).toBe("since,id 2020")
  }).pipe(Effect.provide(Layer.provide(clerks, services)))
})

it.effect("has no caller unless the ask names one, and dies on one that does not match the schema", () =>
  Effect.gen(function* () {
    expect(yield* desk.Who()).toBe("null")
    const wrong = desk.Who(undefined, { caller: { id: "ann", role: "owner" as never } })
    expect(Cause.pretty(yield* Effect.flip(Effect.sandbox(wrong)))).toContain("The caller of Desk")
  }).pipe(running())
)

it.effect("gives a resend the first reply, though its caller's role has changed or is missing", () =>
  Effect.gen(function* () {
    const first = yield* desk.Sign(undefined, { once: "1", caller: { id: "ann", role: "editor" } })
    expect(yield* desk.Sign(undefined, { once: "1", caller: { id: "ann", role: "viewer" } })).toBe(first)
    const host = yield* hostOf("Desk")
    const bare = yield* host.send("a", { name: "Sign", input: {}, once: "1", caller: { id: "ann" } })
    expect(bare).toEqual({ _tag: "Replied", json: JSON.stringify(first) })
    expect(yield* desk.Sign(undefined, { once: "1", caller: { id: "bob", role: "viewer" } })).toContain("bob")
  }).pipe(running())
)

const fromNode = (callerFields: unknown) =>
  hostOf("Desk").use((host) => host.send("a", { name: "Who", input: {}, caller: { id: "ann" }, callerFields }))

it.effect("refuses a message from a node that sends no fields or wrong ones", () =>
  Effect.gen(function* () {
    for (const fields of [undefined, null, { role: "owner" }]) {
      const message = expect.stringContaining("make a new field optional")
      expect(yield* fromNode(fields)).toMatchObject({ _tag: "MessageRefused", reason: "unknown", message })
    }
  }).pipe(running())
)

it.effect("accepts a message without fields if they are optional, and lets no field replace the id", () =>
  Effect.gen(function* () {
    const ann = { _tag: "Replied", json: JSON.stringify('{"id":"ann"}') }
    expect([yield* fromNode(undefined), yield* fromNode({ id: "root" })]).toEqual([ann, ann])
  }).pipe(running(Actor.make("Desk", messages, { caller: Schema.Record(Schema.String, Schema.String) })))
)

it.effect("shows an actor that declares no fields none of those that a newer node sends", () =>
  Effect.gen(function* () {
    expect(yield* desk.Who(undefined, { caller: { id: "ann", role: "editor" } })).toBe('{"id":"ann"}')
  }).pipe(running(Actor.make("Desk", messages)))
)

it("refuses a caller schema that is not an object's, or that has an id", () => {
  for (const caller of [Role, Schema.Struct({ id: Schema.String })])
    expect(() => Actor.make("Desk", messages, { caller: caller as never })).toThrow("schema of an object")
})
