// Each case is a small server that differs from a correct one by one mistake. One program compiles them all.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { Route, Server, SignInRefused } from "weft/server"

class Muted extends Schema.TaggedError<Muted>()("Muted", {}) {}
class Banned extends Schema.TaggedError<Banned>()("Banned", {}) {}
class Archive extends Context.Service<Archive, { size: number }>()("Archive") {}
class Rooms extends Context.Service<Rooms, { open: boolean }>()("Rooms") {}

const Lines = Topic.make("lines", { event: Schema.String })
const News = Topic.make("news", { event: Schema.Number })
const Draft = Schema.Struct({ text: Schema.String })
const Chat = Contract.make("chat", {
  calls: {
    Say: Call.make({ input: Draft, output: Schema.Struct({ length: Schema.Number }), error: Muted }),
    Post: Call.make({ input: Draft, output: Schema.Literals(["sent", "held"]), error: Muted }),
    Count: Call.make({ output: Schema.Number }),
    Ping: Call.make()
  },
  topics: [Lines, News]
})

const chat = Route.contract("/chat", Chat, {
  maxPendingCalls: 8,
  calls: {
    Say: ({ text }) => Effect.succeed({ length: text.length }),
    Post: Effect.fnUntraced(function* ({ text }, { connectionId }) {
      if (text === connectionId) return yield* new Muted()
      yield* Effect.addFinalizer(() => Effect.void)
      return "sent" as const
    }),
    Count: () => Archive.useSync((archive) => archive.size),
    Ping: () => Effect.void
  },
  topics: { news: "public", lines: { authorize: (key) => Rooms.useSync(({ open }) => open && key !== "") } }
})

const plain = Route.contract("/plain", Contract.make("plain", { calls: { Ping: Call.make() } }), {
  calls: { Ping: () => Effect.void }
})
Effect.runFork(Layer.launch(Server.layer({ port: 0, routes: [plain] })))

class Users extends Context.Service<Users, { name: string }>()("Users") {}
class Names extends Context.Service<Names, { suffix: string }>()("Names") {}
class Feed extends Context.Service<Feed, { first: number }>()("Feed") {}
const Here = Topic.make("here", { event: Schema.String, presence: Schema.Struct({ name: Schema.String }) })
const Club = Contract.make("club", {
  calls: { Who: Call.make({ output: Schema.String }), Follow: Call.stream({ output: Schema.Number, error: Muted }) },
  topics: [Here, News]
})
const club = Route.contract("/club/:id", Club, {
  authenticate: ({ token, params }) =>
    Effect.gen(function* () {
      if (token === params.id) return yield* new SignInRefused()
      return token === "" ? undefined : { id: token, user: yield* Users }
    }),
  calls: {
    Who: (_, { user, userId }) => Effect.succeed(user.name + userId),
    Follow: (_) => Stream.fromEffect(Feed.useSync(({ first }) => first))
  },
  topics: {
    news: { authorize: (key, { user }) => key === user.name },
    here: { authorize: "public", presence: (_, { key, user }) => Names.useSync(({ suffix }) => ({ name: user.name + key + suffix })) }
  }
})

const annotated = Route.contract("/", Contract.make("a", { calls: { Who: Club.calls.Who } }), {
  authenticate: ({ token }: Route.Credentials) => Effect.succeed({ id: token, user: { name: token } }),
  calls: {
    Who: Effect.fnUntraced(function* (_, { user }) {
      return yield* Effect.succeed(user.name)
    })
  }
})

const server = Server.layer({ port: 0, routes: [chat, plain, club, annotated] }).pipe(
  Layer.provide(Layer.succeed(Users, { name: "" })),
  Layer.provide(Layer.succeed(Names, { suffix: "" })),
  Layer.provide(Layer.succeed(Feed, { first: 1 })),
  Layer.provide(Layer.succeed(Archive, { size: 1 })),
  Layer.provide(Layer.succeed(Rooms, { open: true })),
  Layer.provide(Hub.layerMemory)
)
Effect.runFork(Layer.launch(server))
`

const mistakes = [
  {
    name: "a user without authenticate",
    from: "{ connectionId }",
    to: "{ connectionId, user }",
    says: "Property 'user' does not exist"
  },
  {
    name: "a field that the user lacks",
    from: "user.name + userId",
    to: "user.age + userId",
    says: "Property 'age' does not exist"
  },
  { name: "an identity without an id", from: "id: token, ", to: "", says: "Property 'id' is missing" },
  {
    name: "a wrong presence value",
    // A rule is a union, and the compiler walks through it.
    long: true,
    from: "user.name + key + suffix",
    to: "1",
    says: "'number' is not assignable to type 'string'"
  },
  {
    name: "a wrong item",
    from: "({ first }) => first",
    to: "() => true",
    says: "'boolean' is not assignable to type 'number'"
  },
  {
    name: "an Effect for a stream call",
    from: "Follow: (_) => Stream.fromEffect",
    to: "Follow: (_) => ",
    says: "Stream<number, "
  },
  ...Object.entries({ authenticate: "Users", "a presence rule": "Names", "a stream": "Feed" }).map(
    ([who, service]) => ({
      name: `a missing service of ${who}`,
      from: new RegExp(`Layer.provide.Layer.succeed.${service}.*`),
      to: "",
      says: `'${service}' is not assignable to type 'never'`
    })
  ),
  { name: "a missing handler", from: /Count: \(\) =>.*/, to: "", says: "Property 'Count' is missing" },
  {
    name: "a wrong output",
    from: "length: text.length",
    to: "length: text",
    says: /'length'[^]*'string' is not assignable to type 'number'/
  },
  {
    name: "a field that the input lacks",
    from: "Say: ({ text })",
    to: "Say: ({ text, room })",
    says: "Property 'room' does not exist"
  },
  {
    name: "an undeclared error",
    from: "new Muted()",
    to: "new Banned()",
    says: "'Banned' is not assignable to type 'Muted'"
  },
  {
    name: "an error from a call without any",
    from: "Ping: () => Effect.void",
    to: "Ping: () => Effect.fail(new Banned())",
    says: "'Banned' is not assignable to type 'HubOrActorError'"
  },
  {
    name: "a handler's missing service",
    from: /Layer.provide\(Layer.succeed\(Archive.*/,
    to: "",
    says: "'Archive' is not assignable to type 'never'"
  },
  {
    name: "a rule's missing service",
    from: /Layer.provide\(Layer.succeed\(Rooms.*/,
    to: "",
    says: "'Rooms' is not assignable to type 'never'"
  },
  {
    name: "a missing hub",
    from: "Layer.provide(Hub.layerMemory)",
    to: "",
    says: "'Hub' is not assignable to type 'never'"
  },
  { name: "a topic without an access rule", from: 'news: "public", ', to: "", says: "Property 'news' is missing" },
  { name: "no access rules at all", from: /topics: \{ news.*/, to: "", says: "Property 'topics' is missing" },
  {
    name: "a misspelt option",
    from: "maxPendingCalls",
    to: "maxPendingCall",
    says: "Did you mean to write 'maxPendingCalls'"
  }
]

const sources = [correct, ...mistakes.map(({ from, to }) => correct.replace(from, to))]
const messages = compile(sources)

it("a correct server compiles without annotations", () => {
  expect(messages[0]).toEqual([])
})

it.each(mistakes)("$name fails to compile, with one message that names the culprit", (mistake) => {
  const [first = "It compiled.", ...others] = messages[mistakes.indexOf(mistake) + 1]
  expect(first).toMatch(mistake.says)
  expect(others).toEqual([])
  expect(first).not.toMatch(/NoInfer|Inferred/)
  if ("long" in mistake) return
  expect(first.split("\n").length).toBeLessThanOrEqual(8)
  expect(first.length).toBeLessThan(1200)
})
