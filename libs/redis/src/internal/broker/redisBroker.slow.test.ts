// The Broker suite on each kind of deployment, of Redis and of Valkey. redisBroker.test.ts has the single Redis.
import { Effect } from "effect"
import { afterAll, beforeEach, describe } from "vitest"
import type { BrokerError } from "weft/hub"
import { brokerSuite } from "../../../../../test/support/brokerSuite.ts"
import { requireProgram } from "../../../../../test/support/programs.ts"
import { Redis, type RedisProgram, type Skip } from "../../../../../test/support/redis.ts"
import { RedisCluster, SentinelSet } from "../../../../../test/support/redisSets.ts"
import { cluster } from "../topology/cluster.ts"
import { type Deployment, singleServer } from "../topology/Deployment.ts"
import { sentinel } from "../topology/sentinel.ts"
import { makeBrokerOn } from "./redisBroker.ts"

const suiteOn = <Servers extends { remove(): Promise<void> }>(
  name: string,
  program: RedisProgram,
  start: (context: Skip) => Promise<Servers>,
  deploymentOn: (servers: Servers) => Effect.Effect<Deployment, BrokerError>
) =>
  describe(program, () => {
    let starting: Promise<Servers> | undefined
    beforeEach(async (context) => {
      requireProgram(context, program)
      await (starting ??= start(context))
    })
    afterAll(async () => (await starting)?.remove())
    const started = Effect.promise(() => starting!)
    brokerSuite(name, makeBrokerOn(Effect.flatMap(started, deploymentOn), { timeout: "1 minute" }), { shared: true })
  })

suiteOn(
  "the broker on a single server",
  "valkey-server",
  (context) => Redis.make(context, [], "valkey-server"),
  (server) => singleServer({ url: server.url() })
)

suiteOn(
  "the broker on Sentinel",
  "redis-server",
  (context) => SentinelSet.make(context),
  ({ urls, name }) => sentinel({ urls, name })
)

for (const program of ["redis-server", "valkey-server"] as const) {
  suiteOn(
    "the broker on a cluster of three shards",
    program,
    (context) => RedisCluster.make(context, { program, replicas: false }),
    ({ urls }) => cluster({ urls: urls.slice(0, 1) })
  )
}
