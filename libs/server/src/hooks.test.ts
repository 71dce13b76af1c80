// A route's context, middleware and rate limit, as the real client sees them over sockets.
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Call, Contract } from "weft"
import { ActorStore } from "weft/actors"
import { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { RequestDenied, Route, UpgradeRefused } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { askUpgrade, startServer } from "../../../test/support/server.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../test/support/shelf.ts"

const Api = Contract.make("api", { calls: { Who: Call.make({ output: Schema.String }), Leave: Call.make() } })

const connect = <C extends Contract.Any>(contract: C, url: string, token?: string) =>
  Effect.acquireRelease(
    Effect.sync(() => PromiseClient.make(contract, { url, token })),
    (client) => Effect.sync(client.close)
  )

const failureOf = (call: () => Promise<unknown>) => Effect.promise(() => call().catch((error: unknown) => error))

const test = <E>(name: string, body: () => Generator<Effect.Effect<unknown, E, any>, void, any>) =>
  it.live(name, () => withLogs(() => Effect.scoped(Effect.gen(body)) as Effect.Effect<void, E>))

test("the handshake's value and the client's address reach authenticate and handlers, and close is final", function* () {
  const route = Route.contract("/", Api, {
    handshake: async (request) => {
      if (request.headers["x-banned"] !== undefined) throw new UpgradeRefused({ status: 403 })
      return "acme"
    },
    authenticate: async ({ token, value }) => ({ id: token, user: `${value}/${token}` }),
    calls: {
      Who: async (_, context) => {
        const { user, value, remoteAddress } = { ...context }
        return `${user} ${value} ${remoteAddress}`
      },
      Leave: async (_, { close }) => close("Goodbye. ".repeat(20))
    }
  })
  const { url, port } = yield* startServer({ routes: [route] })
  expect((yield* askUpgrade(port, "/", { "X-Banned": "1" })).status).toBe(403)
  const client = yield* connect(Api, url, "ann")
  expect(yield* Effect.promise(() => client.calls.Who())).toBe("acme/ann acme 127.0.0.1")
  expect(yield* failureOf(() => client.calls.Leave())).toMatchObject({ _tag: "OutcomeUnknown" })
  expect(yield* failureOf(() => client.calls.Who())).toMatchObject({
    reason: "removed",
    message: expect.stringMatching(/^Goodbye/)
  })
})

test("the client sits out a short wait, and shows the sentence of a long one or of a final refusal", function* () {
  const waits = [20, 20, 3_600_000, undefined]
  let requests = 0
  const route = Route.contract("/", Api, {
    use: [
      (_, next) =>
        ++requests === 3 ? next : Effect.fail(new RequestDenied({ reason: "Over quota.", retryAfter: waits.shift() }))
    ],
    calls: { Who: async () => "ann", Leave: async () => {} }
  })
  const client = yield* connect(Api, (yield* startServer({ routes: [route] })).url)
  expect(yield* Effect.promise(() => client.calls.Who())).toBe("ann")
  const refused = { _tag: "RequestRefused", message: "Over quota." }
  const long = { ...refused, reason: "over limit", retryAfterMillis: 3_600_000 }
  expect(yield* failureOf(() => client.calls.Who())).toMatchObject(long)
  expect(yield* failureOf(() => client.calls.Who())).toMatchObject({ ...refused, reason: "forbidden" })
})

test("messages that a rate limit puts off arrive once and in order, and their predictions stay exact", function* () {
  const route = Route.contract("/", Shelves, {
    rateLimit: { by: ({ kind }) => (kind === "message" ? "all" : undefined), perSecond: 40, burst: 6 },
    actors: { Shelf: "public" }
  })
  const services = yield* Layer.build(
    Layer.provideMerge(makeShelves().layer, [Hub.layerMemory, ActorStore.layerMemory])
  )
  const client = yield* connect(Shelves, (yield* Effect.provide(startServer({ routes: [route] }), services)).url)
  const store = client.watch(Shelf, "a", "books", { predict: { Add: (books, added) => [...books, added] } })
  const books = Array.from({ length: 20 }, (_, index) => book(index))
  const shown: Array<unknown> = []
  yield* Effect.promise(async () => {
    await new Promise<void>((resolve) => store.subscribe(({ _tag }) => _tag === "Live" && resolve()))
    const sent = books.map((added) => client.actor(Shelf, "a").Add(added))
    store.subscribe(({ value }) => shown.push(value))
    await Promise.all(sent)
  })
  for (const value of shown) expect(value).toEqual(books)
  expect(store.get().value).toEqual(books)
})

test("a connection's contexts share one request, which can be the key of a WeakMap", function* () {
  const names = new WeakMap<object, string>()
  const route = Route.contract("/", Api, {
    authenticate: ({ token }) => ({ id: token, user: token }),
    onConnect: ({ request, user }) => void names.set(request, user),
    calls: { Who: async (_, { request }) => `${names.get(request)}`, Leave: () => Effect.void }
  })
  const { url } = yield* startServer({ routes: [route] })
  const [ann, bob] = [yield* connect(Api, url, "ann"), yield* connect(Api, url, "bob")]
  const answers = yield* Effect.promise(() => Promise.all([ann, bob, ann].map((client) => client.calls.Who())))
  expect(answers).toEqual(["ann", "bob", "ann"])
})

test("over HTTP, each request passes onConnect and middleware, and the rate limit counts across requests", function* () {
  const seen: Array<string> = []
  const route = Route.contract("/", Api, {
    http: true,
    onConnect: async () => void seen.push("connect"),
    use: [({ method }, next) => (seen.push(method), next)],
    rateLimit: { by: ({ remoteAddress }) => remoteAddress, perSecond: 0.001, burst: 1 },
    calls: { Who: (_, { remoteAddress }) => Effect.succeed(`${remoteAddress}`), Leave: () => Effect.void }
  })
  const { port } = yield* startServer({ routes: [route] })
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "Who" })
  const post = Effect.promise(async () => {
    const headers = { "Content-Type": "application/json" }
    return (await fetch(`http://127.0.0.1:${port}/`, { method: "POST", headers, body })).json()
  })
  expect(yield* post).toMatchObject({ result: "127.0.0.1" })
  expect(yield* post).toMatchObject({ error: { code: -32005, data: { limit: "rateLimit" } } })
  expect(seen).toEqual(["connect", "Who", "connect"])
})
