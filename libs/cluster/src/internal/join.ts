// Places actors with effect/cluster, which says who owns a bucket and carries parcels there.
import * as ClusterSchema from "effect/cluster/ClusterSchema"
import * as Entity from "effect/cluster/Entity"
import * as EntityId from "effect/cluster/EntityId"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Logger from "effect/Logger"
import * as Rpc from "effect/rpc/Rpc"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import { addressText, type Host, type Placement } from "#actors"
import { checkMillis, clip, monotonicMillis } from "#runtime"
import type { Options } from "../ActorCluster.ts"
import type { JoinFailed } from "../errors.ts"
import { Lane, type Route } from "./Lane.ts"
import { quietLogger, warnTo } from "./logging.ts"
import { bucketOf, decodeReceipt, encodeReceipt, type Parcel, type Receipt } from "./parcel.ts"
import { ParcelReceiver } from "./ParcelReceiver.ts"
import { settingsOf } from "./settings.ts"
import { RESEND_MILLIS, startSharding } from "./sharding.ts"

const OWNERSHIP_POLL = "500 millis"
/** A parcel with no answer by then is sent again, to whoever owns its actor then. */
const ATTEMPT_MILLIS = 3000

const Bucket = Entity.make("weft", [
  Rpc.make("Deliver", { payload: { parcel: Schema.String }, success: Schema.String })
]).annotateRpcs(ClusterSchema.Uninterruptible, "server")

export const join: (sql: SqlClient.SqlClient, options: Options) => Effect.Effect<Placement, JoinFailed, Scope.Scope> =
  Effect.fnUntraced(function* (sql, options) {
    const timeoutMillis = checkMillis("routeTimeout", options.routeTimeout ?? "25 seconds")
    const clock = yield* Effect.clockWith(Effect.succeed)
    const loggers = new Set([quietLogger(yield* Effect.context())])
    const quietly = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
      Effect.withTracerEnabled(Effect.provideService(effect, Logger.CurrentLoggers, loggers), false)
    const warn = warnTo(yield* Effect.context())
    const settings = settingsOf(options)
    const { sharding, scope } = yield* quietly(startSharding(sql, settings, warn))
    const hosts = new Map<string, Host>()
    const receiver = new ParcelReceiver(hosts)
    const everAttached = new Set<string>()
    // Types of actor are attached after the node has joined, so at first any of them may be missing.
    const startedBy = monotonicMillis(clock) + settings.leaseMillis
    const receive = (parcel: Parcel): Effect.Effect<Receipt> => {
      if (!everAttached.has(parcel.actor) && monotonicMillis(clock) > startedBy) {
        const type = JSON.stringify(clip(parcel.actor, 256))
        warn(
          "types of actor",
          `A message came for the actor type ${type}, which this node does not run. Give every node the Actors.layer of every type, or give separate programs separate prefixes.`
        )
      }
      return receiver.receive(parcel)
    }
    const handlers = Bucket.of({
      Deliver: ({ payload }) => Effect.map(receive(JSON.parse(payload.parcel) as Parcel), encodeReceipt)
    })
    yield* quietly(
      sharding
        .registerEntity(Bucket, Effect.succeed(handlers), {
          concurrency: "unbounded",
          mailboxCapacity: "unbounded",
          disableFatalDefects: true
        })
        .pipe(Scope.provide(scope))
    )
    const clientOf = yield* quietly(sharding.makeClient(Bucket))
    const shards = Array.from({ length: 1024 }, (_, bucket) =>
      sharding.getShardId(EntityId.make(`${bucket}`), "default")
    )
    const owns = (actor: string, key: string): boolean => sharding.hasShardId(shards[bucketOf(actor, key)])

    const route: Route = {
      timeoutMillis,
      send(parcel, onDoubt) {
        if (owns(parcel.actor, parcel.key)) return receiver.receive(parcel)
        const sent = clientOf(`${bucketOf(parcel.actor, parcel.key)}`).Deliver({ parcel: JSON.stringify(parcel) })
        const sentAt = monotonicMillis(clock)
        return Effect.map(quietly(Effect.timeout(sent, ATTEMPT_MILLIS)), (text) => {
          // A timer may fire a little early.
          if (monotonicMillis(clock) - sentAt >= 0.9 * RESEND_MILLIS) onDoubt()
          return decodeReceipt(text)
        })
      }
    }

    // No event reports a change of ownership.
    let owned = ""
    const notice = Effect.sync(() => {
      if (owned === (owned = shards.map((shard) => Number(sharding.hasShardId(shard))).join(""))) return
      for (const host of hosts.values()) host.rehome()
    })
    yield* Effect.forkScoped(Effect.forever(Effect.delay(notice, OWNERSHIP_POLL)))

    const fork = yield* FiberSet.makeRuntime()
    const lanes = new Map<string, Lane>()
    const placement: Placement = {
      owns,
      attach(host) {
        everAttached.add(host.behavior.name)
        hosts.set(host.behavior.name, host)
        return () => void hosts.delete(host.behavior.name)
      },
      post(host, key, message, reply) {
        const name = addressText(host.behavior.name, key)
        const running = lanes.get(name)
        if (running !== undefined) return running.add(message, reply)
        if (lanes.size >= host.behavior.limits.maxAwake) return host.unavailable("too many awake")
        const lane = new Lane(host, key, route)
        const posted = lane.add(message, reply)
        lanes.set(name, lane)
        fork(lane.run(() => void lanes.delete(name)))
        return posted
      }
    }
    return placement
  })
