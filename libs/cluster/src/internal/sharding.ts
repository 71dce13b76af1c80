// Starts effect/cluster. Its ready-made Node layer reads settings from the environment, and gives no hold on its sockets.
import * as Cause from "effect/Cause"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as RunnerAddress from "effect/cluster/RunnerAddress"
import * as RunnerHealth from "effect/cluster/RunnerHealth"
import * as Runners from "effect/cluster/Runners"
import * as Sharding from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as SocketRunner from "effect/cluster/SocketRunner"
import * as SqlRunnerStorage from "effect/cluster/SqlRunnerStorage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import type * as Scope from "effect/Scope"
import * as SqlClient from "effect/sql/SqlClient"
import { checkMillis } from "#runtime"
import type { Options } from "../ActorCluster.ts"
import { JoinFailed } from "../errors.ts"
import { deepest } from "./logging.ts"
import { dialler, listener } from "./sockets.ts"

/** effect/cluster waits this long before it sends a request again, which it does without saying so. */
export const RESEND_MILLIS = 100

/** Every node must agree on this. Locks are released one by one, so more shards make a handoff slower. */
export const SHARDS = 128

const serialization = RpcSerialization.layerSchemaBinary({ maxFrameSize: 256 * 1024 * 1024 })

export const startSharding = (
  sql: SqlClient.SqlClient,
  options: Options
): Effect.Effect<Sharding.Sharding["Service"], JoinFailed, Scope.Scope> => {
  const { port, host = "127.0.0.1", listenHost = host, prefix = "weft_" } = options
  if (!Number.isInteger(port) || port < 1 || port > 65_535)
    throw new RangeError(`port is ${port}. Use a whole number from 1 to 65535.`)
  // Node would take an empty one to mean every interface.
  if (host === "" || listenHost === "")
    throw new RangeError("host or listenHost is empty. Name an address, or leave it out.")
  if (host === "0.0.0.0" || host === "::")
    throw new RangeError(
      `host is ${host}, which other nodes cannot dial. Give this node's own address, and set listenHost.`
    )
  const lease = checkMillis("lease", options.lease ?? "10 seconds")
  if (lease < 1000 || lease === Infinity)
    throw new RangeError(`lease is ${lease} ms. Use a finite time of a second or more.`)
  const config = ShardingConfig.layer({
    runnerAddress: Option.some(RunnerAddress.make(host, port)),
    shardsPerGroup: SHARDS,
    // An advisory lock whose release timed out would stay with its session for good. A row always expires.
    shardLockDisableAdvisory: true,
    shardLockExpiration: lease,
    shardLockRefreshInterval: lease / 5,
    refreshAssignmentsInterval: 500,
    sendRetryInterval: RESEND_MILLIS,
    // Also how long it rests after failing to take locks, as when the database restarts.
    entityMessagePollInterval: 1000,
    entityTerminationTimeout: 5000,
    simulateRemoteSerialization: false
  })
  return SocketRunner.layer.pipe(
    Layer.provide(Layer.provide(RunnerHealth.layerPing, Runners.layerRpc)),
    Layer.provide([dialler, MessageStorage.layerNoop, SqlRunnerStorage.layerWith({ prefix: `${prefix}cluster` })]),
    Layer.provide(listener(listenHost, port)),
    Layer.provide([config, serialization, Layer.succeed(SqlClient.SqlClient, sql)]),
    Layer.build,
    Effect.map(Context.get(Sharding.Sharding)),
    Effect.catchCause((cause) => {
      const message = `Cannot join the cluster on port ${port} of ${listenHost}: ${deepest(Cause.squash(cause))}`
      return Effect.fail(new JoinFailed({ message }))
    })
  )
}
