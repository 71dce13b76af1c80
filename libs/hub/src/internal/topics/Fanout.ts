// Delivers the events of each key to all of its subscribers on this node. Every key with subscribers has a `Fanout`.
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Gap, Position, Topic } from "weft"
import { type KeyCache, SharedEvent, type TopicSink } from "#rpc"
import { memory } from "#runtime"
import type { Address, Broker, Listener, Log, Page, Stored } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { logOf, nameOf } from "../address.ts"
import { type FollowerRuntime, LogFollower, type LogSource } from "../LogFollower.ts"

/** Roughly what a fan-out takes with no subscribers. */
const FANOUT_BYTES = 1280

const PAGE_EVENTS = 256

/**
 * A subscriber as its fan-out sees it. Its position is that of the last event it got, and is not updated while live.
 */
export interface Subscriber extends Position {
  readonly sink: TopicSink
  /** It has stopped being live, after the event at this position. */
  leftLiveAt(epoch: string, offset: number): void
  /** Its sink refused a live event, and must apply its topic's `slow` rule. */
  onRefused(): void
  /** It has room again, and may skip events that it does not want. */
  skipBacklog(head: Position): void
  /**
   * Takes as many of the `available` events as it can on its way to `head`. `page` says where history starts.
   * Returns "live" if it got there, "behind" if it needs another page, and "paused" if it has no room or has left.
   */
  catchUp(head: Position, page: Page, available: ReadonlyMap<number, SharedEvent>): "live" | "behind" | "paused"
  /** Leaves the fan-out for good. */
  detach(): void
}

/**
 * One key on this node. It has one watch on the broker and at most one read at a time, however many subscribe.
 *
 * Each subscriber is in one of three states. A live one is at the head, the newest position known, and gets each event
 * as it is announced. One that is behind has room, and gets events from history until it reaches the head. A paused one
 * has not started yet or has no room, and gets nothing until it calls `resume`.
 */
export class Fanout implements LogSource<Stored, Page, BrokerError> {
  /** Subscribers who are behind on a busy key need recent announcements, or they would never reach the head. */
  readonly maxRecent = PAGE_EVENTS
  readonly subscribers = new Set<Subscriber>()
  private readonly live = new Set<Subscriber>()
  private behind: Set<Subscriber> | undefined = undefined
  /** Under the `latest` rule, a paused subscriber gets the newest event even if history does not keep it. */
  private newest: SharedEvent | undefined = undefined
  private readonly keepsNewest: boolean
  private readonly cache: KeyCache = { eventPrefix: undefined }
  private readonly context: Pick<Fanouts, "broker" | "runtime" | "remove" | "observers">
  readonly log: Log
  private readonly follower: LogFollower<Stored, Page, BrokerError>

  constructor(context: Fanout["context"], topic: Topic.Any, key: string) {
    this.context = context
    this.log = logOf(topic, key)
    this.keepsNewest = topic.slow === "latest"
    this.follower = new LogFollower(context.runtime, this)
  }

  /** Adds a paused subscriber, and calls back with a page that was read after this call, to choose its start from. */
  add(subscriber: Subscriber, done: (exit: Exit.Exit<Page, BrokerError>) => void): void {
    this.subscribers.add(subscriber)
    this.follower.refresh(done)
  }

  remove(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber)) return
    this.live.delete(subscriber)
    this.behind?.delete(subscriber)
    if (this.subscribers.size > 0) return
    this.context.remove(nameOf(this.log))
    this.follower.close()
  }

  /** A paused subscriber has room for events. */
  resume(subscriber: Subscriber): void {
    const { follower, head } = this
    follower.serial.run(() => {
      if (this.subscribers.has(subscriber)) subscriber.skipBacklog(head)
      // Writing a gap can end the subscription.
      if (!this.subscribers.has(subscriber)) return
      if (subscriber.epoch === head.epoch && subscriber.offset === head.offset) return void this.live.add(subscriber)
      ;(this.behind ??= new Set()).add(subscriber)
      if (!follower.isReading) follower.check()
    })
  }

  watch(listener: Listener<Stored>): () => void {
    return this.context.broker.watch(this.log, listener)
  }

  /** Reads a page for the subscriber who is furthest behind. The first read only finds the head. */
  read(): Effect.Effect<Page, BrokerError> {
    let after = this.follower.offset
    for (const subscriber of this.behind ?? []) after = Math.min(after, subscriber.offset)
    return this.context.broker.read(
      this.log,
      this.follower.epoch === undefined ? { last: 0 } : { after, limit: PAGE_EVENTS }
    )
  }

  onNext(stored: Stored): void {
    const { live } = this
    const event = new SharedEvent(stored, this.cache)
    this.context.observers?.forEach((observer) => observer.onArrived(this.log, stored.json))
    for (const subscriber of live) {
      if (subscriber.sink.offerEvent(event) || !live.delete(subscriber)) continue
      subscriber.leftLiveAt(stored.epoch, stored.offset - 1)
      subscriber.onRefused()
    }
    if (this.keepsNewest) this.updateNewest(event)
  }

  onRead(page: Page, recent: ReadonlyArray<Stored>): void {
    const { head } = this
    if (page.epoch !== head.epoch || page.offset > head.offset) this.moveHead(page)
    const available = new Map<number, SharedEvent>()
    for (const stored of [...page.events, ...recent]) {
      if (stored.epoch !== page.epoch) continue
      const event = new SharedEvent(stored, this.cache)
      available.set(stored.offset, event)
      if (this.keepsNewest) this.updateNewest(event)
    }
    if (this.newest?.stored.epoch === page.epoch) available.set(this.newest.stored.offset, this.newest)
    for (const subscriber of this.behind ?? []) {
      const state = subscriber.catchUp(head, page, available)
      if (state !== "behind") this.behind!.delete(subscriber)
      if (state === "live") this.live.add(subscriber)
    }
    if (this.behind?.size) this.follower.check()
    else this.behind = undefined
    if (this.live.size === this.subscribers.size) this.newest = undefined
  }

  /** The newest position known. It has an epoch by the time that any subscriber has opened. */
  private get head(): Position {
    return this.follower as Position
  }

  /** A read found events that were never announced, so every live subscriber is now behind. */
  private moveHead({ epoch, offset }: Position): void {
    for (const subscriber of this.live) {
      subscriber.leftLiveAt(this.head.epoch, this.head.offset)
      ;(this.behind ??= new Set()).add(subscriber)
    }
    this.live.clear()
    this.follower.moveTo(epoch, offset)
  }

  private updateNewest(event: SharedEvent): void {
    const kept = this.newest?.stored
    if (this.live.size === this.subscribers.size) this.newest = undefined
    else if (kept?.epoch !== event.stored.epoch || kept.offset < event.stored.offset) this.newest = event
  }
}

/** How often subscribers have fallen behind since the hub started, for metrics. */
export interface Lag {
  /** The gaps that were delivered, by reason. */
  readonly gaps: Record<Gap["reason"], number>
  /** How often a subscriber had no room for a live event. */
  slow: number
}

/** Is told of the events that pass through one node. Its methods neither throw nor wait. */
export interface TrafficObserver {
  /** This node has encoded an event in order to publish it. */
  onPublished(address: Address, json: string): void
  /** An event from any node has reached a key that has subscribers here. */
  onArrived(address: Address, json: string): void
}

/** The fan-outs of one hub, by key. */
export class Fanouts {
  readonly broker: Broker["Service"]
  readonly runtime: FollowerRuntime
  readonly lag: Lag = { gaps: { slow: 0, expired: 0, reset: 0 }, slow: 0 }
  /** A fan-out removes itself when its last subscriber has left, and cannot be used again. */
  readonly byName = new Map<string, Fanout>()
  /** Undefined unless an inspector is open. */
  observers: ReadonlyArray<TrafficObserver> | undefined = undefined

  constructor(broker: Broker["Service"], runtime: FollowerRuntime) {
    this.broker = broker
    this.runtime = runtime
  }

  /** Finds or makes a key's fan-out. The caller must add a subscriber to it, since only the last to leave closes it. */
  get(topic: Topic.Any, key: string): Fanout {
    const name = nameOf({ topic: topic.name, key })
    let fanout = this.byName.get(name)
    if (fanout === undefined) {
      this.byName.set(name, (fanout = new Fanout(this, topic, key)))
      memory.pools.subscriptions.add(FANOUT_BYTES)
    }
    return fanout
  }

  remove(name: string): void {
    if (this.byName.delete(name)) memory.pools.subscriptions.add(-FANOUT_BYTES)
  }

  close(): void {
    for (const { subscribers } of this.byName.values()) {
      for (const subscriber of subscribers) {
        subscriber.detach()
        subscriber.sink.end?.()
      }
    }
  }
}
