// What benchmarks, end-to-end tests and conformance suites talk to. It uses the built package's public API alone.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Config from "effect/Config"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as References from "effect/References"
import * as Stream from "effect/Stream"
import type { Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { FramedServer, Route, Server } from "weft/server"
import { ActorsLive } from "./actors.ts"
import { Board, type Cards, type Line, Lines, Reference, Refused } from "./contract.ts"
import { WriteLive } from "./jobs.ts"

const variable = (name: string) => Effect.map(Config.option(Config.NonEmptyString(name)), Option.getOrUndefined)

const hubLayer = Effect.gen(function* () {
  if ((yield* variable("HUB")) === "sql") {
    const [path, url] = yield* Effect.forEach(["SQLITE_PATH", "DATABASE_URL"], variable)
    if (url !== undefined) return Hub.layerPostgres({ url })
    return path === undefined
      ? yield* Effect.die("HUB=sql needs SQLITE_PATH or DATABASE_URL.")
      : Hub.layerSqlite({ path })
  }
  const [url, cluster] = yield* Effect.forEach(["REDIS_URL", "REDIS_CLUSTER"], variable)
  if (url === undefined && cluster === undefined) return Hub.layerMemory
  const { RedisHub } = yield* Effect.promise(() => import("weft/redis"))
  return cluster === undefined
    ? RedisHub.layer({ url: url! })
    : RedisHub.layerCluster({ urls: cluster.split(",").map((each) => each.trim()) })
})

const storeLayer = Effect.gen(function* () {
  const [path, url, port] = yield* Effect.forEach(["SQLITE_PATH", "DATABASE_URL", "CLUSTER_PORT"], variable)
  if (url === undefined) return path === undefined ? ActorStore.layerMemory : ActorStore.layerSqlite({ path })
  if (port === undefined) return ActorStore.layerPostgres({ url })
  const { ActorCluster } = yield* Effect.promise(() => import("weft/cluster"))
  const secret = (yield* variable("CLUSTER_SECRET"))?.split(",").map((each) => each.trim())
  return ActorCluster.layer({ url, port: Number(port), secret })
})

const inspectorRoutes = Effect.gen(function* () {
  const token = yield* variable("INSPECT_TOKEN")
  if (token === undefined) return []
  const { Inspector } = yield* Effect.promise(() => import("weft/inspector"))
  return [Inspector.route("/inspect", { token })]
})

const ownedBy = (cards: typeof Cards.Type, owner: string) => cards.filter((card) => card.owner === owner)

const main = Effect.gen(function* () {
  const hub = yield* Hub.Hub

  const deflate = yield* Config.Boolean("DEFLATE").pipe(Config.withDefault(false))
  const compression = deflate && { thresholdBytes: 0, binary: true }

  const echo = Route.raw("/", {
    compression,
    handler: (connection) => Stream.runForEach(connection.messages, connection.send)
  })

  const broadcast = Route.raw("/broadcast", {
    compression,
    handler: (connection) =>
      Effect.andThen(
        hub.join("everyone", connection),
        Stream.runForEach(connection.messages, (message) => hub.broadcast("everyone", message))
      )
  })

  const shared = {
    compression,
    // Finite, so that a benchmark pays for the check without ever meeting the limit.
    maxRequestsPerSecond: 1e9,
    discover: true,
    http: true,
    calls: {
      Say: ({ text }: typeof Line.Type) => Effect.succeed({ text, length: text.length }),
      Publish: (line: typeof Line.Type) => Effect.asVoid(hub.publish(Lines, line.room, line)),
      Wait: ({ millis }: { millis: number }) => Effect.sleep(millis),
      Refuse: () => Effect.fail(new Refused()),
      Crash: () => Effect.die(new Error("Crash was called.")),
      Count: ({ to }: { to: number }) => Stream.range(1, to),
      Boards: (page: Call.Input<typeof Reference.calls.Boards>) => Actors.list(Board, page)
    },
    topics: { lines: "public", totals: "public" },
    jobs: { Write: "public" }
  } as const

  const typed = Route.contract("/typed", Reference, {
    ...shared,
    actors: {
      Counter: "public",
      Journal: "public",
      Board: { authorize: "public", views: { mine: { audience: () => "", narrow: ownedBy } } }
    }
  })

  const signedIn = Route.contract("/private", Reference, {
    authenticate: ({ token }) => Effect.succeed({ id: token, user: token }),
    ...shared,
    actors: {
      Counter: "public",
      Journal: "public",
      Board: { authorize: "public", views: { mine: { audience: ({ userId }) => userId, narrow: ownedBy } } }
    }
  })

  const tcpPort = yield* variable("TCP_PORT")
  if (tcpPort !== undefined) {
    const tcp = yield* FramedServer.make({ port: Number(tcpPort), route: typed })
    yield* Console.log(`Serving lines on ${tcp.host}:${tcp.port}`)
  }

  const port = yield* Config.Int("PORT").pipe(Config.withDefault(8080))
  const server = yield* Server.make({ port, routes: [echo, broadcast, typed, signedIn, ...(yield* inspectorRoutes)] })
  yield* Console.log(`Listening on ${server.url}`)
  return yield* Effect.never
})

const services = Layer.provideMerge(Layer.merge(ActorsLive, WriteLive), [
  Layer.unwrap(hubLayer),
  Layer.unwrap(storeLayer)
])

// These messages name the service and its address, and never its password.
const giveUp = ({ message }: { readonly message: string }) =>
  Effect.andThen(
    Console.error(`Cannot start. ${message}`),
    Effect.sync(() => void (process.exitCode = 1))
  )

main.pipe(
  Effect.scoped,
  Effect.provide(services),
  // The whole log goes to stdout, so that anything on stderr is a fault.
  Effect.provideService(References.LogToStderr, false),
  Effect.catchTag(["BrokerError", "StoreError", "JoinFailed"], giveUp),
  NodeRuntime.runMain
)
