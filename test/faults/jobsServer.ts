// Arguments: the port to listen on, and then either an SQLite file, or the URLs of PostgreSQL and Redis and this node's
// port in the cluster.
import { randomUUID } from "node:crypto"
import { setTimeout as sleep } from "node:timers/promises"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Actors, ActorStore } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { RedisHub } from "weft/redis"
import { Route, Server } from "weft/server"
import { Counters, type Counting, Owner, Plain, Resumable, Tolds } from "./jobsContract.ts"

const [port, database, redisUrl, clusterPort] = process.argv.slice(2)

/** Every eighth item is long, so that the items of even a short job are spread over its state and several pages. */
async function* run({ count }: { readonly count: number }, job: Omit<Jobs.Running<Counting>, "emit">) {
  const name = `${process.pid}/${randomUUID().slice(0, 8)}`
  for (let number = job.emitted.length + 1; number <= count; number++) {
    await sleep(25)
    yield { number, attempt: job.attempt, run: name.padEnd(number % 8 === 0 ? 300 : 0) }
  }
  return name
}

const options = { run, lease: "2 seconds", maxRunningPerUser: Infinity } as const

const owners = Actors.layer(Owner, {
  state: Tolds,
  initial: () => [],
  on: {
    Begin: ({ isResumable, key, count }, self) =>
      Jobs.startOnCommit(self, isResumable ? Resumable : Plain, key, { count }, { onEnd: "Ended" }),
    Ended: ({ key, end }, self) => self.set([...self.state, { key, status: end.status }]),
    Read: (_, self) => Effect.succeed(self.state)
  }
})

const route = Route.contract("/", Counters, {
  http: true,
  jobs: { Plain: "public", Resumable: "public" },
  actors: { Owner: "public" }
})

const main = Effect.gen(function* () {
  yield* Server.make({ port: Number(port), routes: [route], shutdownTimeout: "1 second" })
  yield* Console.log(`Listening as ${process.pid}`)
  return yield* Effect.never
})

const services =
  redisUrl === undefined
    ? Layer.merge(Hub.layerMemory, ActorStore.layerSqlite({ path: database, synchronous: "normal" }))
    : Layer.merge(
        RedisHub.layer({ url: redisUrl }),
        ActorCluster.layer({ url: database, port: Number(clusterPort), lease: "3 seconds", timeout: "3 seconds" })
      )

const jobs = [
  Jobs.layer(Plain, options),
  Jobs.layer(Resumable, { ...options, resumable: true, maxAttempts: Infinity })
] as const

main.pipe(
  Effect.scoped,
  Effect.provide(Layer.provideMerge(Layer.mergeAll(owners, ...jobs), services)),
  NodeRuntime.runMain
)
