// One key on the wire, shared by its subscribers. Each has its own position and takes only the event that follows it,
// so whenever one is not served by the present subscription, it is safe to subscribe again from further back.
import type * as Clock from "effect/Clock"
import * as Result from "effect/Result"
import type { Member, Position, Presence, Topic } from "weft"
import { SubscriptionRevoked } from "../errors.ts"
import type { SubscribeOptions } from "../options.ts"
import { bodyOf, type Request } from "./Channel.ts"
import * as replies from "./replies.ts"
import { Retry } from "./Retry.ts"
import type { Subscriber } from "./Subscriber.ts"
import { Tracker } from "./Tracker.ts"

export interface SubscriptionOwner {
  readonly clock: Clock.Clock
  readonly random: () => number
  /** It has a request to send. */
  wants(subscription: Subscription): void
  forget(subscription: Subscription): void
}

export class Subscription {
  readonly topic: Topic.Any
  readonly key: string
  readonly subscribers = new Set<Subscriber>()
  readonly tracker: Tracker
  /** Whether the server may hold a subscription to this key for the present connection. */
  asked = false
  private readonly owner: SubscriptionOwner
  /** The latest position on the wire, once the present connection has been answered. */
  private wire: Position | undefined = undefined
  private readonly members = new Map<string, Member<unknown> | undefined>()
  private busy = false
  /** Whether the present connection's server has refused `rpc.untrack`, as one of the first release does. */
  private lacksUntrack = false
  private readonly subscribeRetry: Retry
  private readonly presenceRetry: Retry

  constructor(owner: SubscriptionOwner, topic: Topic.Any, key: string) {
    this.owner = owner
    this.topic = topic
    this.key = key
    this.subscribeRetry = new Retry(owner.clock, owner.random, () => owner.wants(this))
    this.presenceRetry = new Retry(owner.clock, owner.random, () => owner.wants(this))
    this.tracker = new Tracker(owner.clock, (subscriber, error) =>
      subscriber === undefined ? this.fail(error) : this.remove(subscriber, Result.fail(error))
    )
  }

  add(subscriber: Subscriber): void {
    const { wire } = this
    const { after, last } = subscriber.options
    if (wire !== undefined && after === undefined && (last ?? 0) === 0) {
      let { offset } = wire
      for (const other of this.subscribers) if (other.follows(wire)) offset = Math.max(offset, other.position!.offset)
      this.announce(subscriber, { epoch: wire.epoch, offset }, false)
    }
    this.subscribers.add(subscriber)
    this.owner.wants(this)
  }

  /** The subscriber's reader has gone. */
  leave(subscriber: Subscriber): void {
    this.remove(subscriber, Result.void)
    this.owner.wants(this)
  }

  fail(error: unknown): void {
    for (const subscriber of this.subscribers) this.remove(subscriber, Result.fail(error))
  }

  disconnect(): void {
    this.wire = undefined
    this.asked = this.busy = this.lacksUntrack = false
    this.subscribeRetry.clear()
    this.presenceRetry.clear()
    this.tracker.disconnect()
    for (const subscriber of this.subscribers) subscriber.announced = false
  }

  /** What it needs of the server now, one request at a time. The caller must send it. */
  nextRequest(): Request | undefined {
    if (this.busy || this.subscribers.size === 0) return undefined
    if (this.subscribeRetry.isWaiting) return this.wire && this.updatePresence()
    const { wire, topic } = this
    const all = Array.from(this.subscribers)
    const newcomer = all.find((subscriber) => subscriber.position === undefined)
    if (newcomer !== undefined) return this.subscribe(newcomer.options, newcomer)
    const behind = all.filter((subscriber) => wire === undefined || !subscriber.follows(wire))
    if (behind.length > 0) {
      const after = behind
        .map(({ position }) => position!)
        .reduce((a, b) => (b.epoch === a.epoch && b.offset < a.offset ? b : a))
      // If some events are gone, the gap should cover those and no more.
      return this.subscribe({ after, last: topic.slow === "latest" ? 1 : topic.history.size }, undefined)
    }
    return this.updatePresence()
  }

  notify(method: string, params: Record<string, unknown>): void {
    const { wire } = this
    // Until our own subscribe is answered, this is about an earlier one.
    if (wire === undefined) return
    if (method === "rpc.event") this.receiveEvent(wire, params)
    else if (method === "rpc.gap") this.receiveGap(wire, params)
    else if (method === "rpc.presence") this.receivePresence(params)
    else if (method === "rpc.revoked") {
      this.fail(
        new SubscriptionRevoked({ topic: this.topic.name, key: this.key, reason: replies.textOf(params.reason) })
      )
    }
  }

  private remove(subscriber: Subscriber, ending: Result.Result<void, unknown>): void {
    if (!this.subscribers.delete(subscriber)) return
    subscriber.end(ending)
    this.tracker.release(subscriber)
    if (this.subscribers.size > 0) return
    this.subscribeRetry.clear()
    this.presenceRetry.clear()
    this.owner.forget(this)
    this.tracker.end(ending)
  }

  private updatePresence(): Request | undefined {
    const update = this.presenceRetry.isWaiting ? undefined : this.tracker.nextUpdate()
    if (update === undefined) return undefined
    const { value } = update
    const method = value !== undefined ? "rpc.track" : this.lacksUntrack ? "rpc.unsubscribe" : "rpc.untrack"
    return this.request(method, { value: value?.json }, (_, failure) => {
      // Unsubscribing ends the presence too. The subscribers then resume from their positions.
      if (method === "rpc.unsubscribe") this.wire = undefined
      if (this.presenceRetry.schedule(failure, update.restores || value === undefined)) return
      if (method === "rpc.untrack" && failure !== undefined) this.lacksUntrack = true
      else update.done(failure && replies.toError(failure))
    })
  }

  private request(method: string, params: object, answer: Request["answer"]): Request {
    this.busy = true
    return {
      ...bodyOf(method, { topic: this.topic.name, key: this.key, ...params }),
      answer: (result, failure) => {
        this.busy = false
        if (this.subscribers.size === 0) return
        answer(result, failure)
        this.owner.wants(this)
      }
    }
  }

  /** Places the `newcomer` and all who ask for the same, or else resumes those who have a position. */
  private subscribe(start: SubscribeOptions<unknown>, newcomer: Subscriber | undefined): Request {
    this.asked = true
    const after = start.after && { epoch: start.after.epoch, offset: start.after.offset }
    return this.request("rpc.subscribe", { after, last: start.last }, (result, failure) => {
      if (this.subscribeRetry.schedule(failure, newcomer === undefined)) return
      // By identity too, since a `last` of NaN equals nothing.
      const newcomers = newcomer && Array.from(this.subscribers).filter((one) => one === newcomer || one.awaits(start))
      const decoded = failure ? Result.fail(replies.toError(failure)) : replies.decodeWith(replies.subscribed, result)
      if (decoded._tag === "Failure") {
        for (const subscriber of newcomers ?? this.subscribers) this.remove(subscriber, Result.fail(decoded.failure))
        return
      }
      const { epoch, offset, resumed, members = [] } = decoded.success
      const wire = (this.wire = { epoch, offset })
      this.receivePresence({ joins: members, reset: true })
      // The server has never reached our position, so its offsets will name other events than those we have seen.
      const rewound = newcomers === undefined && !resumed && epoch === after?.epoch && offset < after.offset
      for (const subscriber of this.subscribers) {
        const { position } = subscriber
        if (newcomers?.includes(subscriber)) this.announce(subscriber, wire, resumed)
        else if (position === undefined) continue
        else if (subscriber.follows(wire) && !rewound) this.announce(subscriber, position, true)
        else if (newcomers === undefined) {
          subscriber.give({ _tag: "Gap", ...wire, reason: position.epoch === epoch && !rewound ? "expired" : "reset" })
          this.announce(subscriber, wire, false)
        }
      }
    })
  }

  private announce(subscriber: Subscriber, { epoch, offset }: Position, resumed: boolean): void {
    if (subscriber.announced) return
    subscriber.announced = true
    subscriber.give({ _tag: "Subscribed", epoch, offset, resumed })
    if (this.topic.presence !== undefined) subscriber.give(this.presence())
  }

  private receiveEvent({ epoch, offset: before }: Position, { offset, value }: Record<string, unknown>): void {
    if (typeof offset !== "number" || !Number.isSafeInteger(offset) || offset <= before) return
    this.wire = { epoch, offset }
    const event = replies.decodeEvent(this.topic, this.wire, value)
    for (const subscriber of this.subscribers) {
      const { position } = subscriber
      if (position?.epoch === epoch && position.offset === offset - 1) subscriber.give(event)
    }
    if (offset !== before + 1) this.owner.wants(this)
  }

  private receiveGap(before: Position, params: unknown): void {
    const decoded = replies.gap.decode(params)
    if (decoded._tag === "Failure") return
    const { epoch, offset, reason } = decoded.success
    const wire = (this.wire = { epoch, offset })
    const known = reason === "slow" || reason === "reset" ? reason : "expired"
    for (const subscriber of this.subscribers) {
      if (subscriber.follows(before) && !subscriber.follows(wire))
        subscriber.give({ _tag: "Gap", ...wire, reason: known })
    }
  }

  private receivePresence(params: unknown): void {
    const decoded = replies.presence.decode(params)
    const codec = this.topic.presence
    if (decoded._tag === "Failure" || codec === undefined) return
    const { joins = [], leaves = [], reset } = decoded.success
    if (reset) this.members.clear()
    for (const id of leaves) this.members.delete(id)
    for (const { id, value } of joins) {
      const member = replies.decodeWith(codec, value)
      this.members.set(id, member._tag === "Success" ? { id, value: member.success } : undefined)
    }
    const presence = this.presence()
    for (const subscriber of this.subscribers) if (subscriber.announced) subscriber.give(presence)
  }

  private presence(): Presence<unknown> {
    const members: Array<Member<unknown>> = []
    const undecodable: Array<string> = []
    for (const [id, member] of this.members) {
      if (member === undefined) undecodable.push(id)
      else members.push(member)
    }
    return { _tag: "Presence", members, undecodable }
  }
}
