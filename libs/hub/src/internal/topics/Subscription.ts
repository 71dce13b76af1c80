// One subscription to one key, from a client's connection or from a Stream in server code. It ties together the
// subscription's events, its presence, and its end by `Hub.revoke`.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Topic } from "weft"
import type { SubscriptionStart, TopicSink } from "#rpc"
import { memory } from "#runtime"
import type { BrokerError } from "../../errors.ts"
import type { ControlCommands, Revocable } from "../control/ControlCommands.ts"
import { encodeMemberId } from "../presence/memberId.ts"
import { memberBytes } from "../presence/PresenceList.ts"
import type { PresenceRegistry, TooManyMembers } from "../presence/PresenceRegistry.ts"
import { PresenceSubscriber } from "../presence/PresenceSubscriber.ts"
import { EventSubscriber, type StartFrom } from "./EventSubscriber.ts"
import type { Fanouts } from "./Fanout.ts"

/** Roughly what a subscription takes besides what it shares with the others on its key. */
const SUBSCRIPTION_BYTES = 1024

/** The subscription was revoked while it was being opened. The dispatcher turns this into a reply. */
export class Revoked extends Data.TaggedError("Revoked")<{ readonly reason: string }> {}

/** The connection that subscribes. */
export interface SubscribingConnection {
  readonly connectionId: string
  /** Undefined unless the connection is signed in. */
  readonly userId: string | undefined
  /** Whether others see `userId` when the connection is present. By default they do not. */
  readonly showUserId?: boolean
  /** Called after a started subscription was revoked, detached and its sink told. That can happen during `start`. */
  readonly onRevoked: (reason: string) => void
}

/** The parts of a hub that a subscription uses. */
export interface SubscriptionContext {
  readonly fanouts: Fanouts
  readonly presence: PresenceRegistry
  readonly commands: ControlCommands
  /** Logs a warning if the topic or the hub is set up in a way that cannot work. */
  readonly checkUse: (topic: Topic.Any) => void
}

/**
 * To use it, run `open`, pass its result to the subscriber, and then call `start`. One without a connection cannot be
 * revoked, and sees who is present but cannot be present itself.
 *
 * A connection stays present on a key while it has any open subscription to that key. So to replace a subscription
 * without a leave and a join, open the new one before detaching the old.
 */
export class Subscription implements Revocable {
  readonly topic: string
  readonly key: string
  private readonly context: SubscriptionContext
  private readonly sink: TopicSink
  private readonly from: StartFrom
  private readonly connection: SubscribingConnection | undefined
  private readonly events: EventSubscriber
  private presence: PresenceSubscriber | undefined = undefined
  private state: "new" | "started" | "detached" = "new"
  private revokeReason: string | undefined = undefined

  constructor(
    context: SubscriptionContext,
    sink: TopicSink,
    topic: Topic.Any,
    key: string,
    from: StartFrom,
    connection?: SubscribingConnection
  ) {
    this.topic = topic.name
    this.key = key
    this.context = context
    this.sink = sink
    this.from = from
    this.connection = connection
    this.events = new EventSubscriber(context.fanouts, topic, sink)
    context.checkUse(topic)
    memory.pools.subscriptions.add(SUBSCRIPTION_BYTES)
    if (connection !== undefined) context.commands.addSubscription(this)
  }

  get userId(): string | undefined {
    return this.connection?.userId
  }

  /** The user's id, if others see it when the connection is present. */
  get shownUserId(): string | undefined {
    return this.connection?.showUserId ? this.userId : undefined
  }

  /** Its part of the memory that other nodes' members take, which it shares with the key's other subscribers here. */
  get remotePresenceBytes(): number {
    const list = this.presence?.list
    return list === undefined ? 0 : list.remoteBytes / list.watchers.size
  }

  /** Finds where events will start. Run it once. If it fails or is interrupted, the subscription is detached. */
  get open(): Effect.Effect<SubscriptionStart, BrokerError | Revoked> {
    // Presence is loaded first, because events published between finding the position and `start` must come from
    // history.
    return Effect.suspend(() => this.openPresence()).pipe(
      Effect.andThen(this.events.open(this.key, this.from)),
      Effect.flatMap((start): Effect.Effect<SubscriptionStart, Revoked> => {
        if (this.revokeReason !== undefined) return Effect.fail(new Revoked({ reason: this.revokeReason }))
        return Effect.succeed(this.presence === undefined ? start : { ...start, presence: this.presence.takeState() })
      }),
      Effect.onError(() => Effect.sync(() => this.detach()))
    )
  }

  /** Starts writing events, gaps and presence changes to the sink, perhaps during this call. */
  start(): void {
    if (this.state !== "new") return
    this.state = "started"
    if (this.revokeReason !== undefined) return this.revoke(this.revokeReason)
    this.presence?.resume()
    this.events.start()
  }

  /** Sets the connection's presence value to this JSON text. Run one at a time. It does nothing once detached. */
  track(json: string): Effect.Effect<void, BrokerError | TooManyMembers> {
    return Effect.suspend(() =>
      this.presence?.entry ? this.context.presence.track(this.presence.entry, json) : Effect.void
    )
  }

  /** Whether `track` with this text would take more memory than the connection's presence does now. */
  wouldGrow(json: string): boolean {
    return memberBytes(json) > (this.presence?.entry?.heldBytes ?? 0)
  }

  /** Ends the connection's presence, if it has any. It still gets events and the presence of others. */
  untrack(): void {
    if (this.presence?.entry) this.context.presence.untrack(this.presence.entry)
  }

  /** Before `start` this only records the reason, so that the subscriber never hears of it ahead of `open`'s result. */
  revoke(reason: string): void {
    this.revokeReason ??= reason
    if (this.state !== "started") return
    this.detach()
    this.sink.writeRevoked?.(reason)
    this.connection?.onRevoked(reason)
  }

  /** Ends the subscription, so that nothing more is written. It may be called at any stage, and more than once. */
  detach(): void {
    const { presence } = this
    if (this.state !== "detached") memory.pools.subscriptions.add(-SUBSCRIPTION_BYTES)
    this.state = "detached"
    this.presence = undefined
    this.context.commands.removeSubscription(this)
    this.events.detach()
    presence?.detach()
  }

  private openPresence(): Effect.Effect<void, BrokerError> {
    if (this.events.topic.presence === undefined || this.state !== "new") return Effect.void
    const address = { topic: this.topic, key: this.key }
    const { connection } = this
    const memberId = connection && encodeMemberId(connection.connectionId, this.shownUserId)
    this.presence = new PresenceSubscriber(this.context.presence, this.sink, address, memberId)
    return this.presence.list.ready
  }
}
