import type * as Clock from "effect/Clock"
import type { Topic } from "weft"
import { Timer } from "#runtime"
import { bodyOf, type Channel, type Request } from "./Channel.ts"
import { detailsOf, isRefusal } from "./replies.ts"
import { Subscription, type SubscriptionOwner } from "./Subscription.ts"
import type { World } from "./world.ts"

// A topic's name holds no dot, so this is unambiguous.
const nameOf = (topic: string, key: string): string => `${topic}.${key}`

// A subscribe is short, and a presence value is at most 1 KiB by default.
const TYPICAL = { body: "", bytes: 2048, answer() {} }

/** A short `callTimeout` is meant for calls, and must not keep a slow subscribe from ever succeeding. */
const MIN_ANSWER_MILLIS = 30_000

/** All of a client's subscriptions, and the requests that bring the server in line with them. */
export class Subscriptions implements SubscriptionOwner {
  readonly clock: Clock.Clock
  readonly random: () => number
  private readonly all = new Map<string, Subscription>()
  private readonly wanting = new Set<Subscription>()
  /** Keys that the server may still hold for us. They go first, so a new subscription to one starts afresh. */
  private readonly leaving = new Map<string, Subscription>()
  private readonly pause: Timer
  private readonly deadlines = new Set<Timer>()
  private readonly answerMillis: number
  private readonly pump: () => void

  constructor(world: World, callMillis: number, pump: () => void) {
    this.answerMillis = Math.max(callMillis, MIN_ANSWER_MILLIS)
    this.clock = world.clock
    this.random = world.random
    this.pump = pump
    this.pause = new Timer(world.clock, pump)
  }

  find(topic: string, key: string): Subscription | undefined {
    return this.all.get(nameOf(topic, key))
  }

  open(topic: Topic.Any, key: string): Subscription {
    let subscription = this.find(topic.name, key)
    if (subscription === undefined)
      this.all.set(nameOf(topic.name, key), (subscription = new Subscription(this, topic, key)))
    return subscription
  }

  wants(subscription: Subscription): void {
    if (subscription.subscribers.size > 0) this.wanting.add(subscription)
    this.pump()
  }

  forget(subscription: Subscription): void {
    const name = nameOf(subscription.topic.name, subscription.key)
    this.all.delete(name)
    this.wanting.delete(subscription)
    if (subscription.asked) this.leaving.set(name, subscription)
    this.pump()
  }

  /** Sends what there is room for. */
  flush(channel: Channel): void {
    if (this.pause.at !== Infinity) return
    for (const [name, left] of this.leaving) {
      if (!channel.hasRoom(TYPICAL)) return
      this.leaving.delete(name)
      const body = bodyOf("rpc.unsubscribe", { topic: left.topic.name, key: left.key })
      if (channel.refusal(body) !== undefined) continue
      channel.send({
        ...body,
        answer: (_, failure) => {
          if (failure === undefined || isRefusal(failure)) return
          const successor = this.all.get(name)
          if (successor?.asked) {
            // Its subscribe replaces the one that was to end, but keeps the presence.
            if (left.tracker.mayBePresent) successor.tracker.inherit()
            return this.wants(successor)
          }
          this.leaving.set(name, left)
          this.pause.setIn(detailsOf(failure).retryAfterMillis ?? 250)
        }
      })
    }
    for (const subscription of this.wanting) {
      if (!channel.hasRoom(TYPICAL)) return
      this.wanting.delete(subscription)
      const request = subscription.nextRequest()
      if (request === undefined) continue
      const refusal = channel.refusal(request)
      if (refusal === undefined) this.send(channel, request)
      else request.answer(undefined, refusal)
    }
  }

  disconnect(): void {
    this.pause.clear()
    this.leaving.clear()
    for (const deadline of this.deadlines) deadline.clear()
    this.deadlines.clear()
    for (const subscription of this.all.values()) {
      subscription.disconnect()
      this.wanting.add(subscription)
    }
  }

  stop(error: unknown): void {
    this.disconnect()
    for (const subscription of Array.from(this.all.values())) subscription.fail(error)
  }

  /** A request that gets no answer in time is cancelled, which frees the connection and has it tried again. */
  private send(channel: Channel, request: Request): void {
    const deadline = new Timer(this.clock, () => channel.notify("rpc.cancel", { id }))
    deadline.setIn(this.answerMillis)
    this.deadlines.add(deadline)
    const id = channel.send({
      ...request,
      answer: (result, failure) => {
        deadline.clear()
        this.deadlines.delete(deadline)
        request.answer(result, failure)
      }
    })
  }
}
