// Starts effect/cluster. Its ready-made Node layer reads settings from the environment, and gives no hold on its sockets.
import * as Cause from "effect/Cause"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as RunnerAddress from "effect/cluster/RunnerAddress"
import * as RunnerHealth from "effect/cluster/RunnerHealth"
import * as Runners from "effect/cluster/Runners"
import * as Sharding from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as SocketRunner from "effect/cluster/SocketRunner"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import * as Scope from "effect/Scope"
import * as SqlClient from "effect/sql/SqlClient"
import { JoinFailed } from "../errors.ts"
import { abandonAt } from "./deadline.ts"
import { deepest, type Warn } from "./logging.ts"
import { RENEWALS_PER_LEASE, type Settings } from "./settings.ts"
import { dialler, listener } from "./sockets.ts"
import { storage } from "./storage.ts"

/** effect/cluster waits this long before it sends a request again, which it does without saying so. */
export const RESEND_MILLIS = 100

/** Every node must agree on this. Locks are released one by one, so more shards make a handoff slower. */
export const SHARDS = 128

const serialization = RpcSerialization.layerSchemaBinary({ maxFrameSize: 256 * 1024 * 1024 })

/** How long a node that leaves tries to hand its leases back. */
const HANDBACK_MILLIS = 4000
/** How long leaving may take in all. */
const LEAVE_MILLIS = 6000

/** Joins the cluster until the scope closes. What is put in the returned `scope` closes within the deadline of leaving. */
export const startSharding: (
  sql: SqlClient.SqlClient,
  settings: Settings,
  warn: Warn
) => Effect.Effect<{ sharding: Sharding.Sharding["Service"]; scope: Scope.Scope }, JoinFailed, Scope.Scope> =
  Effect.fnUntraced(function* (sql, settings, warn) {
    const { host, port, listenHost, leaseMillis } = settings
    const config = ShardingConfig.layer({
      runnerAddress: Option.some(RunnerAddress.make(host, port)),
      shardsPerGroup: SHARDS,
      // An advisory lock whose release timed out would stay with its session for good. A row always expires.
      shardLockDisableAdvisory: true,
      shardLockExpiration: leaseMillis,
      shardLockRefreshInterval: leaseMillis / RENEWALS_PER_LEASE,
      refreshAssignmentsInterval: 500,
      sendRetryInterval: RESEND_MILLIS,
      // Also how long it rests after failing to take locks, as when the database restarts.
      entityMessagePollInterval: 1000,
      entityTerminationTimeout: 5000,
      simulateRemoteSerialization: false
    })

    const gaveUp = Latch.makeUnsafe()
    const overdue = Effect.gen(function* () {
      yield* Effect.sleep(HANDBACK_MILLIS)
      warn("leaving", "This node could not hand its actors over in time. They move when its lease ends.")
      yield* gaveUp.open
      yield* Effect.sleep(LEAVE_MILLIS - HANDBACK_MILLIS)
    })
    const scope = yield* Effect.acquireRelease(Scope.make(), (made, exit) =>
      abandonAt(Effect.uninterruptible(Scope.close(made, exit)), overdue)
    )
    const leases = storage(settings, warn, gaveUp.await)
    return yield* SocketRunner.layer.pipe(
      Layer.provide(Layer.provide(RunnerHealth.layerPing, Runners.layerRpc)),
      Layer.provide([dialler, MessageStorage.layerNoop, leases]),
      Layer.provide(listener(listenHost, port)),
      Layer.provide([config, serialization, Layer.succeed(SqlClient.SqlClient, sql)]),
      Layer.build,
      Scope.provide(scope),
      Effect.map((context) => ({ sharding: Context.get(context, Sharding.Sharding), scope })),
      Effect.catchCause((cause) => {
        const message = `Cannot join the cluster on port ${port} of ${listenHost}: ${deepest(Cause.squash(cause))}`
        return Effect.fail(new JoinFailed({ message }))
      })
    )
  })
