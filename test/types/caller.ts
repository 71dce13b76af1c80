import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const prelude = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"
import { Route, Server } from "weft/server"
import { TestServer } from "weft/testing"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => void }

const Role = Schema.Literals(["editor", "viewer"])
type Role = typeof Role.Type
const messages = { Move: Call.make({ output: Schema.Int }), Wipe: Call.make() }
const Board = Actor.make("Board", messages, { views: { count: Schema.Int }, caller: Schema.Struct({ role: Role }) })
const Plain = Actor.make("Plain", messages)
const App = Contract.make("app", { actors: [Actor.expose(Board, ["Move"], { views: ["count"] })] })
const Other = Contract.make("other", { actors: [Actor.expose(Plain, ["Move"])] })
const authenticate = ({ token }: Route.Credentials) => Effect.succeed({ id: token, user: { role: token as Role, level: 1 } })
const app = Route.contract("/app", App, { authenticate, actors: { Board: { authorize: "public", caller: ({ user }) => user } } })
const ann = { id: "ann", user: { role: "editor", level: 1 } } as const
`

const right = `
class Roles extends Context.Service<Roles, { readonly of: (key: string) => Role }>()("Roles") {}
Actors.layer(Board, {
  state: Schema.Int, initial: () => 0, views: { count: (count) => count },
  on: {
    Move: (_, self) => (typeOf(self.caller?.role).is<Role | undefined>(), self.ask(Plain, "k").Move(undefined, { caller: self.caller })),
    Wipe: (_, self) => self.delete
  }
})
Actors.ask(Board, "k").Move(undefined, { caller: { id: "ann", role: "editor" } })
Actors.ask(Board, "k").Move(undefined, { once: "1" })
Actors.ask(Plain, "k").Move(undefined, { caller: { id: "ann" } })

const looksUp = Route.contract("/app", App, {
  authenticate: async ({ token }) => ({ id: token, user: { isStaff: true } }),
  actors: { Board: { authorize: (_, { user }) => user.isStaff, caller: ({ key }) => Roles.useSync((roles) => ({ role: roles.of(key) })) } }
})
typeOf(null! as Route.Services<typeof looksUp>).is<Actors.Hosted<"Board"> | Roles>()
Route.contract("/app", App, {
  authenticate: ({ token }) => ({ id: token, user: { isStaff: true } }),
  actors: { Board: { authorize: "public", caller: ({ user }) => ({ role: user.isStaff ? "editor" : "viewer" }) } }
})
Route.contract("/app", App, { authenticate, actors: { Board: { authorize: "public", caller: async () => ({ role: "viewer" }) } } })
const open = Route.contract("/app", App, { actors: { Board: "public" } })

const moved = Server.clientFor(app, ann).actor(Board, "k").Move()
typeOf(null! as Effect.Success<typeof moved>).is<number>()
typeOf(null! as Effect.Services<typeof moved>).is<Server.Server>()
declare const server: Server.Started
typeOf(server.clientFor(open, undefined).snapshot(Board, "k", "count")).is<Promise<Actor.Snapshot<number>>>()

// A list that starts with one contract's route takes another's.
const routes = [Route.contract("/a", Contract.make("a", {}), {})]
routes.push(Route.contract("/b", Contract.make("b", { calls: { Ping: Call.make() } }), { authenticate, calls: { Ping: () => Effect.void } }))
`

const rule = (text: string) => `Route.contract("/app", App, { authenticate, actors: { Board: ${text} } })`

/** Each wrong use, and what its one error must mention. */
const wrong = [
  [rule(`"public"`), '"public"'],
  [rule(`{ authorize: (_, { user }) => user.level > 0 }`), "'caller'"],
  [rule(`{ authorize: (_, { user }) => user.level > 0, caller: ({ user }) => ({ role: user.level }) }`), "role"],
  [rule(`{ authorize: "public", caller: ({ user }) => ({ level: user.level }) }`), "role"],
  [rule(`{ authorize: "public", caller: ({ user }) => ({ role: user.rank }) }`), "'rank'"],
  [
    `Route.contract("/o", Other, { authenticate, actors: { Plain: { authorize: "public", caller: () => ({}) } } })`,
    "needs a caller schema"
  ],
  [`Actors.ask(Board, "k").Move(undefined, { caller: { id: "ann" } })`, "'role'"],
  [`Actors.ask(Board, "k").Move(undefined, { caller: { id: "ann", role: "owner" } })`, `"owner"`],
  [`Server.clientFor(app, { id: "ann", user: { role: "editor" } })`, "'level'"],
  [`Server.clientFor(app, "a token")`, "Identity"],
  [`Server.clientFor(app, ann).actor(Board, "k").Wipe()`, "'Wipe'"],
  [`Server.clientFor(app, ann).snapshot(Board, "k", "cuont")`, `"count"`],
  [`TestServer.start(App, app)`, "3 arguments"],
  [`import { Hub } from "weft/hub"; TestServer.start(App, app, { layer: Hub.layerMemory })`, "Board"]
]

it("types a caller from the route to the actor, and server code's client, with one error for each wrong use", () => {
  const [errors, ...rest] = compile([right, ...wrong.map(([use]) => use)].map((source) => prelude + source))
  expect.soft(errors).toEqual([])
  for (const [index, [use, mention]] of wrong.entries()) {
    expect.soft(rest[index], use).toEqual([expect.stringContaining(mention)])
  }
})

it("compiles a client, with and without using, for a user whose lib lacks esnext.disposable", () => {
  // Effect's own declarations bring that lib in. If they stop doing so, weft's must.
  const source = `
import { Contract } from "weft"
import { PromiseClient, ReconnectingSocket } from "weft/client"
PromiseClient.make(Contract.make("app", {}), { url: "/app" }).close()
using socket = ReconnectingSocket.open({ url: "/raw" })`
  const options = { lib: ["lib.es2023.d.ts", "lib.dom.d.ts"], types: [] }
  expect(compile([source], options)).toEqual([[]])
})
