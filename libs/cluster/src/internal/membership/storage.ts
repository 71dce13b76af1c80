// The storage in which effect/cluster keeps its nodes and their leases. It is effect/cluster's own SQL storage, with
// three things added: checks before the node joins, periodic checks afterwards, and a deadline on requests.
import { PersistenceError } from "effect/cluster/ClusterError"
import { RunnerStorage } from "effect/cluster/RunnerStorage"
import * as SqlRunnerStorage from "effect/cluster/SqlRunnerStorage"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as SqlClient from "effect/sql/SqlClient"
import { abandonAt, answeredWithin } from "./deadline.ts"
import { futureLeaseSweeper } from "./futureLeases.ts"
import type { Warn } from "../logging.ts"
import { makePeers } from "./peers.ts"
import type { Security } from "../security/Security.ts"
import { RENEWALS_PER_LEASE, type Settings } from "../settings.ts"
import { prepareTables } from "./tables.ts"

/** Once `gaveUp` completes, requests to release leases count as done. Those leases then expire, as after a crash. */
export const leaseStorage = Effect.fnUntraced(function* (
  settings: Settings,
  security: Security,
  warn: Warn,
  gaveUp: Effect.Effect<void>
) {
  const { prefix, leaseMillis, timeoutMillis } = settings
  const sql = yield* SqlClient.SqlClient
  const peers = makePeers(sql, settings, security, warn)
  yield* answeredWithin(prepareTables(sql, prefix, warn), timeoutMillis)
  yield* peers.checkBeforeJoining
  const built = yield* answeredWithin(Layer.build(SqlRunnerStorage.layerStorage({ prefix })), timeoutMillis)
  const inner = Context.get(built, RunnerStorage)

  // effect/cluster already reports an unreachable database, so a check that fails is just run again later.
  const repeat = (check: Effect.Effect<void, unknown>, millis: number) =>
    answeredWithin(check, timeoutMillis).pipe(
      Effect.catchCause((cause) => Effect.logDebug("A periodic check failed", cause)),
      Effect.andThen(Effect.sleep(millis)),
      Effect.forever,
      Effect.forkScoped
    )
  yield* repeat(futureLeaseSweeper(sql, prefix, leaseMillis), leaseMillis / RENEWALS_PER_LEASE)
  yield* repeat(Effect.andThen(peers.compareClocks, peers.inspect), leaseMillis / 2)

  const bounded = <A>(request: Effect.Effect<A, unknown>): Effect.Effect<A, PersistenceError> =>
    Effect.mapError(answeredWithin(request, timeoutMillis), (cause) => new PersistenceError({ cause }))
  return RunnerStorage.of({
    ...inner,
    getRunners: bounded(inner.getRunners),
    register: (runner, healthy) => bounded(Effect.tap(inner.register(runner, healthy), peers.announce())),
    setRunnerHealth: (address, healthy) => bounded(inner.setRunnerHealth(address, healthy)),
    unregister: (address) => abandonAt(bounded(inner.unregister(address)), gaveUp),
    release: (address, shard) => abandonAt(inner.release(address, shard), gaveUp),
    releaseAll: (address) => abandonAt(inner.releaseAll(address), gaveUp)
  })
})
