// The hub as the dispatcher uses it: events go to an Outlet as complete JSON-RPC notifications.
import * as Effect from "effect/Effect"
import type { Topic } from "weft"
import { encodeHistoryResult, JsonRpcTopicSink, type MessageSink, type SubscriptionStart, type TopicSink } from "#rpc"
import type { Page } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Hub, SubscribeOptions } from "../Hub.ts"
import { NodeKey } from "./Node.ts"
import { OutletAttachment } from "./OutletAttachment.ts"
import { OversizeEvent, type Revoked, type TooManyMembers } from "./refusals.ts"

/** A route's limit on messages. A subscriber gets a gap in place of an event whose `rpc.event` would be larger. */
export interface SizeLimit {
  readonly maxMessageBytes: number
  /** Called with the topic's name for each such event. */
  readonly onOversize: (topic: string) => void
}

/** The connection that subscribes. */
export interface Attacher {
  readonly connectionId: string
  /** Undefined unless it is signed in. */
  readonly userId: string | undefined
  readonly sizeLimit?: SizeLimit
  /** The hub has detached a started attachment and written `rpc.revoked`. It may be called during `start`. */
  readonly onRevoked: (reason: string) => void
}

/** What the result of `rpc.subscribe` holds. */
export interface Opened extends SubscriptionStart {
  readonly members?: string
}

/**
 * One outlet's subscription to one key: run `open`, write its result, then call `start`.
 *
 * A connection's presence on a key lasts while it has any open attachment to that key. So to replace a subscription
 * with no leave and join, open the new one before detaching the old.
 */
export interface Attachment {
  /** Finds where events will start. Run it once. If it fails or is interrupted, the attachment is detached. */
  readonly open: Effect.Effect<Opened, BrokerError | Revoked>
  /** Lets `rpc.event`, `rpc.gap` and `rpc.presence` flow from that position on, perhaps during this call. */
  start(): void
  /** Sets the connection's presence to this JSON text. Run one at a time. It does nothing once detached. */
  track(json: string): Effect.Effect<void, BrokerError | TooManyMembers>
  /** Ends the connection's presence, if it has any. Events and the others' presence go on. */
  untrack(): void
  /** Nothing is written after this. It may be called at any stage, and more than once. */
  detach(): void
}

/**
 * Revocations count from this call on, so make it before checking access, and `detach` if access is refused. One that
 * comes before `open` ends makes it fail. `Hub["Service"]` is what `yield* Hub.Hub` gives.
 */
export const attach = (
  hub: Hub["Service"],
  outlet: MessageSink,
  topic: Topic.Any,
  key: string,
  options: SubscribeOptions,
  attacher: Attacher
): Attachment =>
  createSubscription(
    hub,
    new JsonRpcTopicSink(outlet, topic.name, key, attacher.sizeLimit),
    topic,
    key,
    options,
    attacher
  )

export const createSubscription = (
  hub: Hub["Service"],
  sink: TopicSink,
  topic: Topic.Any,
  key: string,
  options: SubscribeOptions,
  connection: Attacher
): Attachment => new OutletAttachment(hub[NodeKey], sink, topic, key, options, connection)

export const readHistory = (
  hub: Hub["Service"],
  topic: Topic.Any,
  key: string,
  last: number = Infinity
): Effect.Effect<Page, BrokerError> => hub[NodeKey].history(topic, key, last)

/** Lists a connection under its user until the returned function is called. `Hub.disconnect` calls it back once. */
export const listUser = (hub: Hub["Service"], userId: string, onDisconnect: (reason: string) => void): (() => void) =>
  hub[NodeKey].orders.listUser(userId, onDisconnect)

/** Collects the users whom `Hub.disconnect` names while `use` runs. */
export const withRemovedUsers = <A, E, R>(
  hub: Hub["Service"],
  use: (removed: Set<string>) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  const { signIns } = hub[NodeKey].orders
  const removed = new Set<string>()
  return Effect.acquireUseRelease(
    Effect.sync(() => signIns.add(removed)),
    () => use(removed),
    () => Effect.sync(() => signIns.delete(removed))
  )
}

/**
 * The result of `rpc.history` as JSON text: the newest events that fit in `maxBytes`. A result cannot hold a gap, so it
 * fails on reaching an event that would not fit even alone, or that subscribers would not get at `maxMessageBytes`.
 */
export const historyJson = (
  hub: Hub["Service"],
  topic: Topic.Any,
  key: string,
  last: number = Infinity,
  maxBytes: number = Infinity,
  maxMessageBytes: number = Infinity
): Effect.Effect<string, BrokerError | OversizeEvent> =>
  Effect.flatMap(hub[NodeKey].history(topic, key, last), (page) => {
    const result = encodeHistoryResult({ topic: topic.name, key }, page, maxBytes, maxMessageBytes)
    return typeof result === "string" ? Effect.succeed(result) : Effect.fail(new OversizeEvent(result))
  })
