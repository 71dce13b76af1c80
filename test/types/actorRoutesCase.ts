// Compiled, never run. A wrong use is marked with a directive, which is itself an error if the use compiles.
import { Context, Effect, Schema } from "effect"
import { expectTypeOf } from "vitest"
import { Actor, Call, Contract } from "weft"
import type { Actors } from "weft/actors"
import type { Client, ClientError, PromiseClient } from "weft/client"
import { Route } from "weft/server"

class Muted extends Schema.TaggedError<Muted>()("Muted", {}) {}
class Members extends Context.Service<Members, ReadonlySet<string>>()("Members") {}

const Room = Actor.make("Room", {
  Post: Call.make({ input: Schema.Struct({ text: Schema.String }), output: Schema.Date, error: Muted }),
  Close: Call.make()
})
const Door = Actor.make("Door", { Close: Call.make() })
const Vault = Actor.make("Vault", { Close: Call.make() })
const Chat = Contract.make("chat", { calls: {}, actors: [Actor.expose(Room, ["Post"]), Actor.expose(Door, ["Close"])] })
type Hosts = Actors.Hosted<"Room"> | Actors.Hosted<"Door">

const open = Route.contract("/", Chat, { actors: { Room: "public", Door: { authorize: (key) => key !== "back" } } })
expectTypeOf(open).toEqualTypeOf<Route.Route<Hosts>>()

const guarded = Route.contract("/:team", Chat, {
  authenticate: ({ token }) => Effect.succeed({ id: token, user: { name: token } }),
  actors: {
    Door: "public",
    Room: {
      authorize: (key, { user, params }) => {
        expectTypeOf(key).toEqualTypeOf<string>()
        expectTypeOf(user).toEqualTypeOf<{ name: string }>()
        expectTypeOf(params.team).toEqualTypeOf<string>()
        return Members.useSync((members) => members.has(user.name))
      }
    }
  }
})
expectTypeOf(guarded).toEqualTypeOf<Route.Route<Hosts | Members>>()

// @ts-expect-error No rules.
Route.contract("/", Chat, {})
// @ts-expect-error An actor without a rule.
Route.contract("/", Chat, { actors: { Room: "public" } })
// @ts-expect-error Not a rule.
Route.contract("/", Chat, { actors: { Room: "private", Door: "public" } })
// @ts-expect-error Only a boolean is an answer.
Route.contract("/", Chat, { actors: { Room: { authorize: () => Promise.resolve("yes") }, Door: "public" } })
// @ts-expect-error A rule cannot fail.
Route.contract("/", Chat, { actors: { Room: { authorize: () => Effect.fail(new Muted()) }, Door: "public" } })
// @ts-expect-error Nobody signs in.
Route.contract("/", Chat, { actors: { Room: { authorize: (_, { user }) => user.name === "" }, Door: "public" } })
// @ts-expect-error Actors have no presence.
Route.contract("/", Chat, { actors: { Room: { authorize: "public", presence: () => 1 }, Door: "public" } })
// @ts-expect-error No such message.
Actor.expose(Room, ["Open"])

declare const effects: Client.Client<typeof Chat>
declare const promises: PromiseClient.PromiseClient<typeof Chat>
declare const signal: AbortSignal
const [effectRoom, promiseRoom] = [effects.actor(Room, "a"), promises.actor(Room, "a")]

expectTypeOf(effectRoom.Post({ text: "" }, { once: "" })).toEqualTypeOf<Effect.Effect<Date, Muted | ClientError>>()
expectTypeOf(effects.actor(Door, "a").Close()).toEqualTypeOf<Effect.Effect<void, ClientError>>()
expectTypeOf(promiseRoom.Post({ text: "" }, { once: "", signal })).toEqualTypeOf<Promise<Date>>()
// Door's message of the same name does not expose Room's Close.
expectTypeOf<keyof typeof effectRoom>().toEqualTypeOf<"Post">()
expectTypeOf<keyof typeof promiseRoom>().toEqualTypeOf<"Post">()

// @ts-expect-error Not in the contract.
effects.actor(Vault, "a")
// @ts-expect-error Not in the contract.
promises.actor(Vault, "a")
// @ts-expect-error A key is text.
effects.actor(Room, 1)
// @ts-expect-error Wrong input.
void effectRoom.Post({ text: 1 })
// @ts-expect-error No input.
void promiseRoom.Post()
// @ts-expect-error Only the server says who is calling.
void promiseRoom.Post({ text: "" }, { caller: { id: "root" } })
