// Decides when a node's start has succeeded or failed, and from then on logs outages and changes of primary.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { BrokerError } from "weft/hub"
import { monotonicMillis, type RateLimitedLog } from "#runtime"
import type { Role, Shard } from "../topology/Shard.ts"
import type { Topology } from "../topology/Topology.ts"
import { realClock } from "./Connection.ts"
import { unavailable } from "./target.ts"

/** Errors from a Redis that is running, and will serve once it has loaded its data, finished a script or failed over. */
const NOT_READY = /: (LOADING|BUSY) |is being replaced/
/** Errors from a primary that has just failed or been replaced, when a Sentinel or the cluster has not noticed yet. */
const REPLACED = /ECONNREFUSED|ECONNRESET|EHOSTUNREACH|closed unexpectedly|is a replica/

export class StatusReporter {
  private readonly outcome = Deferred.makeUnsafe<void, BrokerError>()
  readonly started: Effect.Effect<void, BrokerError> = Deferred.await(this.outcome)
  private hasStarted = false
  private readonly startBy: number
  /** The connections whose loss has been logged. */
  private readonly lost = new WeakSet<object>()
  private isLookupFailing = false
  private readonly topology: Topology
  private readonly log: RateLimitedLog
  private readonly failsOver: boolean

  constructor(topology: Topology, log: RateLimitedLog, failsOver: boolean, timeoutMillis: number) {
    this.topology = topology
    this.log = log
    this.failsOver = failsOver
    this.startBy = monotonicMillis(realClock) + timeoutMillis
  }

  onConnection(shard: Shard, role: Role, failure?: BrokerError): void {
    if (!this.hasStarted) return this.judgeStart(failure, this.failsOver && REPLACED.test(failure?.detail ?? ""))
    const connection = role === "command" ? shard.commands : shard.subscriber
    const label = `The ${role} connection`
    if (failure === undefined) {
      if (this.lost.delete(connection)) {
        this.log.write("returns of Redis", "Info", `${label} to Redis at ${shard.address} is back.`, {})
      }
    } else if (!this.lost.has(connection)) {
      this.lost.add(connection)
      this.log.write("losses of Redis", "Warn", `${label} is lost, and will be tried again. ${failure.detail}`, {})
    }
  }

  onLookup(failure?: BrokerError): void {
    if (!this.hasStarted) {
      if (failure !== undefined || this.topology.isWhole) return this.judgeStart(failure, false)
      return this.judgeStart(
        unavailable("some slots of the Redis Cluster have no shard. Run redis-cli --cluster check"),
        true
      )
    }
    // A failover that is under way is logged when it ends.
    if (failure !== undefined && NOT_READY.test(failure.detail)) return
    if (failure !== undefined && !this.isLookupFailing) {
      const text = `The primaries of Redis could not be looked up, so the node stays with those it knows. ${failure.detail}`
      this.log.write("lookups of Redis", "Warn", text, {})
    }
    this.isLookupFailing = failure !== undefined
  }

  onLeft(shard: Shard): void {
    if (!this.hasStarted) return
    const now = this.topology.shards.map(({ address }) => address).join(", ")
    this.log.write(
      "failovers of Redis",
      "Info",
      `Redis at ${shard.address} is no longer a primary. In use: ${now}.`,
      {}
    )
  }

  /** The start fails at the first failure, except that one which should pass by itself is given until the timeout. */
  private judgeStart(failure: BrokerError | undefined, mayPass: boolean): void {
    const { topology } = this
    if (failure === undefined) {
      if (!topology.isWhole || !topology.shards.every((shard) => shard.isUp)) return
      this.hasStarted = Deferred.doneUnsafe(this.outcome, Effect.void)
    } else if ((mayPass || NOT_READY.test(failure.detail)) && monotonicMillis(realClock) < this.startBy) {
      topology.refresh()
    } else Deferred.doneUnsafe(this.outcome, Effect.fail(failure))
  }
}
