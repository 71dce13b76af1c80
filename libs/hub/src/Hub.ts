// The hub's public API: topics, presence and groups, as server code uses them.
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { Actor, Delivery, History, HistoryOptions, Job, Position, Presence, Topic } from "weft"
import { type Message, type Receiver, SinkKey } from "#rpc"
import { checkLimit } from "#runtime"
import type * as Sql from "#sql"
import { Broker } from "./Broker.ts"
import type { BrokerError, EventTooLarge, InvalidEvent, PublishError, SlowSubscriber } from "./errors.ts"
import { logOf, revokeAddress } from "./internal/address.ts"
import { type Backing, type HubNode, makeNode, NodeKey } from "./internal/HubNode.ts"
import { makeMemoryBroker } from "./internal/memory/memoryBroker.ts"
import { toMemberEntry } from "./internal/presence/memberId.ts"
import type { BrokerOptions } from "./internal/sql/options.ts"
import type { EventRules } from "./internal/sql/pending.ts"
import { decodeEvent, decodeMembers } from "./internal/topics/codec.ts"
import { subscribeStream } from "./internal/topics/subscribeStream.ts"

/** Settings of a hub on any broker. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface Options {
  /** The largest event, measured as the whole `rpc.event` message with the longest offset. Default 1 MiB. */
  readonly maxEventBytes?: number | undefined
  /** How much a Stream from `subscribe` may leave unread before its topic's `slow` rule applies. Default 4 MiB. */
  readonly maxUnreadBytes?: number | undefined
  /** How many connections may be present on one key, over all nodes. Default 1,000. */
  readonly maxMembers?: number | undefined
}

/** Settings of a hub in memory. */
export interface MemoryOptions extends Options {
  /** The memory for events, keys and publish ids together. The oldest events and keys go first. Default 64 MiB. */
  readonly maxHistoryBytes?: number | undefined
  /** How long a key that nobody uses keeps its position, if there is room. Default 1 day. */
  readonly positionTtl?: Duration.Input | undefined
}

/** Settings of a hub in a SQLite file. */
export interface SqliteOptions extends Options, BrokerOptions, Pick<Sql.SqliteOptions, "path"> {}

/** Settings of a hub in PostgreSQL. */
export interface PostgresOptions extends Options, BrokerOptions, Sql.PostgresOptions {}

/** Settings of one publish. */
export interface PublishOptions {
  /** For ten minutes, another publish to this key with this id does nothing and returns the first one's position. */
  readonly id?: string | undefined
}

/** Where a subscription starts. With neither, it starts with the next event. */
export interface SubscribeOptions {
  /** Continue after this position, if history still holds everything since. */
  readonly after?: Position | undefined
  /** Start up to this many events back, when there is no `after` or it cannot be resumed. */
  readonly last?: number | undefined
}

/** Whose subscriptions or watches to end, and why. */
export interface RevokeOptions {
  /** End only this user's. Without it, those of every connection end. */
  readonly userId?: string | undefined
  /** Why they end. The client sees this text. */
  readonly reason?: string | undefined
}

/** Topics and groups. This module's functions of the same names find the hub in the context and call these. */
export class Hub extends Context.Service<
  Hub,
  {
    readonly [NodeKey]: HubNode
    /** See {@link publish}. */
    readonly publish: <A>(
      topic: Topic.Topic<string, A, unknown>,
      key: string,
      value: NoInfer<A>,
      options?: PublishOptions
    ) => Effect.Effect<Position, PublishError>
    /** See {@link subscribe}. */
    readonly subscribe: <A, P = never>(
      topic: Topic.Topic<string, A, P>,
      key: string,
      options?: SubscribeOptions
    ) => Stream.Stream<Delivery<A, P>, BrokerError | SlowSubscriber>
    /** See {@link history}. */
    readonly history: <A>(
      topic: Topic.Topic<string, A, unknown>,
      key: string,
      options?: HistoryOptions
    ) => Effect.Effect<History<A>, BrokerError>
    /** See {@link members}. */
    readonly members: <P>(
      topic: Topic.Topic<string, unknown, P>,
      key: string
    ) => Effect.Effect<Presence<P>, BrokerError>
    /** See {@link revoke}. */
    readonly revoke: (
      target: Topic.Any | Actor.Any | Job.Any,
      key: string,
      options?: RevokeOptions
    ) => Effect.Effect<void, BrokerError>
    /** See {@link disconnect}. */
    readonly disconnect: (
      userId: string,
      options?: { readonly reason?: string | undefined }
    ) => Effect.Effect<void, BrokerError>
    /** See {@link join}. */
    readonly join: (group: string, connection: Receiver) => Effect.Effect<void, never, Scope.Scope>
    /** See {@link broadcast}. */
    readonly broadcast: (
      group: string,
      message: Message,
      options?: { readonly except?: Receiver | undefined }
    ) => Effect.Effect<void, BrokerError>
  }
>()("weft/Hub") {}

const MiB = 1024 * 1024

const make = Effect.fnUntraced(function* <E>(
  options: Options,
  open: (rules: EventRules) => Effect.Effect<Backing, E, Scope.Scope>
) {
  const maxEventBytes = checkLimit("maxEventBytes", options.maxEventBytes ?? MiB)
  const maxUnreadBytes = checkLimit("maxUnreadBytes", options.maxUnreadBytes ?? 4 * MiB)
  const maxMembers = checkLimit("maxMembers", options.maxMembers ?? 1000)
  const topics = new Map<string, Topic.Any>()
  const node = yield* makeNode(yield* open({ topics, maxEventBytes }), { maxEventBytes, maxMembers, topics })
  const { broker } = node
  return Hub.of({
    [NodeKey]: node,
    publish: (topic, key, value, options) =>
      Effect.suspend((): Effect.Effect<Position, PublishError> => {
        const json = node.encode(topic, key, value)
        return typeof json === "string" ? broker.append(logOf(topic, key), json, options?.id) : Effect.fail(json)
      }),
    subscribe: (topic, key, options = {}) => subscribeStream(node, topic, key, options, maxUnreadBytes),
    history: (topic, key, options) =>
      Effect.map(node.history(topic, key, options ?? {}), ({ epoch, events }) => ({
        epoch,
        events: events.map((event) => decodeEvent(topic, event))
      })),
    members: (topic, key) =>
      Effect.map(node.members.read({ topic: topic.name, key }), ({ members }) => {
        const entries = members.map(({ id, json }) => toMemberEntry(id, json))
        return decodeMembers(topic, entries)
      }),
    revoke(target, key, { userId: user, reason = "Access was revoked." } = {}) {
      const address = revokeAddress(target, key)
      return node.commands.send({ _tag: "Revoke", ...address, user, reason })
    },
    disconnect: (user, { reason = "Disconnected by the server." } = {}) =>
      node.commands.send({ _tag: "Disconnect", user, reason }),
    join: (group, connection) => node.groups.join(group, connection[SinkKey]),
    broadcast: (group, message, options) =>
      Effect.suspend(() => node.groups.broadcast(group, message, options?.except?.[SinkKey]))
  })
})

/** A hub on the `Broker` that is provided to it. */
export const layer = (options: Options = {}): Layer.Layer<Hub, never, Broker> =>
  Layer.effect(
    Hub,
    Broker.use((broker) => make(options, () => Effect.succeed({ broker, isLocal: false })))
  )

/** A hub for one process, with settings. */
export const layerMemoryWith = (options: MemoryOptions): Layer.Layer<Hub> =>
  Layer.effect(
    Hub,
    make(options, () => Effect.map(makeMemoryBroker(options), (broker) => ({ broker, isLocal: true })))
  )

/** A hub for one process. A publish or broadcast has been offered to every subscriber by the time it returns. */
export const layerMemory: Layer.Layer<Hub> = layerMemoryWith({})

// The broker is loaded on demand, because every server imports this file and most have no use for effect/sql.
const loadSqlBroker = Effect.promise(() => import("./internal/sql/sqlBroker.ts"))

/**
 * A hub in a SQLite file, which may be the actors' too. History outlasts a restart. It needs `@effect/sql-sqlite-node`,
 * and Node 22.16 or later.
 */
export const layerSqlite = (options: SqliteOptions): Layer.Layer<Hub, BrokerError> =>
  Layer.effect(
    Hub,
    make(options, (rules) =>
      Effect.flatMap(loadSqlBroker, (sql) => sql.makeSqlBroker(sql.openSqlite(options), options, rules))
    )
  )

/** A hub that spans every node on one PostgreSQL database, which may be the actors' too. It needs `@effect/sql-pg`. */
export const layerPostgres = (options: PostgresOptions): Layer.Layer<Hub, BrokerError> =>
  Layer.effect(
    Hub,
    make(options, (rules) =>
      Effect.flatMap(loadSqlBroker, (sql) => sql.makeSqlBroker(sql.openPostgres(options), options, rules))
    )
  )

/** Gives an event the key's next offset, and sends it to the key's subscribers without waiting for any of them. */
export const publish = <A>(
  topic: Topic.Topic<string, A, unknown>,
  key: string,
  value: NoInfer<A>,
  options?: PublishOptions
): Effect.Effect<Position, PublishError, Hub> => Hub.use((hub) => hub.publish(topic, key, value, options))

/**
 * Publishes an event if and only if the transaction that it runs in commits. The event gets its offset after that. The
 * hub must be `layerSqlite` or `layerPostgres`, and the `SqlClient` must be for the same database. Effect marks
 * `effect/sql` as unstable.
 */
export const publishOnCommit = <A>(
  topic: Topic.Topic<string, A, unknown>,
  key: string,
  value: NoInfer<A>,
  options?: PublishOptions
): Effect.Effect<void, InvalidEvent | EventTooLarge | SqlError, Hub | SqlClient> =>
  Effect.gen(function* () {
    const { encode, insertPending } = (yield* Hub)[NodeKey]
    if (insertPending === undefined) {
      throw new TypeError("Hub.publishOnCommit needs a hub in the database. Use Hub.layerSqlite or Hub.layerPostgres.")
    }
    const json = encode(topic, key, value)
    return yield* typeof json === "string" ? insertPending(topic.name, key, json, options?.id) : json
  })

/**
 * Emits `Subscribed`, then each of the key's events once and in order, with a `Gap` wherever some were lost. On a topic
 * with presence, it also emits `Presence` after `Subscribed` and after each change. It can fail with a `BrokerError`
 * only before `Subscribed`, and waits through later outages. It ends when the hub closes.
 */
export const subscribe = <A, P = never>(
  topic: Topic.Topic<string, A, P>,
  key: string,
  options?: SubscribeOptions
): Stream.Stream<Delivery<A, P>, BrokerError | SlowSubscriber, Hub> =>
  Stream.unwrap(Hub.useSync((hub) => hub.subscribe(topic, key, options)))

/** The events that history holds for a key, oldest first, or one page of them. */
export const history = <A>(
  topic: Topic.Topic<string, A, unknown>,
  key: string,
  options?: HistoryOptions
): Effect.Effect<History<A>, BrokerError, Hub> => Hub.use((hub) => hub.history(topic, key, options))

/** Who is present on a key now, on any node. The topic must have presence. */
export const members = <P>(
  topic: Topic.Topic<string, unknown, P>,
  key: string
): Effect.Effect<Presence<P>, BrokerError, Hub> => Hub.use((hub) => hub.members(topic, key))

/**
 * Ends connections' subscriptions to a topic's key, their watches of an actor's views or their follows of a job, on
 * every node. That includes those that are still being opened. It does not stop anyone from starting again, so first
 * change what `authorize` consults. Streams in server code are not affected. A node that is cut off from the broker does
 * this when it is back.
 */
export const revoke = (
  target: Topic.Any | Actor.Any | Job.Any,
  key: string,
  options?: RevokeOptions
): Effect.Effect<void, BrokerError, Hub> => Hub.use((hub) => hub.revoke(target, key, options))

/**
 * Closes a user's connections on every node. It does not stop the user from connecting again. A node that is cut off
 * from the broker does this when it is back.
 */
export const disconnect = (
  userId: string,
  options?: { readonly reason?: string | undefined }
): Effect.Effect<void, BrokerError, Hub> => Hub.use((hub) => hub.disconnect(userId, options))

/** Keeps a raw connection in a group until the scope closes. One that joins twice still gets each message once. */
export const join = (group: string, connection: Receiver): Effect.Effect<void, never, Hub | Scope.Scope> =>
  Hub.use((hub) => hub.join(group, connection))

/**
 * Sends text or bytes to a group's members without waiting for any of them. A member whose send buffer is full is
 * closed as a slow consumer. Groups keep no history, so members on other nodes miss what is sent during a broker's
 * outage.
 */
export const broadcast = (
  group: string,
  message: Message,
  options?: { readonly except?: Receiver | undefined }
): Effect.Effect<void, BrokerError, Hub> => Hub.use((hub) => hub.broadcast(group, message, options))
