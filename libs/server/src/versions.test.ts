import { describe, expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, AsyncApi, Call, Contract, Job, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client, HttpTransport, PromiseClient, type Transport } from "weft/client"
import { FramedClient } from "weft/framing"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { loadView } from "weft/react"
import { FramedServer, Route, Server } from "weft/server"
import { Socket } from "weft/socket"
import { z } from "zod"
import { withLogs } from "../../../test/support/logs.ts"
import { connectWs, startServer } from "../../../test/support/server.ts"

const News = Topic.make("news", { event: Schema.String })
const Amount = Schema.Struct({ n: Schema.Int })
const Tally = Actor.make("Tally", { Add: Call.make({ input: Amount }) }, { views: { total: Schema.Int } })
const Chore = Job.make("Chore")
const Rate = Call.make({ input: z.object({ stars: z.record(z.string(), z.object({ count: z.literal([1, 2]) })) }) })
const members = {
  calls: { Ping: Call.make(), Rate },
  topics: [News],
  actors: [Actor.expose(Tally, ["Add"], { views: ["total"] })],
  jobs: [Chore]
}
const at = (version: number | undefined) => Contract.make("app", { ...members, version })

const services = Layer.mergeAll(
  Actors.layer(Tally, {
    state: Schema.Int,
    initial: () => 0,
    on: { Add: () => Effect.void },
    views: { total: (n) => n }
  }),
  Jobs.layer(Chore, { run: () => Effect.void })
).pipe(Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory]))

const routeOf = (version: number | undefined, minVersion: number | undefined, onPing = () => {}) =>
  Route.contract("/", at(version), {
    minVersion,
    http: true,
    discover: true,
    calls: { Ping: () => Effect.sync(onPing), Rate: () => Effect.void },
    topics: { news: "public" },
    actors: { Tally: "public" },
    jobs: { Chore: "public" }
  })

type AnyRoute = ReturnType<typeof routeOf>

const serve = (route: AnyRoute) => startServer({ routes: [route], operations: "manual" })

const blocked: Transport.Transport = (_, listener) => {
  queueMicrotask(() => listener.close({ code: 1006, reason: "Blocked.", clean: false }))
  return { send() {}, close() {}, drop() {}, queuedBytes: 0, native: undefined }
}

const transports = {
  WebSocket: (route: AnyRoute) => Effect.map(serve(route), ({ url }) => ({ url, transport: Socket.transport() })),
  HTTP: (route: AnyRoute) => Effect.map(serve(route), ({ url }) => ({ url, transport: HttpTransport.make() })),
  "HTTP as a fallback": (route: AnyRoute) =>
    Effect.map(serve(route), ({ url }) => ({ url, transport: HttpTransport.fallback({ webSocket: blocked }) })),
  TCP: (route: AnyRoute) =>
    Effect.map(FramedServer.make({ port: 0, route }), ({ port }) => FramedClient.connect({ port }))
}

const outdated = { _tag: "ClientStopped", reason: "outdated", message: expect.stringContaining("needs 2 or later") }

const quietly = <A, E, R>(test: Effect.Effect<A, E, R>) => withLogs(() => Effect.provide(Effect.scoped(test), services))

describe.each(Object.entries(transports))("over %s", (_, start) => {
  it.live.each([1, undefined])("a client of version %s stops as outdated, and nothing of it runs", (version) =>
    Effect.gen(function* () {
      let pings = 0
      const client = yield* Client.make(at(version), yield* start(routeOf(3, 2, () => pings++)))
      const store = yield* client.watch(Tally, "a", "total")
      const work: Array<Effect.Effect<unknown, unknown>> = [
        client.calls.Ping(),
        client.calls.Ping(),
        client.actor(Tally, "a").Add({ n: 1 }),
        client.job(Chore, "a").start(),
        Stream.runDrain(client.subscribe(News, "a"))
      ]
      const errors = yield* Effect.forEach(work, Effect.flip, { concurrency: "unbounded" })
      expect(errors).toMatchObject(work.map(() => outdated))
      expect(store.get()).toMatchObject({ _tag: "Failed", error: outdated })
      expect(client.status.get()).toMatchObject({ ...outdated, _tag: "Stopped" })
      expect(yield* Effect.flip(client.calls.Ping())).toMatchObject(outdated)
      expect(pings).toBe(0)
    }).pipe(quietly)
  )

  it.live("an outdated client that only calls stops too", () =>
    Effect.gen(function* () {
      const client = yield* Client.make(at(1), yield* start(routeOf(2, 2)))
      expect(yield* Effect.flip(client.calls.Ping())).toMatchObject(outdated)
    }).pipe(quietly)
  )

  it.live("a client of the minimum is served, and so is one that is newer than the server", () =>
    Effect.gen(function* () {
      const options = yield* start(routeOf(3, 2))
      for (const version of [2, 4]) {
        const client = yield* Client.make(at(version), options)
        expect(yield* Effect.orDie(client.calls.Ping())).toBeUndefined()
        expect(yield* Stream.runCollect(Stream.take(client.subscribe(News, "a"), 1))).toMatchObject([
          { _tag: "Subscribed" }
        ])
      }
    }).pipe(quietly)
  )
})

it.live.each(["WebSocket", "HTTP"] as const)("over %s, a deploy stops an open client at its next connection", (name) =>
  Effect.gen(function* () {
    const before = yield* serve(routeOf(1, undefined))
    let { url } = before
    const transport = name === "HTTP" ? HttpTransport.make() : Socket.transport()
    const client = PromiseClient.make(at(1), { url: () => url, transport, minDelay: 1 })
    yield* Effect.addFinalizer(() => Effect.sync(client.close))
    const store = client.watch(Tally, "a", "total")
    yield* Effect.promise(() => expect.poll(() => store.get()._tag).toBe("Live"))
    url = (yield* serve(routeOf(2, 2))).url
    yield* before.stop
    yield* Effect.promise(() => expect.poll(store.get).toMatchObject({ _tag: "Failed", error: outdated }))
    expect(client.status.get()).toMatchObject({ _tag: "Stopped", reason: "outdated" })
  }).pipe(quietly)
)

const request = (method: string, params?: object, id: number | undefined = 1) =>
  JSON.stringify({ jsonrpc: "2.0", id, method, params })

it.live("an outdated connection is logged and counted once, and a crowd of them cannot flood the log", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const server = yield* serve(routeOf(3, 2))
      for (let count = 0; count < 12; count++) {
        const { socket, next } = yield* connectWs(server.url)
        for (const text of [request("rpc.hello", { version: 1, token: "secret" }), request("Ping")]) {
          socket.send(text)
          expect(JSON.parse(String(yield* next)).error).toMatchObject({ code: -32003, data: { minVersion: 2 } })
        }
      }
      expect(yield* server.metrics).toContain("\nweft_outdated_clients_total 12\n")
      expect(logs).toHaveLength(10)
      expect(logs[0]).toMatchObject({
        level: "Warn",
        text: "An outdated client was turned away.",
        annotations: { contract: "app", version: 1, minVersion: 2 }
      })
      expect(JSON.stringify(logs)).not.toContain("secret")
    }).pipe(Effect.scoped, Effect.provide(services))
  )
)

it.live("invalid params are logged by their fields, with nothing that the client chose", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const { socket, next } = yield* connectWs((yield* serve(routeOf(3, undefined))).url)
      const requests = [
        request("rpc.hello", { version: 2 }),
        request("Rate", { stars: { "secret@example.com": { count: "secret" } } }),
        request("Tally.Add", { key: "secret", input: { n: "secret" } }),
        request("rpc.subscribe", { topic: "news", key: 7 }),
        request("rpc.credit", { id: 1, items: "secret" })
      ]
      for (const text of requests) {
        socket.send(text)
        yield* next
      }
      expect(logs.map(({ text, annotations }) => [text, annotations.fields, annotations.version])).toEqual([
        ["Rate was sent invalid params.", "params.stars.*.count", 2],
        ["Tally.Add was sent invalid params.", "params.input.n", 2],
        ["rpc.subscribe was sent invalid params.", "params.key", 2],
        ["rpc.credit was sent invalid params.", "params.items", 2]
      ])
      expect(JSON.stringify(logs)).not.toContain("secret")
    }).pipe(Effect.scoped, Effect.provide(services))
  )
)

it.live("any client may fetch the document, which has both versions", () =>
  Effect.gen(function* () {
    const { socket, next } = yield* connectWs((yield* serve(routeOf(3, 2))).url)
    socket.send(request("rpc.discover"))
    const { result } = JSON.parse(String(yield* next))
    expect(result).toMatchObject({ info: { version: "3" }, "x-weft": { version: 3, minVersion: 2 } })
    expect(result).toEqual(AsyncApi.make(at(3), { minVersion: 2 }))
  }).pipe(quietly)
)

it.live("clientFor has its route's version, and loadView can be given one", () =>
  Effect.gen(function* () {
    const route = routeOf(2, 2)
    const server = yield* Server.make({ port: 0, routes: [route] })
    const snapshot = Server.clientFor(route, undefined).snapshot(Tally, "a", "total")
    expect(yield* Effect.provideService(snapshot, Server.Server, server)).toMatchObject({ value: 0 })
    const load = (version?: number) =>
      loadView({ url: server.url, transport: Socket.transport(), version }, Tally, "a", "total")
    yield* Effect.promise(() => expect(load(2)).resolves.toMatchObject({ value: 0 }))
    yield* Effect.promise(() => expect(load()).rejects.toMatchObject(outdated))
  }).pipe(quietly)
)

it.live.each([
  { version: 1, minVersion: 2, text: "Give the contract a version of 2 or more" },
  { version: undefined, minVersion: 1, text: "Give the contract a version of 1 or more" },
  { version: 2, minVersion: 1.5, text: "minVersion must be a whole number" }
])("a route of version $version with minVersion $minVersion does not start", ({ version, minVersion, text }) =>
  Effect.gen(function* () {
    const defect = yield* Effect.catchDefect(
      Effect.suspend(() => serve(routeOf(version, minVersion))),
      Effect.succeed
    )
    expect(defect).toMatchObject({ message: expect.stringContaining(text) })
  }).pipe(quietly)
)

it("a version is a whole number, and a merged contract needs its own", () => {
  for (const version of [1.5, -1, NaN, "2"])
    expect(() => at(version as number)).toThrow("version must be a whole number")
  expect(() => Contract.merge("whole", [at(2)])).toThrow('its part "app" has a version')
  expect(Contract.merge("whole", [at(2)], { version: 5 }).version).toBe(5)
})
