import { Effect, Fiber, Latch, Layer, Schema, Stream } from "effect"
import { expect, it, onTestFinished, vi } from "vitest"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { PromiseClient, type Transport } from "weft/client"
import { Hub } from "weft/hub"
import { RequestDenied, Route, Server, UpgradeRefused } from "weft/server"
import { Socket } from "weft/socket"

class Locked extends Schema.TaggedError<Locked>()("Locked", {}) {}
const Notes = Schema.Array(Schema.Struct({ owner: Schema.String, at: Schema.Date }))
const Board = Actor.make("Board", { Add: Call.make({ output: Schema.Int }) }, { views: { notes: Notes } })
const News = Topic.make("news", { event: Schema.String, history: { size: 10 } })
const App = Contract.make("app", {
  calls: {
    Who: Call.make({ output: Schema.String }),
    Fail: Call.make({ error: Locked }),
    Wait: Call.make(),
    Count: Call.stream({ input: Schema.Struct({ to: Schema.Int }), output: Schema.Int })
  },
  topics: [News],
  actors: [Actor.expose(Board, ["Add"], { views: ["notes"] })]
})
const layer = Actors.layer(Board, {
  state: Notes,
  initial: () => [],
  on: {
    Add: (_, self) =>
      Effect.map(self.set([...self.state, { owner: self.caller!.id, at: new Date(0) }]), () => self.state.length)
  },
  views: { notes: (notes) => notes }
}).pipe(Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory]))

const ann = { id: "ann", user: { team: "red" } }
const bob = { id: "bob", user: { team: "blue" } }

/** `seen.open` counts the connections whose scope is open, and `seen.waiting` the running `Wait` calls. */
const start = async (limits: { readonly maxConnections?: number; readonly shutdownTimeout?: number } = {}) => {
  const seen = { open: 0, waiting: 0, tokens: [] as Array<string>, methods: [] as Array<string> }
  const gate = Latch.makeUnsafe()
  const counted = (name: "open" | "waiting") =>
    Effect.acquireRelease(
      Effect.sync(() => seen[name]++),
      () => Effect.sync(() => seen[name]--)
    )
  const route = Route.contract("/teams/:team", App, {
    handshake: ({ headers }) =>
      headers["x-banned"] === undefined ? counted("open") : Effect.fail(new UpgradeRefused({ status: 403 })),
    authenticate: ({ token }) => Effect.sync(() => (seen.tokens.push(token), { id: token, user: { team: "red" } })),
    use: [
      ({ method, userId }, next) => {
        seen.methods.push(method)
        return userId === "eve" ? Effect.fail(new RequestDenied({ reason: "Not eve." })) : next
      }
    ],
    rateLimit: { by: ({ userId }) => (userId === "busy" ? userId : undefined), perSecond: 0.01, burst: 2 },
    calls: {
      Who: (_, { userId, user, params, remoteAddress }) =>
        Effect.succeed(`${userId} ${user.team} ${params.team} ${remoteAddress}`),
      Fail: () => Effect.fail(new Locked()),
      Wait: () => Effect.andThen(counted("waiting"), gate.await),
      Count: ({ to }) => Stream.range(1, to)
    },
    topics: { news: { authorize: (key, { user }) => key === user.team } },
    actors: {
      Board: {
        authorize: (key) => key !== "locked",
        views: {
          notes: { audience: ({ userId }) => userId, narrow: (notes, id) => notes.filter(({ owner }) => owner === id) }
        }
      }
    }
  })
  const server = await Server.start({ port: 0, routes: [route], layer, ...limits })
  onTestFinished(() => (gate.openUnsafe(), server.stop()))
  const as = (identity: Route.Identity<{ team: string }> | undefined, options?: Server.LocalOptions) =>
    server.clientFor(route, identity, { path: "/teams/7", ...options })
  const connect = (token: string, transport: Transport.Transport = Socket.transport()) => {
    const client = PromiseClient.make(App, { url: `${server.url}/teams/7`, token, transport })
    onTestFinished(client.close)
    return client
  }
  return { server, route, seen, gate, as, connect, allClosed: () => vi.waitFor(() => expect(seen.open).toBe(0)) }
}

it("calls as the given user, through the middleware and the rules, and asks authenticate nothing", async () => {
  const { server, as, seen, allClosed } = await start()
  const headers = { authorization: "Bearer root" }
  expect(await as(bob, { remoteAddress: "192.0.2.1", headers }).calls.Who()).toBe("bob blue 7 192.0.2.1")
  await expect(as(ann).calls.Fail()).rejects.toEqual(new Locked())
  await expect(as({ ...ann, id: "eve" }).calls.Who()).rejects.toMatchObject({
    reason: "forbidden",
    message: "Not eve."
  })
  await expect(as(ann).actor(Board, "locked").Add()).rejects.toMatchObject({ reason: "forbidden" })
  await server.run(Hub.publish(News, "red", "hello"))
  expect((await as(ann).history(News, "red")).events).toMatchObject([{ value: "hello" }])
  await expect(as(bob).history(News, "red")).rejects.toMatchObject({ reason: "forbidden" })
  expect(seen.methods.slice(0, 3)).toEqual(["Who", "Fail", "Who"])
  expect(seen.tokens).toEqual([])
  await allClosed()
})

it("fails at once for nobody, for an expired identity and for a client that the handshake refuses", async () => {
  const { as, seen, allClosed } = await start()
  const refused = (message: string) => ({ reason: "refused", message: expect.stringContaining(message) })
  const nobody = as(undefined, { headers: { authorization: "Bearer root" } })
  await expect(nobody.calls.Who()).rejects.toMatchObject(refused("token"))
  await expect(as({ ...ann, expiresAt: 1 }).calls.Who()).rejects.toMatchObject(refused("expired"))
  await expect(as(ann, { headers: { "x-banned": "1" } }).calls.Who()).rejects.toMatchObject(refused("403"))
  expect(seen.methods).toEqual([])
  await allClosed()
})

it("says what is wrong with a route, a path or an identity", async () => {
  const { server, route, as } = await start()
  const other = Route.contract("/teams/:team", Contract.make("other", {}), {})
  expect(() => server.clientFor(other, undefined)).toThrow("does not serve that route")
  expect(() =>
    server.clientFor(
      Route.raw("/raw", () => Effect.void),
      undefined
    )
  ).toThrow("raw route")
  expect(() => server.clientFor(route, ann)).toThrow("has parameters")
  expect(() => as(ann, { path: "/elsewhere" })).toThrow("does not match")
  expect(() => as("a token" as never)).toThrow("{ id, user }")
})

it("shares the route's rate limit with the user's sockets", async () => {
  const { as, connect } = await start()
  const local = as({ ...ann, id: "busy" })
  await connect("busy").calls.Who()
  await local.calls.Who()
  await expect(local.calls.Who(undefined, { timeout: 50 })).rejects.toMatchObject({ reason: "over limit" })
})

it("gives a snapshot that is narrowed for the user, and that the server does not send that user again", async () => {
  const { as, connect, allClosed } = await start()
  expect(await as(ann).actor(Board, "b").Add(undefined, { once: "1" })).toBe(1)
  expect(await as(ann).actor(Board, "b").Add(undefined, { once: "1" })).toBe(1)
  await as(bob).actor(Board, "b").Add()
  const initial = await as(ann).snapshot(Board, "b", "notes")
  expect(initial.value).toEqual([{ owner: "ann", at: new Date(0) }])
  await expect(as(ann).snapshot(Board, "locked", "notes")).rejects.toMatchObject({ reason: "forbidden" })
  await allClosed()

  const received: Array<unknown> = []
  const recording: Transport.Transport = (request, listener) =>
    Socket.transport()(request, { ...listener, message: (data) => (received.push(data), listener.message(data)) })
  const store = connect("ann", recording).watch(Board, "b", "notes", { initial })
  await vi.waitFor(() => expect(store.get()).toMatchObject({ _tag: "Live", value: initial.value }))
  expect(received.join()).not.toContain("owner")
})

it("closes its connection however a stream or a call ends", async () => {
  const { as, seen, allClosed } = await start()
  const { calls } = as(ann)
  expect(await Array.fromAsync(calls.Count({ to: 100 }))).toHaveLength(100)
  for await (const count of calls.Count({ to: 1e9 })) if (count === 3) break
  await expect(Array.fromAsync(calls.Count({ to: 0.5 }))).rejects.toMatchObject({ reason: "invalid input" })
  await expect(calls.Who(undefined, { timeout: -1 })).rejects.toThrow("timeout")
  const aborting = new AbortController()
  const waiting = calls.Wait(undefined, aborting)
  await vi.waitFor(() => expect(seen).toMatchObject({ open: 1, waiting: 1 }))
  aborting.abort(new Error("left"))
  await expect(waiting).rejects.toThrow("left")
  await allClosed()
  expect(seen.waiting).toBe(0)
})

it("works as Effects and Streams, which an interruption cancels", async () => {
  const { server, route, seen, allClosed } = await start()
  const client = Server.clientFor(route, ann, { path: "/teams/7" })
  expect(await server.run(Effect.flip(client.calls.Fail()))).toEqual(new Locked())
  expect(await server.run(Stream.runCollect(Stream.take(client.calls.Count({ to: 1e9 }), 2)))).toEqual([1, 2])
  await server.run(client.actor(Board, "b").Add())
  expect((await server.run(client.snapshot(Board, "b", "notes"))).value).toHaveLength(1)
  const fiber = await server.run(Effect.forkDetach(client.calls.Wait()))
  await vi.waitFor(() => expect(seen.waiting).toBe(1))
  await server.run(Fiber.interrupt(fiber))
  await allClosed()
  expect(seen.waiting).toBe(0)
})

it("is not listed as a connection, and works while the server is full", async () => {
  const { server, as, connect, seen } = await start({ maxConnections: 1 })
  await connect("bob").calls.Who()
  void as(ann).calls.Wait()
  await vi.waitFor(() => expect(seen.waiting).toBe(1))
  expect(await server.run(server.connections())).toHaveLength(1)
})

it("serves while sockets drain, finishes its own calls, and then fails at once", async () => {
  const { server, as, connect, seen, gate } = await start()
  const waits = [connect("bob").calls.Wait(), as(ann).calls.Wait()]
  await vi.waitFor(() => expect(seen.waiting).toBe(2))
  const stopped = server.stop()
  await vi.waitFor(async () => expect(await server.run(server.ready)).toBe(false))
  expect(await as(ann).calls.Who()).toContain("ann")
  gate.openUnsafe()
  await Promise.all([...waits, stopped])
  await expect(as(ann).calls.Who()).rejects.toMatchObject({ _tag: "ClientStopped" })
})

it("is cut off when the sockets have used up shutdownTimeout", async () => {
  const { server, as, connect, seen } = await start({ shutdownTimeout: 100 })
  const waits = Promise.allSettled([connect("bob").calls.Wait(), as(ann).calls.Wait()])
  await vi.waitFor(() => expect(seen.waiting).toBe(2))
  await server.stop()
  expect(await waits).toMatchObject([{ reason: { _tag: "OutcomeUnknown" } }, { reason: { _tag: "OutcomeUnknown" } }])
  await vi.waitFor(() => expect(seen.waiting).toBe(0))
})
