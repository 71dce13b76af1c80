// The event side of a subscription: where it starts, how it catches up, and what happens when it is too slow.
import * as Effect from "effect/Effect"
import type { Gap, Position, Topic } from "weft"
import type { SharedEvent, SubscriptionStart, TopicSink } from "#rpc"
import type { Page } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Fanout, Fanouts, Subscriber } from "./Fanout.ts"

/** Where a subscriber asks to start. See `Hub.SubscribeOptions`. */
export interface StartFrom {
  readonly after?: Position | undefined
  readonly last?: number | undefined
}

/** Checks the `last` option. A bad number is the caller's mistake, so it is thrown and becomes a defect. */
export const checkLast = (last: number): number => {
  if (last >= 0 && Math.floor(last) === last) return last
  throw new RangeError(`last is ${last}. Give a whole number of events, from 0 up.`)
}

/**
 * Writes a key's events to one sink, each once and in order, with a gap wherever some were lost. When the sink is full,
 * the topic's `slow` rule decides: `catchUp` waits and then continues from history, `latest` waits and then skips to
 * the newest event, and `close` ends the subscriber. `Subscriber` describes the methods that the fan-out calls.
 */
export class EventSubscriber implements Subscriber {
  epoch = ""
  offset = 0
  readonly topic: Topic.Any
  readonly sink: TopicSink
  private readonly fanouts: Fanouts
  private fanout: Fanout | undefined = undefined
  private state: "new" | "opened" | "started" | "detached" = "new"
  /** Up to this offset it replays history that it asked for, so the `latest` rule must not skip anything. */
  private replayEnd = 0
  /** Whether it has had to wait for room since it was last live. If so, missing events are its own fault. */
  private waited = false

  constructor(fanouts: Fanouts, topic: Topic.Any, sink: TopicSink) {
    this.fanouts = fanouts
    this.topic = topic
    this.sink = sink
  }

  /** Joins the key's fan-out and chooses the starting position. Nothing is written until `start`. */
  open(key: string, from: StartFrom): Effect.Effect<SubscriptionStart, BrokerError> {
    return Effect.callback<SubscriptionStart, BrokerError>((resume) => {
      const last = checkLast(from.last ?? 0)
      const fanout = (this.fanout = this.fanouts.get(this.topic, key))
      fanout.add(this, (exit) => resume(Effect.map(exit, (page) => this.chooseStart(page, from.after, last))))
      // It may have been detached before it was opened.
      if (this.state === "detached") fanout.remove(this)
    })
  }

  start(): void {
    if (this.state !== "opened") return
    this.state = "started"
    this.fanout!.resume(this)
  }

  detach(): void {
    this.state = "detached"
    this.sink.stopWaiting(this)
    this.fanout?.remove(this)
  }

  leftLiveAt(epoch: string, offset: number): void {
    this.epoch = epoch
    this.offset = offset
    this.waited = false
  }

  onRefused(): void {
    this.fanouts.lag.slow++
    if (this.topic.slow === "close") this.closeAsSlow()
    else this.waitForRoom()
  }

  /** Under the `latest` rule, skips everything that was published while it waited, except the newest event. */
  skipBacklog(head: Position): void {
    if (this.topic.slow !== "latest" || !this.waited || this.epoch !== head.epoch) return
    if (this.offset >= this.replayEnd && this.offset < head.offset - 1) this.skipTo(head.epoch, head.offset - 1, "slow")
  }

  catchUp(
    head: Position,
    { oldest, inherited = 0 }: Page,
    available: ReadonlyMap<number, SharedEvent>
  ): "live" | "behind" | "paused" {
    while (this.state === "started") {
      if (this.epoch === head.epoch && this.offset === head.offset) return "live"
      if (this.sink.backedUp) {
        this.waitForRoom()
        break
      }
      const next = available.get(this.offset + 1)
      if (this.epoch !== head.epoch) {
        this.replayEnd = 0
        this.skipTo(head.epoch, Math.max(oldest - 1, inherited), "reset")
      } else if (next !== undefined) {
        this.offset++
        this.sink.writeEvent(next)
      } else if (this.offset + 1 >= oldest) return "behind"
      // From here on, history has dropped the event that it needs.
      else if (this.waited && this.topic.slow === "close") this.closeAsSlow()
      else this.skipTo(head.epoch, oldest - 1, this.waited ? "slow" : "expired")
    }
    return "paused"
  }

  /** Resumes from `after` if history holds every event since then. Otherwise starts up to `last` events back. */
  private chooseStart(page: Page, after: Position | undefined, last: number): SubscriptionStart {
    const earliest = page.oldest - 1
    const resumed =
      after?.epoch === page.epoch &&
      Number.isInteger(after.offset) &&
      after.offset >= earliest &&
      after.offset <= page.offset
    this.epoch = page.epoch
    this.offset = resumed ? after.offset : Math.max(earliest, page.offset - last)
    this.replayEnd = page.offset
    if (this.state === "new") this.state = "opened"
    return { epoch: this.epoch, offset: this.offset, resumed }
  }

  private skipTo(epoch: string, offset: number, reason: Gap["reason"]): void {
    this.epoch = epoch
    this.offset = offset
    this.fanouts.lag.gaps[reason]++
    this.sink.writeGap({ _tag: "Gap", epoch, offset, reason })
  }

  private waitForRoom(): void {
    this.waited = true
    this.sink.waitForRoom(this, () => this.fanout!.resume(this))
  }

  private closeAsSlow(): void {
    this.detach()
    this.sink.overflow()
  }
}
