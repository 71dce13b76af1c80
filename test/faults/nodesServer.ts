// One node of the many-node fault tests. Its argument is its `NodeSettings`, as JSON.
import { randomUUID } from "node:crypto"
import { setTimeout as sleep } from "node:timers/promises"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actors, type Self } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { RedisHub } from "weft/redis"
import { Route, Server } from "weft/server"
import { type Counting, Plain, Resumable } from "./jobsContract.ts"
import { Counter, Feed, recentOf, Spread, Steps, Unpublished } from "./nodesContract.ts"

export interface NodeSettings {
  readonly node: string
  readonly databaseUrl: string
  /** Where it listens for other nodes. They dial the same port of 127.0.0.1, which is a relay's. */
  readonly listenHost: string
  readonly port: number
  /** Without it, the hub is in the database. */
  readonly redis: RedisHub.Options | RedisHub.SentinelOptions | RedisHub.ClusterOptions | undefined
}

const { node, databaseUrl, listenHost, port, redis }: NodeSettings = JSON.parse(process.argv[2])
// On a busy machine a short lease may lapse by itself, which is only one more fault.
const lease = process.env.WEFT_DEFAULT_LEASES ? undefined : "3 seconds"
// Nor may a slow turn of such a machine fail a publish.
const timeout = lease && "30 seconds"

const add = Effect.fnUntraced(function* (self: Self<typeof Counter, number, unknown>) {
  const step = { total: self.state + 1, node }
  yield* self.set(step.total)
  yield* self.publish(Steps, self.key, step)
  return step
})

const counters = Actors.layer(Counter, {
  state: Schema.Int,
  initial: () => 0,
  on: {
    Add: (_, self) => add(self),
    Tick: (_, self) => Effect.andThen(add(self), self.setAlarm("tick", 100).Tick()),
    Stop: (_, self) => self.cancelAlarm("tick"),
    Read: (_, self) => Effect.succeed({ total: self.state, node })
  },
  views: { recent: recentOf }
})

async function* run({ count }: { readonly count: number }, job: Omit<Jobs.Running<Counting>, "emit">) {
  const name = `${node}/${randomUUID().slice(0, 8)}`
  for (let number = job.emitted.length + 1; number <= count; number++) {
    await sleep(200)
    yield { number, attempt: job.attempt, run: name }
  }
  return name
}

const jobs = [
  Jobs.layer(Plain, { run, lease, maxRunningPerUser: Infinity }),
  Jobs.layer(Resumable, { run, lease, maxRunningPerUser: Infinity, resumable: true, maxAttempts: Infinity })
] as const

const main = Effect.gen(function* () {
  const route = Route.contract("/", Spread, {
    calls: { Say: ({ key, text }) => Effect.mapError(Hub.publish(Feed, key, text), () => new Unpublished()) },
    topics: { steps: "public", feed: "public" },
    actors: { Counter: "public" },
    jobs: { Plain: "public", Resumable: "public" }
  })
  const server = yield* Server.make({ port: 0, routes: [route] })
  yield* Console.log(`Listening on ${server.port}`)
  return yield* Effect.never
})

const hubLayer = () => {
  const options = { presenceLease: lease, timeout } as const
  if (redis === undefined) return Hub.layerPostgres({ url: databaseUrl, ...options })
  if ("url" in redis) return RedisHub.layer({ ...redis, ...options })
  if ("name" in redis) return RedisHub.layerSentinel({ ...redis, ...options })
  return RedisHub.layerCluster({ ...redis, ...options })
}

const services = Layer.provideMerge(Layer.mergeAll(counters, ...jobs), [
  hubLayer(),
  ActorCluster.layer({
    url: databaseUrl,
    listenHost,
    port,
    secret: "what only the nodes of this test know",
    lease,
    routeTimeout: lease && "2 minutes"
  })
])

main.pipe(Effect.scoped, Effect.provide(services), NodeRuntime.runMain)
