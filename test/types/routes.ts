// How a contract route's types are inferred, and what the compiler says about the likeliest mistakes.
import { expect, it } from "vitest"
import { compile, diagnose } from "./compile.ts"

const prelude = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors } from "weft/actors"
import { Hub } from "weft/hub"
import { RequestDenied, Route } from "weft/server"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => true }
declare const needsOf: <R>(route: Route.Route<R>) => ReturnType<typeof typeOf<R>>

class Tenant extends Context.Service<Tenant, string>()("Tenant") {}
class Db extends Context.Service<Db, number>()("Db") {}
class Muted extends Schema.TaggedError<Muted>()("Muted", {}) {}
interface User { name: string }

const Text = Schema.Struct({ text: Schema.String })
const App = Contract.make("app", {
  calls: { Who: Call.make({ output: Schema.String }), Save: Call.make({ input: Text, output: Schema.Int, error: Muted }) }
})
const Lines = Topic.make("lines", { event: Schema.String, presence: Text })
const Room = Actor.make("Room", { Post: Call.make({ input: Text }) }, { views: { size: Schema.Int } })
const Chat = Contract.make("chat", {
  calls: { Count: Call.stream({ output: Schema.Int }) },
  topics: [Lines],
  actors: [Actor.expose(Room, ["Post"], { views: ["size"] })]
})

const authenticate = ({ token }: Route.Credentials) => Effect.succeed({ id: token, user: { name: token } as User })
const Save = () => Effect.succeed(1)
const Who = () => Effect.service(Tenant)
const logged = <I, C, A, E, R>(handler: (input: I, context: C) => Effect.Effect<A, E, R>) =>
  (input: I, context: C) => Effect.tap(handler(input, context), Effect.log("Done."))
`

const inline = "authenticate: ({ token }) => ({ id: token, user: { name: token } as User })"
const usesUser = "(_, { user }) => Effect.succeed(user.name)"
const provides = '(_, next) => Effect.provideService(next, Tenant, "")'
const route = (options: string) => `Route.contract("/", App, { ${options} })`
const using = (list: string) => route(`authenticate, use: [${list}], calls: { Save, Who }`)

const right: Record<string, string> = {
  "async functions, and every member of the context": `
    const route = Route.contract("/:team", Contract.merge("all", [App, Chat]), {
      handshake: (request) => Effect.succeed(request.path.length),
      authenticate: async ({ token, value, signal }) => ({ id: token, user: { level: value, signal } }),
      onConnect: ({ user, close }) => Effect.addFinalizer(() => Db.useSync(() => close(user.level.toFixed()))),
      rateLimit: [{ by: ({ user, kind }) => (kind === "call" ? user.level : undefined), perSecond: 1, burst: 2 }],
      callTimeout: "1 second",
      callTimeouts: { Count: "1 minute" },
      calls: {
        Who: async (_, { params, remoteAddress }) => params.team + remoteAddress,
        Save: async ({ text }, { value, signal }) => (typeOf(value).is<number>(), signal.aborted ? 0 : text.length),
        Count: async function* (_, { user }) { yield user.level }
      },
      topics: { lines: { authorize: async (_, { signal }) => !signal.aborted, presence: async (value) => value } },
      actors: { Room: { authorize: async (_, { user }) => typeOf(user.level).is<number>() } }
    })
    needsOf(route).is<Db | Hub.Hub | Actors.Hosted<"Room">>()`,
  "the user of an inline authenticate, whichever function uses it first": [
    "use: [({ user }, next) => (typeOf(user).is<User>(), next)], RULES",
    "rateLimit: { by: ({ user }) => String(typeOf(user).is<User>()), perSecond: 1 }, RULES",
    "onConnect: ({ user }) => void typeOf(user).is<User>(), RULES",
    "topics: { lines: { authorize: (_, { user }) => typeOf(user).is<User>() } }, ACTORS",
    'topics: { lines: { authorize: "public", presence: (value, { user }) => typeOf(user).is<User>() && value } }, ACTORS',
    "TOPICS, actors: { Room: { authorize: (_, { user }) => typeOf(user).is<User>() } }",
    `TOPICS, actors: { Room: { authorize: "public",
      views: { size: { audience: ({ user }) => typeOf(user).is<User>(), narrow: (size) => size } } } }`
  ]
    .map((options) => `Route.contract("/", Chat, { ${inline}, ${options}, calls: { Count: async function* () {} } })`)
    .join("\n")
    .replaceAll("RULES", "TOPICS, ACTORS")
    .replaceAll("TOPICS", 'topics: { lines: "public" }')
    .replaceAll("ACTORS", 'actors: { Room: "public" }'),
  "no handshake, and so no value": route(
    `calls: { Save, Who: async (_, { value }) => String(typeOf(value).is<undefined>()) }`
  ),
  "a handler that fails as the hub and actors do": route(`calls: {
    Save, Who: () => Effect.as(Effect.andThen(Hub.publish(Lines, "", ""), Actors.ask(Room, "").Post({ text: "" })), "") }`),
  "a constant authenticate below wrapped handlers": route(`calls: {
    Save: logged(({ text }, { user }) => Effect.succeed(text.length + user.name.length)),
    Who: Effect.fn("Who")(function* (_, { user }) { return typeOf(user).is<User>() && user.name }) }, authenticate`),
  "a wrapper between an inline authenticate and a use of the user": route(
    `${inline}, calls: { Save: logged(({ text }, _) => Effect.succeed(text.length)), Who: ${usesUser} }`
  ),
  "an inline authenticate, and a wrapped handler with a typed context": route(
    `${inline}, calls: { Save, Who: logged((_, { user }: Route.Context<User>) => Effect.succeed(user.name)) }`
  ),
  "a handshake below handlers that ignore its value": route(
    `calls: { Save, Who: async (_, { connectionId }) => connectionId }, handshake: (request) => Effect.succeed(request)`
  ),
  "handlers and rules that are defined apart": `
    type Given = Route.Context<User, "/:team", number>
    const calls = { Count: async function* (_, { value }) { yield value } } satisfies Route.Handlers<typeof Chat, Given>
    const topics = { lines: { authorize: (key, { user }) => Db.useSync(() => key === user.name) } } satisfies Route.TopicRules<typeof Chat, Given>
    const actors = { Room: { authorize: (key, { params }) => Tenant.useSync(() => key === params.team) } } satisfies Route.ActorRules<typeof Chat, Given>
    const route = Route.contract("/:team", Chat, { calls, topics, actors, handshake: (_) => Effect.succeed(1), ${inline} })
    needsOf(route).is<Db | Tenant | Hub.Hub | Actors.Hosted<"Room">>()`,
  "a middleware that provides a service and needs another": `needsOf(${using(`(request, next) => Effect.gen(function* () {
    if ((yield* Db) > 1) return yield* new RequestDenied({ reason: "Full." })
    return yield* Effect.provideService(next, Tenant, request.user.name) })`)}).is<Db>()`,
  "a service for later middleware": `needsOf(${using(`${provides}, (_, next) => Effect.andThen(Tenant, next)`)}).is<never>()`,
  "no service for earlier middleware": `needsOf(${using(`(_, next) => Effect.andThen(Tenant, next), ${provides}`)}).is<Tenant>()`,
  "no service that is provided only sometimes": `needsOf(${using(
    '({ key }, next) => (key === undefined ? next : Effect.provideService(next, Tenant, ""))'
  )}).is<Tenant>()`,
  "no service for rules, which also run when a token is renewed": `
    const topics = { lines: { authorize: () => Tenant.useSync(() => true) } }
    needsOf(Route.contract("/", Contract.make("a", { topics: [Lines] }), { use: [${provides}], topics })).is<Tenant | Hub.Hub>()`,
  "middleware that is defined apart": `
    const log: Route.Middleware = ({ method }, next) => Effect.onExit(next, (exit) => Effect.log(method, exit._tag))
    const tenant: Route.Middleware<Route.Context<User>, Tenant, Db> = Effect.fn(function* ({ user }, next) {
      return yield* Effect.provideService(next, Tenant, user.name + (yield* Db))
    })
    const generic = <A, E, R>(_: unknown, next: Effect.Effect<A, E, R>) => Effect.provideService(next, Tenant, "")
    needsOf(${using("log, tenant")}).is<Db>()
    needsOf(${using("generic")}).is<never>()
    needsOf(${using("Effect.fn(function* (_, next) { yield* Db; return yield* next })")}).is<Db | Tenant>()`,
  "a request's input, by its method": `
    Route.contract("/", Contract.merge("all", [App, Chat]), {
      use: [(request, next) => {
        if (request.method === "Save") typeOf(request.input).is<typeof Text.Type>()
        if (request.method === "Room.Post") typeOf(request.key).is<string>()
        if (request.kind === "track") typeOf(request.input).is<typeof Text.Type>()
        if (request.kind === "watch") typeOf(request.method).is<"Room.size">()
        return next
      }],
      calls: { Save, Who, Count: async function* () {} }, topics: { lines: "public" }, actors: { Room: "public" }
    })`,
  "generic functions and explicit type arguments": `
    const withHook = <V, T, R, P extends string>(path: P, handshake: Route.Hook<V, R>, extra: T) =>
      Route.contract(path, App, {
        handshake,
        authenticate: ({ token }) => Effect.succeed({ id: token, user: { extra, name: token } }),
        calls: { Save, Who: ${usesUser} }
      })
    const withUser = <U>(authenticate: (credentials: Route.Credentials) => Effect.Effect<Route.Identity<U>>) =>
      ${route("authenticate, calls: { Save, Who: (_, { connectionId }) => Effect.succeed(connectionId) }")}
    const withHandler = <R>(Who: () => Effect.Effect<string, never, R>) => ${route("calls: { Save, Who }")}
    needsOf(withHandler(Who)).is<Tenant>()
    needsOf(Route.contract<typeof App, "/", User, Db>("/", App, {
      handshake: () => Effect.succeed(1), authenticate, calls: { Save, Who: ${usesUser} }
    })).is<Db>()`,
  "contracts that share members": `
    const All = Contract.merge("all", [Contract.merge("both", [App, Chat]), Chat])
    typeOf(null! as keyof typeof All.calls).is<"Who" | "Save" | "Count">()
    typeOf(All.calls.Save).is<typeof App.calls.Save>()
    typeOf(All.topics[0]).is<typeof Lines>()`
}

/** Each mistake, the text at which its one error starts, and what that error says. */
const wrong: Record<string, readonly [source: string, at: string, says: string]> = {
  "authenticate below two uses of the user": [
    route(`calls: { Save: async (_, { user }) => user.name.length, Who: ${usesUser} }, ${inline}`),
    "authenticate",
    "Write authenticate above whatever uses the user"
  ],
  "authenticate below a middleware": [
    route(`use: [({ user }, next) => Effect.andThen(Effect.log(user.name), next)], ${inline}, calls: { Save, Who }`),
    "authenticate",
    "Write authenticate above"
  ],
  "an inline Effect.fn as authenticate": [
    route(
      `authenticate: Effect.fn(function* ({ token }) { return { id: token, user: { name: token } } }), calls: { Save, Who: ${usesUser} }`
    ),
    "authenticate",
    "assign it to a constant first"
  ],
  "the user of an inline authenticate inside a wrapper": [
    route(`${inline}, calls: { Save, Who: logged(${usesUser}) }`),
    "user }",
    "For a user inside a wrapper, assign authenticate to a constant first"
  ],
  "handshake below a use of its value": [
    route(
      `calls: { Save, Who: async (_, { value }) => value.team }, handshake: ({ path }) => Effect.succeed({ team: path })`
    ),
    "team }",
    "Write handshake above"
  ],
  "a misspelt option beside an inline authenticate": [
    route(`ratelimit: [], ${inline}, calls: { Save, Who: ${usesUser} }`),
    "ratelimit",
    "Did you mean to write 'rateLimit'"
  ],
  "a handler for no call": [route("calls: { Save, Who, Sve: Save }"), "Sve", "Did you mean to write 'Save'"],
  "a timeout for no call": [
    route("callTimeouts: { Sve: 1 }, calls: { Save, Who }"),
    "Sve",
    "Did you mean to write 'Save'"
  ],
  "a handler that returns a plain value": [
    route(`calls: { Save, Who: () => "me" }`),
    '"me"',
    "'string' is not assignable to type 'Effect<string"
  ],
  "an async handler with a wrong output": [
    route("calls: { Save, Who: async () => 1 }"),
    "1 }",
    "'number' is not assignable to type 'string'"
  ],
  "an undeclared error": [
    route("calls: { Save, Who: () => Effect.fail(new Muted()) }"),
    "Effect.fail",
    "'Muted' is not assignable to type 'HubOrActorError'"
  ],
  "handlers that were written for another user": [
    `const calls = { Save, Who: async (_, { user }) => user.role } satisfies Route.Handlers<typeof App, Route.Context<{ role: string }>>
    ${route("authenticate, calls")}`,
    "calls })",
    "Property 'role' is missing in type 'User'"
  ],
  "a middleware that forgets next": [
    using("({ method }, next) => Effect.log(method)"),
    "use",
    "'void' is not assignable to type 'Result'"
  ],
  "a middleware that refuses with another error": [
    using("({ key }, next) => (key === undefined ? next : Effect.fail(new Muted()))"),
    "use",
    "'RequestDenied'"
  ],
  "an async middleware": [using("async (_, next) => next"), "use", "'Promise<Effect<Result"],
  "a generic middleware whose own services cannot be read": [
    `const generic = <A, E, R>(_: unknown, next: Effect.Effect<A, E, R>) => Effect.andThen(Db, next)
    const served: Route.Route<Db | Tenant> = ${using("generic")}`,
    "served",
    "Give it the type Route.Middleware"
  ],
  "a rate limit by the whole user": [
    route("authenticate, rateLimit: { by: ({ user }) => user, perSecond: 1 }, calls: { Save, Who }"),
    "rateLimit",
    "'User' is not assignable to type 'string | number | undefined'"
  ],
  "parts with different calls of one name": [
    `Contract.merge("all", [App, Contract.make("more", { calls: { Who: Call.make() } })])`,
    "[App",
    "Two parts have different calls named Who"
  ]
}

it("infers each correct route", () => {
  const messages = compile(Object.values(right).map((source) => prelude + source))
  for (const [index, name] of Object.keys(right).entries()) expect.soft(messages[index], name).toEqual([])
})

it("gives one error for each mistake in a route, at the mistake", () => {
  const errors = diagnose(Object.values(wrong).map(([source]) => prelude + source))
  for (const [index, [name, [, at, says]]] of Object.entries(wrong).entries()) {
    const found = errors[index].map(({ message, rest }) => ({ at: rest.slice(0, at.length), message }))
    expect.soft(found, name).toEqual([{ at, message: expect.stringContaining(says) }])
  }
})
