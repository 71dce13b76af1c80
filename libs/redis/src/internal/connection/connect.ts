// Opens a node's connections to Redis, and ties its commands and subscriptions to the changes of those.
import * as Effect from "effect/Effect"
import { checkMillis, RateLimitedLog } from "#runtime"
import { makeKeyNames } from "../format/KeyNames.ts"
import { makeScripts } from "../format/scripts.ts"
import type { CommonOptions } from "../options.ts"
import type { Deployment } from "../topology/Deployment.ts"
import type { Shard } from "../topology/Shard.ts"
import { Topology } from "../topology/Topology.ts"
import { CommandQueue } from "./CommandQueue.ts"
import { loadDriver } from "./Driver.ts"
import { evictionPolicy } from "./serverChecks.ts"
import { StatusReporter } from "./StatusReporter.ts"
import { Subscriber } from "./Subscriber.ts"
import { unavailable } from "./target.ts"

/** What the parts of a broker need in order to talk to Redis. */
export type Connected = Effect.Success<ReturnType<typeof connect>>

type RecoveryListener = (isAffected: (slot: number) => boolean) => void

const MAX_TIMEOUT_MILLIS = 10 * 60_000

/** Connects, and fails if the first attempt does. No error or log line includes a URL, which may hold a password. */
export const connect = Effect.fnUntraced(function* (deployment: Deployment, options: CommonOptions) {
  const { access, dialect } = deployment
  const names = makeKeyNames(options.prefix ?? "weft", access.database)
  if (options.ca && !access.isTls)
    return yield* unavailable("ca is set, but the URL has no TLS. Begin it with rediss://")
  const timeoutMillis = checkMillis("timeout", options.timeout ?? "5 seconds")
  if (timeoutMillis > MAX_TIMEOUT_MILLIS) {
    throw new RangeError("timeout must be 10 minutes or less, since it is also how a dead connection is noticed.")
  }
  const driver = yield* loadDriver(options.ca, timeoutMillis)
  const scripts = makeScripts(dialect)
  let recover: RecoveryListener | undefined

  const topology: Topology = new Topology({
    locate: yield* deployment.makeLocate(driver),
    pollMillis: deployment.pollMillis,
    driver,
    access,
    dialect,
    names,
    scripts,
    onChange(shard, role, failure) {
      const isServed = (slot: number) => topology.ownerOf(slot) === shard
      if (role === "subscriber") subscriber.resume(isServed)
      if (failure !== undefined) topology.refresh()
      else if (role === "command") {
        commands.resume()
        recover?.(isServed)
      }
      status.onConnection(shard, role, failure)
    },
    onMove(hasMoved, left) {
      commands.resume()
      subscriber.resume(hasMoved)
      // A shard that is still connecting recovers its slots when it is up.
      recover?.((slot) => hasMoved(slot) && topology.ownerOf(slot)?.commands.client !== undefined)
      for (const shard of left) status.onLeft(shard)
    },
    onChannelMoved: (shard, channel) => subscriber.onChannelMoved(shard, channel),
    onLookup: (failure) => status.onLookup(failure)
  })
  const commands = new CommandQueue(topology, timeoutMillis)
  const subscriber = new Subscriber(topology, dialect.isSharded, timeoutMillis)
  const log = new RateLimitedLog(yield* Effect.context())
  const status = new StatusReporter(topology, log, dialect.failsOver, timeoutMillis)
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      subscriber.close()
      topology.close()
      commands.close()
    })
  )
  topology.refresh()
  yield* status.started
  yield* Effect.forEach(topology.shards, warnOfEviction, { concurrency: "unbounded", discard: true })

  /** Sets the function that is told of slots that can be used again, after an outage or on another shard. */
  const onRecovery = (listener: RecoveryListener): void => void (recover = listener)
  return { commands, subscriber, topology, dialect, scripts, names, timeoutMillis, onRecovery }
})

const warnOfEviction = Effect.fnUntraced(function* ({ commands, address }: Shard) {
  // This needs no deadline of its own: a connection that fails its health check is closed, which rejects it.
  const memory = yield* Effect.promise(async () =>
    commands.client?.sendCommand<string>(["INFO", "memory"]).catch(() => "")
  )
  const policy = evictionPolicy(memory ?? "")
  if (policy === undefined) return
  yield* Effect.logWarning(
    `Redis at ${address} evicts keys when it is full (${policy}). Subscribers then get gaps, and a repeated publish ` +
      "can appear twice. Set its maxmemory-policy to noeviction."
  )
})
