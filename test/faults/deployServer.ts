// Arguments: the release to run, the URLs of Redis and PostgreSQL, and this node's port in the cluster.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { DeadLetters } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { RedisHub } from "weft/redis"
import { Route, Server } from "weft/server"
import { Shop } from "./deployContract.ts"
import { programOf, type Release } from "./deployPrograms.ts"

const [release, redisUrl, databaseUrl, port] = process.argv.slice(2)

const main = Effect.gen(function* () {
  const letters = Effect.map(Effect.orDie(DeadLetters.list()), (all) => all.map(({ message }) => message))
  const route = Route.contract("/", Shop, {
    calls: { DeadLetters: () => letters },
    actors: { Till: "public", Auditor: "public" },
    jobs: { Ticks: "public" }
  })
  const server = yield* Server.make({ port: 0, routes: [route] })
  yield* Console.log(`Listening on ${server.port}`)
  return yield* Effect.never
})

const services = Layer.provideMerge(programOf(release as Release), [
  RedisHub.layer({ url: redisUrl, timeout: "30 seconds" }),
  ActorCluster.layer({ url: databaseUrl, port: Number(port), lease: "3 seconds", timeout: "1 minute" })
])

main.pipe(Effect.scoped, Effect.provide(services), NodeRuntime.runMain)
