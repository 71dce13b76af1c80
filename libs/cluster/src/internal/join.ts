// Joins this node to the cluster, and returns the `Placement` through which its actors' messages are routed.
// effect/cluster decides which node owns each bucket of actors, and carries batches of messages there. A message goes
// from `post` into a `SendQueue`, through the transport to the owning node, and from that node's batch receiver into
// the actor's mailbox.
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
import { addressText, type LocalHost, type Placement } from "#actors"
import { checkMillis, clip, monotonicMillis, RecentMap } from "#runtime"
import { SendQueue, type BatchTransport } from "./routing/SendQueue.ts"
import { quietLogger, warnTo } from "./logging.ts"
import { bucketOf, BUCKETS, decodeReceipt, encodeReceipt, type MessageBatch } from "./routing/MessageBatch.ts"
import { answerQuestion, askOwner, isQuestion } from "./routing/inspection.ts"
import { makeBatchReceiver } from "./routing/BatchReceiver.ts"
import { makeSecurity, warnOfWeaknesses } from "./security/Security.ts"
import { type Options, settingsOf } from "./settings.ts"
import { reportingDoubt } from "./membership/attempts.ts"
import { startSharding } from "./membership/sharding.ts"

const OWNERSHIP_POLL = "500 millis"
/** A batch that has no answer after this long is sent again, to whichever node owns its actor by then. */
const ATTEMPT_MILLIS = 3000
/** For at least this many actors, a node remembers which messages to report as settled with its next batch. */
const SETTLED_ACTORS = 4096

/** A bucket of actors, as an entity of effect/cluster. Nodes send each other these names, so they must not change. */
const Bucket = Entity.make("weft", [
  Rpc.make("Deliver", { payload: { parcel: Schema.String }, success: Schema.String })
]).annotateRpcs(ClusterSchema.Uninterruptible, "server")

export const join = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, options: Options) {
  const timeoutMillis = checkMillis("routeTimeout", options.routeTimeout ?? "25 seconds")
  const clock = yield* Effect.clockWith(Effect.succeed)
  const loggers = new Set([quietLogger(yield* Effect.context())])
  // effect/cluster logs a great deal, and would make a span for every batch.
  const quietly = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.withTracerEnabled(Effect.provideService(effect, Logger.CurrentLoggers, loggers), false)
  const warn = warnTo(yield* Effect.context())
  const settings = settingsOf(options)
  const security = yield* makeSecurity(options, settings.host)
  warnOfWeaknesses(security, settings, warn)
  const { sharding, scope } = yield* quietly(startSharding(sql, settings, security, warn))

  // Receiving.
  const hosts = new Map<string, LocalHost>()
  const receiver = makeBatchReceiver(hosts)
  const everAttached = new Set<string>()
  // Hosts attach after the node has joined, so a missing one is no sign of a mistake until some time has passed.
  const startedBy = monotonicMillis(clock) + settings.leaseMillis
  const receive = (batch: MessageBatch): Effect.Effect<string> => {
    if (isQuestion(batch)) return Effect.sync(() => answerQuestion(hosts, `${settings.host}:${settings.port}`, batch))
    if (!everAttached.has(batch.actor) && monotonicMillis(clock) > startedBy) {
      const type = JSON.stringify(clip(batch.actor, 256))
      warn(
        "types of actor",
        `A message came for the actor type ${type}, which this node does not run. Give every node the Actors.layer of every type, or give separate programs separate prefixes.`
      )
    }
    return Effect.map(receiver.receive(batch), encodeReceipt)
  }
  const handlers = Bucket.of({ Deliver: ({ payload }) => receive(JSON.parse(payload.parcel) as MessageBatch) })
  const entityOptions = { concurrency: "unbounded", mailboxCapacity: "unbounded", disableFatalDefects: true } as const
  yield* quietly(Scope.provide(sharding.registerEntity(Bucket, Effect.succeed(handlers), entityOptions), scope))

  // Sending.
  const clientOf = yield* quietly(sharding.makeClient(Bucket))
  const shards = Array.from({ length: BUCKETS }, (_, bucket) =>
    sharding.getShardId(EntityId.make(`${bucket}`), "default")
  )
  const owns = (actor: string, key: string): boolean => sharding.hasShardId(shards[bucketOf(actor, key)])

  const transport: BatchTransport = {
    timeoutMillis,
    send(batch, onDoubt) {
      if (owns(batch.actor, batch.key)) return receiver.receive(batch)
      const sent = clientOf(`${bucketOf(batch.actor, batch.key)}`).Deliver({ parcel: JSON.stringify(batch) })
      return Effect.map(quietly(Effect.timeout(reportingDoubt(sent, onDoubt), ATTEMPT_MILLIS)), decodeReceipt)
    }
  }

  // effect/cluster has no event for a change of ownership, so it is polled.
  let owned = ""
  const checkOwnership = Effect.sync(() => {
    const before = owned
    owned = shards.map((shard) => Number(sharding.hasShardId(shard))).join("")
    if (owned !== before) for (const host of hosts.values()) host.ownershipChanged()
  })
  yield* Effect.forkScoped(Effect.forever(Effect.delay(checkOwnership, OWNERSHIP_POLL)))

  const fork = yield* FiberSet.makeRuntime()
  // One queue for each actor that has messages on their way.
  const queues = new Map<string, SendQueue>()
  // These outlast the queues, because a caller that waits for each reply empties its queue every time.
  const settled = new RecentMap<Array<string>>(Infinity, SETTLED_ACTORS)
  const placement: Placement = {
    owns,
    askOwner: (actor, key) =>
      askOwner(actor, key, (question) =>
        owns(actor, key)
          ? receive(question)
          : quietly(clientOf(`${bucketOf(actor, key)}`).Deliver({ parcel: JSON.stringify(question) }))
      ),
    queuedFor: (actor, key) => queues.get(addressText(actor, key))?.waiting ?? 0,
    queuedOfType: (actor) =>
      [...queues].reduce(
        (sum, [name, { waiting }]) => (name.startsWith(addressText(actor, "")) ? sum + waiting : sum),
        0
      ),
    attach(host) {
      everAttached.add(host.name)
      hosts.set(host.name, host)
      return () => void hosts.delete(host.name)
    },
    post(host, key, message, reply) {
      const name = addressText(host.name, key)
      const existing = queues.get(name)
      if (existing !== undefined) return existing.add(message, reply)
      if (queues.size >= host.limits.maxAwake) return host.unavailable("too many awake")
      const queue = new SendQueue(
        host,
        key,
        transport,
        settled.use(name, monotonicMillis(clock), () => [])
      )
      const posted = queue.add(message, reply)
      queues.set(name, queue)
      fork(queue.run(() => void queues.delete(name)))
      return posted
    }
  }
  return placement
})
