// Listens to a node's pub/sub channels, each on the shard that serves its slot. It subscribes again after a reconnect,
// and when a slot moves. Messages can be lost in between, so listeners are then told to check for what they missed.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import { Timer } from "#runtime"
import { LOST_TRACK, type Shard } from "../topology/Shard.ts"
import type { Topology } from "../topology/Topology.ts"
import { REDIRECTED } from "./CommandQueue.ts"
import { type Client, realClock } from "./Connection.ts"
import { textOf } from "./target.ts"

/** How long a channel that a shard refused or ended waits for the next attempt, unless its new owner is found sooner. */
const RETRY_MILLIS = 250

interface Channel {
  readonly name: string
  readonly slot: number
  /** A channel with none is kept until its unsubscribe is done. */
  listeners: ReadonlyArray<Broker.Listener<Buffer>>
  subscription: Subscription | undefined
  /**
   * Whether a command for it is unanswered. There is never more than one: the driver decides from finished commands
   * whether it needs to send a new one, so overlapping ones could be skipped.
   */
  isBusy: boolean
}

interface Subscription {
  readonly shard: Shard
  readonly client: Client
  readonly onMessage: (message: Buffer) => void
}

export class Subscriber {
  private readonly channels = new Map<string, Channel>()
  /** The channels that wait for `retry`. */
  private readonly redirected = new Set<Channel>()
  /** The channels that are on their way to being subscribed, each with the function that ends the wait for it. */
  private readonly unsettled = new Map<Channel, () => void>()
  /** Resolves when all that are unsettled now have settled. */
  private allSettled: Promise<unknown> = Promise.resolve()
  private readonly retry = new Timer(realClock, () => this.retryRedirected())
  private closed = false
  private readonly topology: Topology
  private readonly isSharded: boolean
  private readonly timeoutMillis: number

  constructor(topology: Topology, isSharded: boolean, timeoutMillis: number) {
    this.topology = topology
    this.isSharded = isSharded
    this.timeoutMillis = timeoutMillis
  }

  /**
   * Adds a listener, and returns a function that removes it. Its `check` is called each time Redis confirms the
   * channel.
   */
  listen(name: string, listener: Broker.Listener<Buffer>): () => void {
    const channel = this.channels.get(name) ?? {
      name,
      slot: this.topology.slotOf(name),
      listeners: [],
      subscription: undefined,
      isBusy: false
    }
    this.channels.set(name, channel)
    channel.listeners = [...channel.listeners, listener]
    this.update(channel)
    return () => {
      channel.listeners = channel.listeners.filter((other) => other !== listener)
      if (this.channels.get(name) === channel) this.update(channel)
    }
  }

  /** Waits until each channel so far is subscribed or its shard is found to be down, for up to the timeout. */
  readonly ready: Effect.Effect<void> = Effect.suspend(() => {
    if (this.unsettled.size === 0) return Effect.void
    const { allSettled } = this
    const settled = Effect.timeoutOption(
      Effect.promise(() => allSettled),
      this.timeoutMillis
    )
    return Effect.asVoid(Effect.provideService(settled, Clock.Clock, realClock))
  })

  /** Subscribes again in some slots. Call it when they have moved, or their shard's connection has changed. */
  resume(isAffected: (slot: number) => boolean): void {
    for (const channel of this.channels.values()) {
      if (!isAffected(channel.slot)) continue
      this.redirected.delete(channel)
      this.update(channel)
    }
  }

  /** Takes the driver's report that a shard has ended a subscription. */
  onChannelMoved(shard: Shard, name: string): void {
    if (shard.unconfirmedMoves.delete(name)) return
    const channel = this.channels.get(name)
    if (channel?.subscription?.shard === shard) this.redirect(channel)
    // This was the reply to an unsubscribe. The driver has taken the end of another subscription for that reply.
    else this.loseTrack(shard)
  }

  close(): void {
    this.closed = true
    this.retry.clear()
    for (const channel of this.unsettled.keys()) this.settle(channel)
  }

  /** Takes the next step towards a subscription on the channel's shard if it has listeners, and none otherwise. */
  private update(channel: Channel): void {
    if (channel.isBusy || this.closed) return
    const owner = this.topology.ownerOf(channel.slot)
    const { subscription } = channel
    if (subscription !== undefined) {
      const isLive = subscription.client === subscription.shard.subscriber.client
      if (isLive && subscription.shard === owner) {
        return channel.listeners.length > 0 ? this.settle(channel) : this.unsubscribe(channel, subscription)
      }
      if (isLive) subscription.shard.unconfirmedMoves.add(channel.name)
      channel.subscription = undefined
    }
    if (channel.listeners.length === 0) {
      this.channels.delete(channel.name)
      this.redirected.delete(channel)
      return this.settle(channel)
    }
    if (owner === undefined || owner.subscriber.failure !== undefined) return this.settle(channel)
    this.unsettle(channel)
    if (owner.subscriber.client === undefined || this.redirected.has(channel)) return
    if (owner.unconfirmedMoves.has(channel.name)) this.loseTrack(owner)
    else this.subscribe(channel, owner, owner.subscriber.client)
  }

  private subscribe(channel: Channel, shard: Shard, client: Client): void {
    // A late message from the shard that a slot has left could arrive after later ones from the new shard.
    const onMessage = (message: Buffer): void => {
      if (channel.subscription === subscription) for (const listener of channel.listeners) listener.receive(message)
    }
    const subscription: Subscription = (channel.subscription = { shard, client, onMessage })
    const subscribed = client[this.isSharded ? "sSubscribe" : "subscribe"](channel.name, onMessage, true)
    this.awaitReply(channel, subscribed, {
      onSuccess: () => channel.listeners.forEach((listener) => listener.check()),
      onFailure: (cause) =>
        REDIRECTED.test(textOf(cause)) ? this.redirect(channel) : shard.subscriber.reconnect(client, cause)
    })
  }

  private unsubscribe(channel: Channel, { shard, client, onMessage }: Subscription): void {
    channel.subscription = undefined
    const unsubscribed = client[this.isSharded ? "sUnsubscribe" : "unsubscribe"](channel.name, onMessage, true)
    this.awaitReply(channel, unsubscribed, { onFailure: (cause) => shard.subscriber.reconnect(client, cause) })
  }

  private awaitReply(
    channel: Channel,
    command: Promise<unknown>,
    { onSuccess, onFailure }: { onSuccess?: () => void; onFailure: (cause: unknown) => void }
  ): void {
    channel.isBusy = true
    this.unsettle(channel)
    void command.then(onSuccess, onFailure).finally(() => {
      channel.isBusy = false
      this.update(channel)
    })
  }

  private redirect(channel: Channel): void {
    channel.subscription = undefined
    this.redirected.add(channel)
    if (this.retry.at === Infinity && !this.closed) this.retry.setIn(RETRY_MILLIS)
    this.topology.refresh()
    this.update(channel)
  }

  private retryRedirected(): void {
    const due = Array.from(this.redirected)
    this.redirected.clear()
    for (const channel of due) this.update(channel)
  }

  /** Replaces a connection on which the driver's record of subscriptions may be wrong. */
  private loseTrack({ subscriber }: Shard): void {
    if (subscriber.client !== undefined) subscriber.reconnect(subscriber.client, new Error(LOST_TRACK))
  }

  private unsettle(channel: Channel): void {
    if (this.unsettled.has(channel)) return
    const settled = new Promise<void>((resolve) => this.unsettled.set(channel, resolve))
    this.allSettled = this.allSettled.then(() => settled)
  }

  private settle(channel: Channel): void {
    this.unsettled.get(channel)?.()
    this.unsettled.delete(channel)
  }
}

/** Parses what a script publishes about a change: an epoch, an offset and the rest, separated by spaces. */
export const parseNotification = (message: Buffer): { epoch: string; offset: number; rest: string } | undefined => {
  const first = message.indexOf(32)
  const second = message.indexOf(32, first + 1)
  const offset = Number(message.toString("latin1", first + 1, second))
  if (second < 0 || !Number.isSafeInteger(offset)) return undefined
  return { epoch: message.toString("latin1", 0, first), offset, rest: message.toString("utf8", second + 1) }
}
