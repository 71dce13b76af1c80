import type * as Exit from "effect/Exit"
import type { Topic } from "weft"
import type { Timer } from "#runtime"
import type { Listener, Log, Page, Stored } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Feeds } from "./Feeds.ts"
import { Published } from "./Published.ts"
import { retryMillis } from "./retryMillis.ts"
import { Serial } from "./Serial.ts"
import type { Subscriber } from "./Subscriber.ts"

const PAGE_EVENTS = 256

export type ReadExit = Exit.Exit<Page, BrokerError>

/**
 * One key on this node: one watch, and at most one read at a time, whatever the number of subscribers.
 *
 * An announcement is passed on only when it is the very next event. Anything else is settled by reading history, and
 * only a read can change the epoch, since an announcement from another epoch may as well be old as new.
 */
export class Feed implements Listener<Stored> {
  /** The newest position known. Every live subscriber is exactly here. */
  epoch = ""
  offset = 0
  readonly log: Log
  readonly subscribers = new Set<Subscriber>()
  private readonly live = new Set<Subscriber>()
  /** Those with room for events that must come from history. */
  private behind: Set<Subscriber> | undefined = undefined
  private locating: Array<(exit: ReadExit) => void> = []
  /** What was announced during reads. Without it, those behind on a busy key would never draw level. */
  private heard: Array<Published> = []
  /** For those who wait under the `latest` rule, who get it even if history does not keep it. */
  private newest: Published | undefined = undefined
  private readonly keepsNewest: boolean
  private unsure = false
  private reading = false
  private failures = 0
  private retry: Timer | undefined = undefined
  private readonly serial = new Serial()
  private readonly feeds: Feeds
  private readonly head = { eventPrefix: undefined }
  private readonly unwatch: () => void

  constructor(feeds: Feeds, topic: Topic.Any, key: string) {
    this.feeds = feeds
    this.log = { topic: topic.name, key, history: topic.history }
    this.keepsNewest = topic.slow === "latest"
    this.unwatch = feeds.broker.watch(this.log, this)
  }

  add(subscriber: Subscriber): void {
    this.subscribers.add(subscriber)
  }

  remove(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber)) return
    this.live.delete(subscriber)
    this.behind?.delete(subscriber)
    if (this.subscribers.size > 0) return
    this.retry?.clear()
    this.feeds.delete(this)
    this.unwatch()
  }

  /** Calls back with a page that was read after this call. */
  locate(done: (exit: ReadExit) => void): void {
    this.locating.push(done)
    this.serial.run(() => this.read())
  }

  /** The subscriber has room for events. */
  resume(subscriber: Subscriber): void {
    this.serial.run(() => {
      if (this.subscribers.has(subscriber)) subscriber.skipBacklog(this)
      if (!this.subscribers.has(subscriber)) return
      if (subscriber.epoch === this.epoch && subscriber.offset === this.offset) this.live.add(subscriber)
      else (this.behind ??= new Set()).add(subscriber)
      this.read()
    })
  }

  receive(event: Stored): void {
    this.serial.run(() => {
      if (event.epoch !== this.epoch) this.unsure = true
      else if (event.offset > this.offset) {
        if (event.offset > this.offset + 1) this.moveTo(event.epoch, event.offset - 1)
        this.fanOut(new Published(event, this.head))
      }
      this.read()
    })
  }

  check(): void {
    this.unsure = true
    this.serial.run(() => this.read())
  }

  private fanOut(published: Published): void {
    const { live } = this
    const before = this.offset++
    for (const subscriber of live) {
      if (!subscriber.offer(published) && live.delete(subscriber)) subscriber.refused(this.epoch, before)
    }
    if (this.keepsNewest) this.newest = live.size < this.subscribers.size ? published : undefined
    if ((this.reading || this.behind?.size) && this.heard.push(published) > PAGE_EVENTS) this.heard.shift()
  }

  private moveTo(epoch: string, offset: number): void {
    for (const subscriber of this.live) {
      subscriber.leftAt(this.epoch, this.offset)
      ;(this.behind ??= new Set()).add(subscriber)
    }
    this.live.clear()
    this.epoch = epoch
    this.offset = offset
  }

  /** Starts a read if anything calls for one. */
  private read(): void {
    if (this.reading) return
    if (this.locating.length === 0) {
      if (!this.unsure && !this.behind?.size) return
      if (this.subscribers.size === 0 || (this.retry !== undefined && this.retry.at !== Infinity)) return
    }
    const { locating } = this
    let after = this.offset
    for (const subscriber of this.behind ?? []) after = Math.min(after, subscriber.offset)
    this.locating = []
    this.unsure = false
    this.reading = true
    this.feeds.read(this.log, this.epoch === "" ? { last: 0 } : { after, limit: PAGE_EVENTS }, (exit) =>
      this.serial.run(() => {
        if (exit._tag === "Success") this.serve(exit.value)
        else this.retryLater()
        this.reading = false
        for (const done of locating) done(exit)
        // Behind whatever those callbacks started, since new subscribers may need what was heard.
        this.serial.run(() => {
          this.read()
          if (!this.reading) this.heard = []
        })
      })
    )
  }

  private serve(page: Page): void {
    this.failures = 0
    this.retry?.clear()
    if (page.epoch !== this.epoch || page.offset > this.offset) this.moveTo(page.epoch, page.offset)
    const { behind } = this
    if (behind === undefined) return
    const atHand = new Map<number, Published>()
    for (const event of page.events) atHand.set(event.offset, new Published(event, this.head))
    for (const published of this.newest === undefined ? this.heard : [...this.heard, this.newest]) {
      if (published.stored.epoch === this.epoch) atHand.set(published.stored.offset, published)
    }
    const find = (offset: number): Published | undefined => atHand.get(offset)
    for (const subscriber of behind) {
      const outcome = subscriber.advance(this, page, find)
      if (outcome !== "behind") behind.delete(subscriber)
      if (outcome === "level") this.live.add(subscriber)
    }
    if (behind.size === 0) this.behind = undefined
    if (this.live.size === this.subscribers.size) this.newest = undefined
  }

  private retryLater(): void {
    this.unsure = true
    if (this.subscribers.size === 0) return
    this.retry ??= this.feeds.timer(() => this.check())
    this.retry.setIn(retryMillis(this.failures++))
  }
}
