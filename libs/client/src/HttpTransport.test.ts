// What is particular to the client over HTTP, against real servers. test/e2e/client.test.ts has the rest.
import { expect, it } from "@effect/vitest"
import { Effect, Latch, Layer, Schema, type Scope, Stream } from "effect"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client, type ClientOptions, type HttpOptions, HttpTransport } from "weft/client"
import { Hub } from "weft/hub"
import { RequestDenied, Route, SignInRefused } from "weft/server"
import { counts } from "#hub"
import { withLogs } from "../../../test/support/logs.ts"
import { NodeProcess } from "../../../test/support/process.ts"
import { startRelay } from "../../../test/support/relay.ts"
import { brief, read, Room, start } from "../../../test/support/scriptedServer.ts"
import { startServer } from "../../../test/support/server.ts"

const Kept = Topic.make("kept", { event: Schema.Finite, history: { size: 10_000 } })
const Unkept = Topic.make("unkept", { event: Schema.Finite, history: { size: 0 } })
const Text = Schema.Struct({ text: Schema.String })
const views = { text: Schema.Struct({ text: Schema.String, bulk: Schema.String }), constant: Schema.String }
const Note = Actor.make("Note", { Set: Call.make({ input: Text }) }, { views })
const App = Contract.make("app", {
  calls: {
    Who: Call.make({ output: Schema.String }),
    Hang: Call.make({ concurrent: true }),
    Leave: Call.make(),
    Endless: Call.stream({ output: Schema.String })
  },
  topics: [Kept, Unkept, Room],
  actors: [Actor.expose(Note, ["Set"], { views: ["text", "constant"] })]
})

const BULK = "x".repeat(50_000)

const notes = Actors.layer(Note, {
  state: Schema.String,
  initial: () => "",
  on: { Set: ({ text }, self) => self.set(text) },
  views: { text: (text) => ({ text, bulk: BULK }), constant: () => BULK }
})

const services = () => Layer.provideMerge(notes, [Hub.layerMemory, ActorStore.layerMemory])

const test = (name: string, body: () => Generator<Effect.Effect<unknown, unknown, Services>, void>) =>
  it.live(name, () => withLogs(() => Effect.gen(body).pipe(Effect.scoped, Effect.provide(services()))))

type Services = Layer.Success<ReturnType<typeof services>> | Scope.Scope

const until = (check: () => unknown) => ({
  is: (expected: unknown) => Effect.promise(() => expect.poll(check, { interval: 5 }).toEqual(expected))
})

const noSubscribers = Hub.Hub.use((hub) => until(() => counts(hub).subscribers).is(0))

/** A token is a user's name, and optionally how many milliseconds it lasts. */
const serve = Effect.fnUntraced(function* (
  limits: {
    maxBatchRequests?: number
    maxRequestsPerSecond?: number
    maxRequestBurst?: number
    beatInterval?: number
    use?: ReadonlyArray<Route.Middleware>
  } = {}
) {
  const state = { runs: 0, items: 0, refused: new Set<string>(), mayLeave: Latch.makeUnsafe() }
  const route = Route.contract("/", App, {
    ...limits,
    http: true,
    tokenCookie: "session",
    authenticate: ({ token = "" }: { readonly token?: string | undefined }) => {
      const [id, millis = 3_600_000] = token.split("-")
      if (state.refused.has(token)) return Effect.fail(new SignInRefused({ reason: "It has expired." }))
      return Effect.succeed({ id, user: token, expiresAt: Date.now() + Number(millis) })
    },
    calls: {
      Who: (_, { user }) => Effect.sync(() => (state.runs++, user)),
      Hang: () =>
        Effect.andThen(
          Effect.sync(() => state.runs++),
          Effect.never
        ),
      Leave: () => Effect.andThen(Hub.revoke(Kept, "k"), state.mayLeave.await),
      Endless: () => Stream.fromEffectRepeat(Effect.sync(() => (state.items++, BULK)))
    },
    topics: { kept: "public", unkept: "public", room: "public" },
    actors: { Note: "public" }
  })
  const server = yield* startServer({ routes: [route] })
  return { state, server, url: `http://127.0.0.1:${server.port}/` }
})

/** A client whose requests are recorded. While `gate.closed` is pending, its first event stream receives nothing. */
const connect = Effect.fnUntraced(function* (options: ClientOptions, http: HttpOptions = {}) {
  const posts: Array<{ readonly body: string; readonly headers: Headers; received: number; hasEnded: boolean }> = []
  const isEventStream = ({ body }: { readonly body: string }) => /rpc\.subscribe|"mode":"tags"/.test(body)
  const gate = { closed: Promise.resolve() }
  const recording: HttpOptions["fetch"] = async (url, init) => {
    const post = { body: init.body as string, headers: new Headers(init.headers), received: 0, hasEnded: false }
    posts.push(post)
    const response = await (http.fetch ?? fetch)(url, init)
    const count = new TransformStream<Uint8Array, Uint8Array>({
      async transform(bytes, next) {
        if (post === posts.find(isEventStream)) await gate.closed
        post.received += bytes.length
        next.enqueue(bytes)
      },
      flush: () => void (post.hasEnded = true)
    })
    return new Response(response.body?.pipeThrough(count), response)
  }
  const transport = HttpTransport.make({ ...http, fetch: recording })
  const client = yield* Client.make(App, { token: "ada", maxDelay: 10, transport, ...options })
  const closeGate = () => {
    const { promise, resolve } = Promise.withResolvers<void>()
    gate.closed = promise
    return resolve
  }
  return { client, posts, streams: () => posts.filter(isEventStream).length, closeGate }
})

test("sends one POST for a call, with the token, the user's headers or a cookie", function* () {
  const { url } = yield* serve()
  const { client, posts } = yield* connect({ url }, { headers: async () => ({ "x-tenant": "acme" }) })
  expect([yield* client.calls.Who(), yield* client.calls.Who()]).toEqual(["ada", "ada"])
  expect(posts.map(({ headers }) => headers.get("x-tenant"))).toEqual(["acme", "acme"])
  expect([client.status.get(), client.connectionId]).toEqual([{ _tag: "Connected", transport: "http" }, undefined])
  const byCookie = yield* connect({ url, token: undefined }, { headers: { cookie: "session=bo" } })
  expect(yield* byCookie.client.calls.Who()).toBe("bo")
})

test("lets a script exit without closing its client, even if the server is down", function* () {
  const { url, server } = yield* serve()
  const script = `import { Call, Contract } from "weft"
    import { HttpTransport, PromiseClient } from "weft/client"
    import * as Schema from "effect/Schema"
    const App = Contract.make("app", { calls: { Who: Call.make({ output: Schema.String }) } })
    const options = { url: "${url}", token: () => "ada", transport: HttpTransport.make() }
    const who = PromiseClient.make(App, options).calls.Who(undefined, { timeout: Number(process.env.TIMEOUT) })
    console.log(await who.catch(({ _tag }) => _tag))`
  const run = Effect.fnUntraced(function* (TIMEOUT: string) {
    const child = new NodeProcess(["--input-type=module", "--eval", script], { TIMEOUT })
    yield* Effect.addFinalizer(() => Effect.promise(() => child.stop()))
    return [yield* Effect.promise(() => child.exited), child.output]
  })
  expect(yield* run("600000")).toEqual([0, "ada\n"])
  yield* server.stop
  expect(yield* run("1000")).toEqual([0, "NotStarted\n"])
})

test("fetches a new token after a 401, and stops only if that is refused too", function* () {
  const { url, state } = yield* serve()
  let token = "ada"
  const { client } = yield* connect({ url, token: () => token })
  const hanging = yield* start(client.calls.Hang())
  yield* until(() => state.runs).is(1)
  state.refused.add(token)
  token = "ada-60000"
  expect([yield* client.calls.Who(), hanging.outcome]).toEqual([token, "pending"])
  state.refused.add(token)
  expect(yield* Effect.flip(client.calls.Who())).toMatchObject({ _tag: "ClientStopped", reason: "refused" })
})

test("moves the event stream to each new token before the last expires, and stops when the user is removed", function* () {
  const { url } = yield* serve()
  let tokens = 0
  const { client, posts } = yield* connect({ url, token: () => (tokens++ === 0 ? "ada-4000" : "ada") })
  const reader = yield* read(client.subscribe(Kept, "k"))
  yield* until(() => posts.map(({ headers, received }) => received > 0 && headers.get("authorization"))).is([
    "Bearer ada-4000",
    "Bearer ada"
  ])
  yield* Hub.publish(Kept, "k", 0)
  yield* until(() => brief(reader.items)).is(["live 0", 1])
  yield* Hub.disconnect("ada")
  yield* until(() => client.status.get()).is(expect.objectContaining({ _tag: "Stopped", reason: "removed" }))
})

test("sends a call again only if it is known not to have started", function* () {
  const { url, state } = yield* serve()
  const answers: Array<() => Response> = []
  const proxy: HttpOptions["fetch"] = async (url, init) => answers.shift()?.() ?? fetch(url, init)
  const { client } = yield* connect({ url }, { fetch: proxy })
  const outcome = (answer: () => Response) => {
    answers.push(answer)
    return Effect.catch(client.calls.Who(), (error) => Effect.succeed(error._tag))
  }
  const busy = { jsonrpc: "2.0", id: null, error: { code: -32006, message: "Busy.", data: { retryAfterMillis: 1 } } }
  expect(yield* outcome(() => Response.json(busy, { status: 503 }))).toBe("ada")
  expect(yield* outcome(() => new Response("Slow down", { status: 429 }))).toBe("ada")
  expect(yield* outcome(() => new Response("Too large", { status: 413 }))).toBe("RequestRefused")
  for (const status of [200, 502, 503, 504]) {
    expect(yield* outcome(() => new Response("<html>", { status }))).toBe("OutcomeUnknown")
    expect(yield* client.calls.Who()).toBe("ada")
  }
  expect(state.runs).toBe(6)
})

test("runs a call once if its POST is sent twice, as a browser does when a reused connection breaks", function* () {
  const { url, state } = yield* serve()
  const twice: HttpOptions["fetch"] = async (url, init) => (await (await fetch(url, init)).text(), fetch(url, init))
  const { client } = yield* connect({ url }, { fetch: twice })
  expect([(yield* Effect.flip(client.calls.Who()))._tag, state.runs]).toEqual(["OutcomeUnknown", 1])
})

test("stops reading a stream call while its reader does, so that the handler waits", function* () {
  const { url, state } = yield* serve()
  const { client } = yield* connect({ url, streamCredit: 2 })
  const pull = yield* Stream.toPull(client.calls.Endless())
  let taken = (yield* pull).length
  // The handler has stopped once three round trips in a row see no new item.
  for (let quiet = 0, before = -1; quiet < 3; before = state.items, yield* client.calls.Who()) {
    quiet = state.items === before ? quiet + 1 : 0
    expect(state.items * BULK.length).toBeLessThan(50e6)
  }
  for (const goal = state.items + 50; taken < goal;) taken += (yield* pull).length
})

test("opens one stream for subscriptions that are made together, and none once all have ended", function* () {
  const { url } = yield* serve()
  const { client, streams } = yield* connect({ url })
  const readers = yield* Effect.forEach(["a", "b", "c", "d"], (key) => read(client.subscribe(Kept, key)))
  yield* until(() => readers.flatMap(({ items }) => items).length).is(4)
  expect(streams()).toBe(1)
  for (const reader of readers) reader.stop()
  yield* noSubscribers
  expect(client.connectionId).toBeUndefined()
})

test("stays connected when its only subscription is revoked during a call", function* () {
  const { url, state } = yield* serve()
  const { client, posts } = yield* connect({ url })
  const reader = yield* read(client.subscribe(Kept, "k"))
  yield* until(() => reader.items.length).is(1)
  yield* Effect.forkScoped(Effect.andThen(until(() => posts[0].hasEnded).is(true), state.mayLeave.open))
  yield* client.calls.Leave()
  yield* client.calls.Who()
  // A client that had lost its connection would have sent a hello by itself before the last call.
  expect(posts.map(({ body }) => JSON.parse(body).at(-1).method)).toEqual(["rpc.subscribe", "Leave", "Who"])
})

for (const topic of [Kept, Unkept]) {
  test(`loses and repeats no event of the topic "${topic.name}" when a new stream overtakes the old`, function* () {
    const { url } = yield* serve()
    const { client, posts, closeGate } = yield* connect({ url })
    const { items } = yield* read(client.subscribe(topic, "k"))
    yield* until(() => items.length).is(1)
    const openGate = closeGate()
    yield* Effect.replicateEffect(Hub.publish(topic, "k", 0), 2)
    const other = yield* read(client.subscribe(Kept, "other"))
    yield* until(() => posts[1]?.received > 0).is(true)
    yield* Hub.publish(topic, "k", 0)
    openGate()
    yield* until(() => other.items.length).is(1)
    yield* Hub.publish(topic, "k", 0)
    yield* until(() => brief(items)).is(["live 0", 1, 2, 3, 4])
  })
}

test("is never absent while its presence changes, and never sees itself twice", function* () {
  const { url } = yield* serve()
  const [ada, bo] = [(yield* connect({ url })).client, (yield* connect({ url, token: "bo" })).client]
  const own = yield* read(ada.subscribe(Room, "k"))
  yield* ada.track(Room, "k", { name: "0" })
  const theirs = yield* read(bo.subscribe(Room, "k"))
  for (const name of ["1", "2", "3"]) yield* ada.track(Room, "k", { name })
  expect(yield* Effect.flip(ada.track(Room, "k", { name: "x".repeat(2000) }))).toMatchObject({ reason: "over limit" })
  yield* until(() => [brief(own.items).at(-1), brief(theirs.items).at(-1)]).is(["here 3", "here 3"])
  const sizes = ({ items }: typeof own) =>
    items.flatMap((item) => (item._tag === "Presence" ? item.members.length : []))
  expect([Math.max(...sizes(own)), Math.min(...sizes(theirs))]).toEqual([1, 1])
})

test("fails only the new subscription when the batch has grown too long", function* () {
  const { url } = yield* serve({ maxBatchRequests: 2 })
  const { client } = yield* connect({ url })
  const first = yield* read(client.subscribe(Kept, "a"))
  yield* until(() => first.items.length).is(1)
  expect(yield* Effect.flip(Stream.runDrain(client.subscribe(Kept, "b")))).toMatchObject({ limit: "maxBatchRequests" })
  yield* Hub.publish(Kept, "a", 0)
  yield* until(() => brief(first.items)).is(["live 0", 1])
})

test("replaces its stream before the lease ends, and the server ends the stream of a client that has vanished", function* () {
  const { server } = yield* serve({ beatInterval: 250 })
  const relay = yield* startRelay(server.port)
  const { client, streams } = yield* connect({ url: `http://127.0.0.1:${relay.port}/` })
  const { items, stop } = yield* read(client.subscribe(Kept, "k"))
  yield* until(() => streams() > 2).is(true)
  expect(brief(items)).toEqual(["live 0"])
  yield* Effect.promise(() => relay.silence())
  stop()
  yield* noSubscribers
})

const watchNote = Effect.fnUntraced(function* (client: Client.Client<typeof App>) {
  const [text, constant] = [yield* client.watch(Note, "n", "text"), yield* client.watch(Note, "n", "constant")]
  yield* until(() => [text.get()._tag, constant.get()._tag]).is(["Live", "Live"])
  return text
})

test("reads its writes without fetching a value again, whether or not they change it", function* () {
  const { client, posts } = yield* connect({ url: (yield* serve()).url })
  yield* client.actor(Note, "n").Set({ text: "first" })
  const store = yield* watchNote(client)
  const received = () => posts.reduce((sum, post) => sum + post.received, 0)
  const before = received()
  for (const text of ["a", "a", "b"]) {
    yield* client.actor(Note, "n").Set({ text })
    expect(store.get().value?.text).toBe(text)
  }
  yield* read(client.subscribe(Kept, "k"))
  yield* client.calls.Who()
  expect(received() - before).toBeLessThan(BULK.length / 5)
})

test("gets its messages through a rate limit that has room for one request at a time", function* () {
  const { client } = yield* connect({ url: (yield* serve({ maxRequestsPerSecond: 20, maxRequestBurst: 1 })).url })
  const store = yield* client.watch(Note, "n", "text")
  yield* until(() => store.get()._tag).is("Live")
  for (const text of ["a", "b"]) yield* client.actor(Note, "n").Set({ text })
  yield* until(() => store.get().value?.text).is("b")
})

test("gets its messages through a middleware that has room for one request in each POST", function* () {
  const seen = new WeakSet<object>()
  const onePerPost: Route.Middleware = ({ request }, next) => {
    if (seen.has(request)) return Effect.fail(new RequestDenied({ reason: "Not now.", retryAfter: 1 }))
    seen.add(request)
    return next
  }
  const { client } = yield* connect({ url: (yield* serve({ use: [onePerPost] })).url })
  const store = yield* client.watch(Note, "n", "text")
  yield* until(() => store.get()._tag).is("Live")
  yield* client.actor(Note, "n").Set({ text: "a" }, { timeout: "3 seconds" })
  expect(store.get().value?.text).toBe("a")
})

test("reads its writes through a new stream when their patches do not come", function* () {
  const { client, closeGate } = yield* connect({ url: (yield* serve()).url })
  const store = yield* watchNote(client)
  closeGate()
  yield* client.actor(Note, "n").Set({ text: "a" })
  expect(store.get()).toMatchObject({ _tag: "Live", value: { text: "a" } })
})

test("shows no older value after a write that restores the one that it has", function* () {
  const { client, closeGate, streams } = yield* connect({ url: (yield* serve()).url })
  yield* client.actor(Note, "n").Set({ text: "mine" })
  const store = yield* watchNote(client)
  const seen = new Set<string | undefined>()
  store.subscribe(({ value }) => seen.add(value?.text))
  const openGate = closeGate()
  yield* Actors.ask(Note, "n").Set({ text: "theirs" })
  yield* client.actor(Note, "n").Set({ text: "mine" })
  expect(streams()).toBe(1)
  openGate()
  const { revision } = yield* Actors.snapshot(Note, "n", "text")
  yield* until(() => store.get()).is(expect.objectContaining({ _tag: "Live", revision }))
  expect([...seen]).toEqual(["mine"])
})
