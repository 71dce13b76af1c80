// Starts effect/cluster on this node, and bounds the time that leaving takes. Its ready-made layer for Node is not
// used, because that reads settings from the environment and gives no access to its sockets.
import * as Cause from "effect/Cause"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as RunnerAddress from "effect/cluster/RunnerAddress"
import * as RunnerHealth from "effect/cluster/RunnerHealth"
import * as RunnerServer from "effect/cluster/RunnerServer"
import { RunnerStorage } from "effect/cluster/RunnerStorage"
import * as Sharding from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import * as RpcServer from "effect/rpc/RpcServer"
import * as Scope from "effect/Scope"
import * as SqlClient from "effect/sql/SqlClient"
import { JoinFailed } from "../../errors.ts"
import { countingRunners } from "./attempts.ts"
import { abandonAt } from "./deadline.ts"
import { innermostMessage, type Warn } from "../logging.ts"
import type { Security } from "../security/Security.ts"
import { RENEWALS_PER_LEASE, type Settings } from "../settings.ts"
import { clientProtocol, socketServer } from "./sockets.ts"
import { leaseStorage } from "./storage.ts"

/** effect/cluster sends a failed request again after this long. */
const RESEND_MILLIS = 100

/**
 * Nodes own shards, and each shard holds several buckets. All nodes must agree on the number. Shards are released one
 * by one, so more of them would make a handover slower.
 */
export const SHARDS = 128

const serialization = RpcSerialization.layerSchemaBinary({ maxFrameSize: 256 * 1024 * 1024 })

/** How long a leaving node tries to release its leases, so that other nodes need not wait for them to expire. */
const RELEASE_MILLIS = 4000
/** How long leaving may take in all. */
const LEAVE_MILLIS = 6000

/**
 * Joins the cluster until the scope closes. Whatever is added to the returned `scope` shares the deadline for leaving.
 */
export const startSharding = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  settings: Settings,
  security: Security,
  warn: Warn
) {
  const { host, port, listenHost, leaseMillis } = settings
  const config = ShardingConfig.layer({
    runnerAddress: Option.some(RunnerAddress.make(host, port)),
    shardsPerGroup: SHARDS,
    // Shards are locked with rows, which always expire. An advisory lock whose release timed out would be held for
    // ever.
    shardLockDisableAdvisory: true,
    shardLockExpiration: leaseMillis,
    shardLockRefreshInterval: leaseMillis / RENEWALS_PER_LEASE,
    refreshAssignmentsInterval: 500,
    sendRetryInterval: RESEND_MILLIS,
    // This is also how long effect/cluster waits after it has failed to lock shards, as when the database restarts.
    entityMessagePollInterval: 1000,
    entityTerminationTimeout: 5000,
    simulateRemoteSerialization: false
  })

  const gaveUp = Latch.makeUnsafe()
  const leaveDeadline = Effect.gen(function* () {
    yield* Effect.sleep(RELEASE_MILLIS)
    warn("leaving", "This node could not hand its actors over in time. They move when its lease ends.")
    yield* gaveUp.open
    yield* Effect.sleep(LEAVE_MILLIS - RELEASE_MILLIS)
  })
  const scope = yield* Effect.acquireRelease(Scope.make(), (made, exit) =>
    abandonAt(Effect.uninterruptible(Scope.close(made, exit)), leaveDeadline)
  )
  const leases = Layer.effect(RunnerStorage, leaseStorage(settings, security, warn, gaveUp.await))
  return yield* RunnerServer.layer.pipe(
    Layer.provideMerge(Sharding.layer),
    Layer.provide(RunnerHealth.layerPing),
    Layer.provide(countingRunners),
    Layer.provide(RpcServer.layerProtocolSocketServer),
    Layer.provide([clientProtocol(security, warn), MessageStorage.layerNoop, leases]),
    Layer.provide(socketServer({ host: listenHost, port }, security, warn)),
    Layer.provide([config, serialization, Layer.succeed(SqlClient.SqlClient, sql)]),
    Layer.build,
    Scope.provide(scope),
    Effect.map((context) => ({ sharding: Context.get(context, Sharding.Sharding), scope })),
    Effect.catchCause((cause) => {
      const message = `Cannot join the cluster on port ${port} of ${listenHost}: ${innermostMessage(Cause.squash(cause))}`
      return Effect.fail(new JoinFailed({ message }))
    })
  )
})
