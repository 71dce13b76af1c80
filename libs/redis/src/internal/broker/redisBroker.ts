// Implements the hub's `Broker` service on Redis: logs of events, presence, and messages between nodes.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Broker, BrokerError } from "weft/hub"
import { checkMillis } from "#runtime"
import type { CommonOptions, Options } from "../options.ts"
import { newEpoch } from "../connection/CommandQueue.ts"
import { connect } from "../connection/connect.ts"
import { makeControl } from "./control.ts"
import { realClock } from "../connection/Connection.ts"
import { readInParts } from "./readInParts.ts"
import { makeRedisMembers, type RedisMembers } from "./RedisMembers.ts"
import { type Deployment, singleServer } from "../topology/Deployment.ts"
import { LateWrites } from "./LateWrites.ts"
import { makeLogWatcher } from "./LogWatcher.ts"

/** How long Redis remembers a publish's id, in order to drop a duplicate. */
const ID_MILLIS = 10 * 60_000
/** The expiry of a log that has been read but never written. It holds nothing worth keeping for long. */
const UNUSED_MILLIS = 10 * 60_000
/** Stands in for "never", so that every key has an expiry. */
const TEN_YEARS = 10 * 365 * 24 * 60 * 60_000

type ReadReply = [epoch: string, offset: number, oldest: number, from: number, ...events: Array<string>]

/** Formats a duration as a script argument, in whole milliseconds. */
const toTtl = (millis: number): string => `${Math.ceil(Math.min(millis, TEN_YEARS))}`

/** Makes a broker on a single server. */
export const makeRedisBroker = (options: Options) => makeBrokerOn(singleServer(options), options)

export const makeBrokerOn = Effect.fnUntraced(function* (
  deployment: Effect.Effect<Deployment, BrokerError>,
  options: CommonOptions
): Effect.fn.Return<Broker.Broker["Service"], BrokerError, Scope.Scope> {
  const clock = yield* Clock.Clock
  const leaseMillis = Math.min(TEN_YEARS, checkMillis("presenceLease", options.presenceLease ?? "20 seconds"))
  const checkEvery = checkMillis("checkInterval", options.checkInterval ?? "10 seconds")
  // Each check renews a watched key's expiry, so keys must outlive the interval between checks.
  const watchedMillis = 3 * checkEvery
  const unusedMillis = toTtl(Math.max(watchedMillis, UNUSED_MILLIS))
  const quietMillis = Math.max(watchedMillis, checkMillis("positionTtl", options.positionTtl ?? "1 day"))
  const nodes = new Set<RedisMembers>()
  const redis = yield* connect(yield* deployment, options)
  const { commands, topology, scripts, names, timeoutMillis } = redis
  const lateWrites = redis.dialect.failsOver ? new LateWrites(redis, yield* Effect.scope) : undefined
  redis.onRecovery((isAffected) => {
    lateWrites?.report(isAffected)
    for (const node of nodes) node.recover(isAffected)
  })
  const keysOf = (log: Broker.Log): Array<string> => [names.key(log, "head"), names.key(log, "events")]
  const keepOf = (log: Broker.Log): string => toTtl(Math.max(quietMillis, log.history.ttlMillis))
  // Events expire by Redis's clock, which "" selects, so a node with a wrong date cannot expire what others stored. A
  // program that provides its own clock, such as a TestClock, uses that instead.
  const now = (): string => (clock === realClock ? "" : `${Math.floor(clock.currentTimeMillisUnsafe())}`)
  const watcher = makeLogWatcher(redis, Math.min(checkEvery, TEN_YEARS), unusedMillis)
  yield* Effect.addFinalizer(() => Effect.sync(() => watcher.close()))

  const readPart = (log: Broker.Log, range: Broker.Range): Effect.Effect<Broker.Page, BrokerError> =>
    Effect.suspend(() => {
      const [after, limit] = "last" in range ? ["", range.last] : [`${range.after}`, range.limit]
      const args = [after, `${Math.min(limit, 2 ** 31)}`, keepOf(log), now(), unusedMillis]
      const reply = commands.run<ReadReply>(scripts.read, keysOf(log), "", args)
      return Effect.map(reply, ([epoch, offset, oldest, from, ...texts]) => ({
        epoch,
        offset,
        oldest,
        events: texts.map((json, index) => ({ epoch, offset: from + index, json }))
      }))
    })

  return {
    append: (log, json, id) =>
      Effect.suspend(() => {
        // A publish without an id gets a temporary one, so that resending it after a lost reply adds no duplicate.
        const name =
          id === undefined ? `try:${newEpoch()}` : typeof id === "string" ? `id:${id}` : `sender:${id.sender}`
        const { size, ttlMillis } = log.history
        const sequence = typeof id === "object" ? id.sequence : 0
        const idMillis = id === undefined ? 3 * timeoutMillis : ID_MILLIS
        const args = [json, `${size}`, toTtl(ttlMillis), keepOf(log), now(), `${sequence}`, toTtl(idMillis)]
        const keys = [...keysOf(log), names.key(log, name)]
        const channel = names.channel("events", log)
        const reply = commands.run<[string, number]>(scripts.append, keys, channel, args, "same tenure")
        return Effect.map(reply, ([epoch, offset]) => {
          lateWrites?.record(keys[0], channel)
          return { epoch, offset }
        })
      }),
    read: (log, range) => readInParts((part) => readPart(log, part), range, timeoutMillis),
    watch: (log, listener) => watcher.add(names.channel("events", log), names.key(log, "head"), keepOf(log), listener),
    isUp: () => topology.shards.some((shard) => shard.isUp),
    control: Effect.sync(() => makeControl(redis)),
    members: Effect.acquireRelease(
      Effect.sync(() => {
        const node = makeRedisMembers(redis, leaseMillis)
        nodes.add(node)
        return node
      }),
      (node) => Effect.suspend(() => (nodes.delete(node) ? node.close : Effect.void))
    )
  }
})
