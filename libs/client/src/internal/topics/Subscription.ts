// The server's subscription to one key of a topic, which all of the client's subscribers to that key share.
//
// Each subscriber has its own position, and accepts only the event that directly follows it. So when the subscription
// cannot serve one of them, it is safe to subscribe again from an earlier position: the others skip what they have.
import * as Result from "effect/Result"
import type { Gap, Member, Position, Presence, Topic } from "weft"
import { FromServer, ToServer } from "#rpc"
import { SubscriptionRevoked } from "../../errors.ts"
import type { SubscribeOptions } from "../../options.ts"
import type { Request } from "../connection/Connection.ts"
import { decodeEvent, decodeWith, toError } from "../decode.ts"
import type { Environment } from "../Environment.ts"
import { Retry } from "../sync/Retry.ts"
import type { SyncedEntry, SyncedSet } from "../sync/SyncedSet.ts"
import { PresenceTracker } from "./PresenceTracker.ts"
import type { Subscriber } from "./Subscriber.ts"

/** Identifies a subscription. A topic's name cannot contain a dot, so the id is unambiguous. */
export const subscriptionId = (topic: string, key: string): string => `${topic}.${key}`

export class Subscription implements SyncedEntry, FromServer.TopicListener {
  readonly id: string
  readonly tracker: PresenceTracker
  mayBeOnServer = false
  /** The latest position that the server has sent. Undefined until it replies to a subscribe on this connection. */
  position: Position | undefined = undefined
  readonly #topic: Topic.Any
  readonly #key: string
  readonly #set: Pick<SyncedSet<Subscription>, "sync" | "delete">
  readonly #subscribers = new Set<Subscriber>()
  /** Who is present on the key, by id. A member whose value cannot be decoded is undefined. */
  readonly #members = new Map<string, Member<unknown> | undefined>()
  /** Whether the current connection's server has refused an untrack, as a server of the first release does. */
  #lacksUntrack = false
  readonly #subscribeRetry: Retry
  readonly #presenceRetry: Retry

  constructor(topic: Topic.Any, key: string, set: Pick<SyncedSet<Subscription>, "sync" | "delete">, env: Environment) {
    this.id = subscriptionId(topic.name, key)
    this.#topic = topic
    this.#key = key
    this.#set = set
    const sync = (): void => set.sync(this)
    this.#subscribeRetry = new Retry(env, sync)
    this.#presenceRetry = new Retry(env, sync)
    this.tracker = new PresenceTracker(env.clock, (subscriber, error) =>
      subscriber === undefined ? this.fail(error) : this.#remove(subscriber, Result.fail(error))
    )
  }

  /** Adds a subscriber. If it wants only new events and the subscription is live, it needs no request to start. */
  join(subscriber: Subscriber): void {
    const { position } = this
    const { after, last } = subscriber.options
    if (position !== undefined && after === undefined && (last ?? 0) === 0) {
      // The server may be replaying old events for someone else, so start from the furthest that anyone has reached.
      let { offset } = position
      for (const other of this.#subscribers)
        if (other.reached(position)) offset = Math.max(offset, other.position!.offset)
      this.#announce(subscriber, { epoch: position.epoch, offset }, false)
    }
    this.#subscribers.add(subscriber)
    this.#set.sync(this)
  }

  /** Removes a subscriber whose reader has gone. */
  leave(subscriber: Subscriber): void {
    this.#remove(subscriber, Result.void)
    this.#set.sync(this)
  }

  // The SyncedSet calls these. `SyncedEntry` describes each.

  /** New subscribers come first, then those that have fallen behind, and then this client's own presence. */
  nextRequest(): Request | undefined {
    const { position } = this
    const topic = this.#topic
    if (this.#subscribeRetry.isWaiting) return position && this.#presenceRequest()
    const all = Array.from(this.#subscribers)
    const newcomer = all.find((subscriber) => subscriber.position === undefined)
    if (newcomer !== undefined) return this.#subscribeRequest(newcomer.options, newcomer)
    const behind = all.filter((subscriber) => position === undefined || !subscriber.reached(position))
    if (behind.length === 0) return this.#presenceRequest()
    const after = behind
      .map((one) => one.position!)
      .reduce((a, b) => (b.epoch === a.epoch && b.offset < a.offset ? b : a))
    // If the server cannot resume there, `last` asks for all that it still has, so the gap covers only what is gone.
    return this.#subscribeRequest({ after, last: topic.slow === "latest" ? 1 : topic.history.size }, undefined)
  }

  releaseRequest(): ToServer.Body {
    return ToServer.unsubscribe(this.#topic.name, this.#key)
  }

  /** A subscribe replaces the earlier subscription on the server, but keeps its presence. */
  inherit(deleted: Subscription): void {
    this.tracker.inherit(deleted.tracker)
  }

  disconnect(): void {
    this.position = undefined
    this.mayBeOnServer = this.#lacksUntrack = false
    this.#subscribeRetry.clear()
    this.#presenceRetry.clear()
    this.tracker.disconnect()
    for (const subscriber of this.#subscribers) subscriber.announced = false
  }

  fail(error: unknown): void {
    for (const subscriber of this.#subscribers) this.#remove(subscriber, Result.fail(error))
  }

  // The server's notifications. They are passed here only while `position` is set.

  onEvent(offset: number, value: unknown): void {
    const { epoch, offset: before } = this.position!
    if (offset <= before) return
    this.position = { epoch, offset }
    const event = decodeEvent(this.#topic, this.position, value)
    for (const subscriber of this.#subscribers) {
      const { position } = subscriber
      if (position?.epoch === epoch && position.offset === offset - 1) subscriber.deliver(event)
    }
    // An event was skipped, so the subscribers are now behind and must resume from their positions.
    if (offset !== before + 1) this.#set.sync(this)
  }

  onGap(position: Position, reason: Gap["reason"]): void {
    const before = this.position!
    this.position = position
    for (const subscriber of this.#subscribers) {
      if (subscriber.reached(before) && !subscriber.reached(position))
        subscriber.deliver({ _tag: "Gap", ...position, reason })
    }
  }

  onPresence({ joins = [], leaves = [], reset }: FromServer.PresenceChange): void {
    const codec = this.#topic.presence
    if (codec === undefined) return
    if (reset) this.#members.clear()
    for (const id of leaves) this.#members.delete(id)
    for (const member of joins) {
      const value = decodeWith(codec, member.value)
      this.#members.set(member.id, value._tag === "Success" ? { ...member, value: value.success } : undefined)
    }
    const presence = this.#listMembers()
    for (const subscriber of this.#subscribers) if (subscriber.announced) subscriber.deliver(presence)
  }

  onRevoked(reason: string): void {
    this.fail(new SubscriptionRevoked({ topic: this.#topic.name, key: this.#key, reason }))
  }

  /** Ends one subscriber. The subscription ends with its last one. */
  #remove(subscriber: Subscriber, ending: Result.Result<void, unknown>): void {
    if (!this.#subscribers.delete(subscriber)) return
    subscriber.end(ending)
    this.tracker.release(subscriber)
    if (this.#subscribers.size > 0) return
    this.#subscribeRetry.clear()
    this.#presenceRetry.clear()
    this.#set.delete(this)
    this.tracker.settleAll(ending)
  }

  /** Returns the request that brings this client's presence on the server up to date, if one is needed. */
  #presenceRequest(): Request | undefined {
    const update = this.#presenceRetry.isWaiting ? undefined : this.tracker.nextUpdate()
    if (update === undefined) return undefined
    const { value } = update
    // If the server lacks untrack, unsubscribing ends the presence. The subscribers then resume from their positions.
    const unsubscribes = value === undefined && this.#lacksUntrack
    const end = unsubscribes ? ToServer.unsubscribe : ToServer.untrack
    return {
      body: value ? ToServer.track(this.#topic.name, this.#key, value.json) : end(this.#topic.name, this.#key),
      onReply: (_, failure) => {
        if (unsubscribes) this.position = undefined
        if (this.#presenceRetry.schedule(failure, update.restores || value === undefined)) return
        if (value === undefined && !unsubscribes && failure !== undefined) this.#lacksUntrack = true
        else update.done(failure && toError(failure))
      }
    }
  }

  /**
   * With a `newcomer`, returns the request that starts it and every other new subscriber with the same options. Without
   * one, returns the request that resumes the subscribers that already have a position.
   */
  #subscribeRequest(start: SubscribeOptions<unknown>, newcomer: Subscriber | undefined): Request {
    this.mayBeOnServer = true
    const { after } = start
    const onReply: Request["onReply"] = (result, failure) => {
      if (this.#subscribeRetry.schedule(failure, newcomer === undefined)) return
      // The newcomer is also matched by identity, because a `last` of NaN does not equal itself.
      const newcomers = newcomer && Array.from(this.#subscribers).filter((one) => one === newcomer || one.awaits(start))
      const decoded = failure ? Result.fail(toError(failure)) : decodeWith(FromServer.subscribed, result)
      if (decoded._tag === "Failure") {
        for (const subscriber of newcomers ?? this.#subscribers) this.#remove(subscriber, Result.fail(decoded.failure))
        return
      }
      const { epoch, offset, resumed, members = [] } = decoded.success
      const current = (this.position = { epoch, offset })
      this.onPresence({ joins: members, reset: true })
      // If the server is behind the position that was asked for, it will reuse offsets for different events.
      const rewound = newcomers === undefined && !resumed && epoch === after?.epoch && offset < after.offset
      for (const subscriber of this.#subscribers) {
        const { position } = subscriber
        if (newcomers?.includes(subscriber)) this.#announce(subscriber, current, resumed)
        else if (position === undefined) continue
        else if (subscriber.reached(current) && !rewound) this.#announce(subscriber, position, true)
        else if (newcomers === undefined) {
          const reason = position.epoch === epoch && !rewound ? "expired" : "reset"
          subscriber.deliver({ _tag: "Gap", ...current, reason })
          this.#announce(subscriber, current, false)
        }
      }
    }
    return { body: ToServer.subscribe(this.#topic.name, this.#key, after, start.last), onReply }
  }

  /** Tells a subscriber that it is live, and who is present. This happens once for each connection. */
  #announce(subscriber: Subscriber, { epoch, offset }: Position, resumed: boolean): void {
    if (subscriber.announced) return
    subscriber.announced = true
    subscriber.deliver({ _tag: "Subscribed", epoch, offset, resumed })
    if (this.#topic.presence !== undefined) subscriber.deliver(this.#listMembers())
  }

  #listMembers(): Presence<unknown> {
    const members: Array<Member<unknown>> = []
    const undecodable: Array<string> = []
    for (const [id, member] of this.#members) {
      if (member === undefined) undecodable.push(id)
      else members.push(member)
    }
    return { _tag: "Presence", members, undecodable }
  }
}
