import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Broker, BrokerError } from "weft/hub"
import { checkMillis } from "#runtime"
import type { Options } from "../../RedisHub.ts"
import { newEpoch } from "../connection/CommandQueue.ts"
import { connect } from "../connection/connect.ts"
import { makeControl } from "./control.ts"
import { realClock } from "../connection/Connection.ts"
import { readInParts } from "./readInParts.ts"
import { RedisMembers } from "./RedisMembers.ts"
import * as scripts from "../format/scripts.ts"
import { LogWatcher } from "./LogWatcher.ts"

const ID_MILLIS = 10 * 60_000
/** A key that was only looked at holds nothing worth a day. */
const UNUSED_MILLIS = 10 * 60_000
/** Stands in for "never", so that every key has an expiry. */
const TEN_YEARS = 10 * 365 * 24 * 60 * 60_000

const millisArg = (millis: number): string => `${Math.ceil(Math.min(millis, TEN_YEARS))}`

export const makeRedisBroker: (options: Options) => Effect.Effect<Broker.Broker["Service"], BrokerError, Scope.Scope> =
  Effect.fnUntraced(function* (options) {
    const clock = yield* Clock.Clock
    const leaseMillis = Math.min(TEN_YEARS, checkMillis("presenceLease", options.presenceLease ?? "20 seconds"))
    const checkEvery = checkMillis("checkInterval", options.checkInterval ?? "10 seconds")
    // Each check renews a watched key, and must come in time to keep its position.
    const watchedMillis = 3 * checkEvery
    const unusedMillis = millisArg(Math.max(watchedMillis, UNUSED_MILLIS))
    const quietMillis = Math.max(watchedMillis, checkMillis("positionTtl", options.positionTtl ?? "1 day"))
    const nodes = new Set<RedisMembers>()
    const { commands, channels, names, timeoutMillis } = yield* connect(options, () =>
      nodes.forEach((node) => node.recover())
    )
    const keysOf = (log: Broker.Log): Array<string> => [names.key(log, "head"), names.key(log, "events")]
    const keepOf = (log: Broker.Log): string => millisArg(Math.max(quietMillis, log.history.ttlMillis))
    // Ages go by Redis's clock, so that a node with a wrong date cannot expire what others stored. A program that was
    // given a clock of its own, such as a TestClock, goes by that.
    const now = (): string => (clock === realClock ? "" : `${Math.floor(clock.currentTimeMillisUnsafe())}`)
    const watches = yield* Effect.acquireRelease(
      Effect.sync(() => new LogWatcher(commands, channels, Math.min(checkEvery, TEN_YEARS), unusedMillis)),
      (made) => Effect.sync(() => made.close())
    )

    const readPart = (log: Broker.Log, range: Broker.Range): Effect.Effect<Broker.Page, BrokerError> =>
      Effect.suspend(() => {
        const [after, limit] = "last" in range ? ["", range.last] : [`${range.after}`, range.limit]
        const args = [after, `${Math.min(limit, 2 ** 31)}`, keepOf(log), now(), unusedMillis]
        const reply = commands.run<[string, number, number, number, ...Array<string>]>(
          scripts.read,
          keysOf(log),
          "",
          args
        )
        return Effect.map(reply, ([epoch, offset, oldest, from, ...texts]) => ({
          epoch,
          offset,
          oldest,
          events: texts.map((json, index) => ({ epoch, offset: from + index, json }))
        }))
      })

    const broker: Broker.Broker["Service"] = {
      append: (log, json, id) =>
        Effect.suspend(() => {
          // Even without an id of its own it gets one, for as long as we may be sending it again.
          const name =
            id === undefined ? `try:${newEpoch()}` : typeof id === "string" ? `id:${id}` : `sender:${id.sender}`
          const { size, ttlMillis } = log.history
          const [sequence, idMillis] = [
            typeof id === "object" ? id.sequence : 0,
            id === undefined ? 3 * timeoutMillis : ID_MILLIS
          ]
          const args = [json, `${size}`, millisArg(ttlMillis), keepOf(log), now(), `${sequence}`, millisArg(idMillis)]
          const keys = [...keysOf(log), names.key(log, name)]
          const reply = commands.run<[string, number]>(
            scripts.append,
            keys,
            names.channel("events", log),
            args,
            "same run"
          )
          return Effect.map(reply, ([epoch, offset]) => ({ epoch, offset }))
        }),
      read: (log, range) => readInParts((part) => readPart(log, part), range, timeoutMillis),
      watch: (log, listener) =>
        watches.add(names.channel("events", log), names.key(log, "head"), keepOf(log), listener),
      isUp: () => commands.connection.client !== undefined && channels.connection.client !== undefined,
      control: Effect.sync(() => makeControl(commands, channels, names)),
      members: Effect.acquireRelease(
        Effect.sync(() => {
          const node = new RedisMembers(commands, channels, names, leaseMillis)
          nodes.add(node)
          return node
        }),
        (node) => Effect.suspend(() => (nodes.delete(node) ? node.close : Effect.void))
      )
    }
    return broker
  })
