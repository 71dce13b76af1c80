import type * as Effect from "effect/Effect"
import type { Timer } from "#runtime"
import type { Listener, Log, Page, Stored } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Feeds } from "./Feeds.ts"
import { retryMillis } from "./retryMillis.ts"

/** No topic may be called `rpc`, so this key is the hub's own. */
const LOG: Log = { topic: "rpc", key: "orders", history: { size: 10_000, ttlMillis: 60 * 60_000 } }
const PAGE_ORDERS = 1000

/**
 * Every node's orders, each once and in order, so that a node which was cut off obeys them when it is back. One that is
 * announced in turn is obeyed at once, before any event that was published after it.
 */
export class OrderLog implements Listener<Stored> {
  private epoch = ""
  private offset = 0
  /** Also before `start`, which reads whatever a check would. */
  private reading = true
  private unsure = false
  private closed = false
  private failures = 0
  private readonly retry: Timer
  private readonly unwatch: () => void
  private readonly feeds: Feeds
  private readonly obey: (json: string) => void
  private readonly onLoss: () => void

  constructor(feeds: Feeds, obey: (json: string) => void, onLoss: () => void) {
    this.feeds = feeds
    this.obey = obey
    this.onLoss = onLoss
    this.retry = feeds.timer(() => this.check())
    this.unwatch = feeds.broker.watch(LOG, this)
  }

  /** Finds the end of the log, since earlier orders were for connections that this node never had. */
  start(done: () => void): void {
    this.read(done)
  }

  append(json: string): Effect.Effect<unknown, BrokerError> {
    return this.feeds.broker.append(LOG, json)
  }

  receive({ epoch, offset, json }: Stored): void {
    if (epoch !== this.epoch || offset > this.offset + 1) return this.check()
    if (offset <= this.offset) return
    this.offset = offset
    this.obey(json)
  }

  check(): void {
    this.unsure = true
    if (!this.reading && !this.closed) this.read()
  }

  close(): void {
    this.closed = true
    this.retry.clear()
    this.unwatch()
  }

  private read(done?: () => void): void {
    this.reading = true
    this.unsure = false
    this.retry.clear()
    this.feeds.read(LOG, this.epoch === "" ? { last: 0 } : { after: this.offset, limit: PAGE_ORDERS }, (exit) => {
      if (this.closed) return done?.()
      if (exit._tag === "Success") this.serve(exit.value)
      this.reading = false
      if (exit._tag === "Failure") this.retry.setIn(retryMillis(this.failures++))
      else if (this.unsure || exit.value.offset > this.offset) this.read()
      done?.()
    })
  }

  private serve(page: Page): void {
    if (page.epoch !== this.epoch) {
      const isFirst = this.epoch === ""
      // A hub whose first read failed has been taking connections since.
      if (!isFirst || this.failures > 0) this.onLoss()
      this.epoch = page.epoch
      this.offset = isFirst ? page.offset : page.oldest - 1
    } else {
      if (page.oldest > this.offset + 1) this.onLoss()
      this.offset = Math.max(this.offset, page.oldest - 1)
      for (const event of page.events) this.receive(event)
    }
    this.failures = 0
  }
}
