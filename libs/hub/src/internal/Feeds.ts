import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Gap, Topic } from "weft"
import { monotonicMillis, Timer } from "#runtime"
import type { Broker, Log, Range } from "../Broker.ts"
import { Feed, type ReadExit } from "./Feed.ts"
import { nameOf } from "./nameOf.ts"

const WARNING_MILLIS = 10_000

/** Runs an Effect in a fiber that the hub owns. One that never waits is done when this returns. */
export type Fork = <A, E>(effect: Effect.Effect<A, E>) => Fiber.Fiber<A, E>

export interface Lag {
  readonly gaps: Record<Gap["reason"], number>
  slow: number
}

/** The keys that have subscribers on this node. */
export class Feeds {
  readonly broker: Broker["Service"]
  readonly fork: Fork
  /** How often subscribers have fallen behind, since the hub began. */
  readonly lag: Lag = { gaps: { slow: 0, expired: 0, reset: 0 }, slow: 0 }
  private readonly feeds = new Map<string, Feed>()
  private readonly clock: Clock.Clock
  private warnedAt = -Infinity

  constructor(broker: Broker["Service"], clock: Clock.Clock, fork: Fork) {
    this.broker = broker
    this.clock = clock
    this.fork = fork
  }

  get(topic: Topic.Any, key: string): Feed {
    const name = nameOf({ topic: topic.name, key })
    let feed = this.feeds.get(name)
    if (feed === undefined) this.feeds.set(name, (feed = new Feed(this, topic, key)))
    return feed
  }

  delete({ log }: Feed): void {
    this.feeds.delete(nameOf(log))
  }

  read(log: Log, range: Range, done: (exit: ReadExit) => void): void {
    this.run(() => this.broker.read(log, range), done)
  }

  /** Runs a read of the broker, and warns if it fails. */
  run<A, E>(read: () => Effect.Effect<A, E>, done: (exit: Exit.Exit<A, E>) => void): void {
    this.fork(Effect.suspend(read)).addObserver((exit) => {
      if (exit._tag === "Failure" && !Cause.hasInterruptsOnly(exit.cause)) this.warn(exit.cause)
      done(exit)
    })
  }

  /** Calls back after the I/O that is ready now has been handled, or sooner if the hub closes. */
  nextTurn(task: () => void): void {
    this.fork(Effect.yieldNow).addObserver(task)
  }

  timer(fire: () => void): Timer {
    return new Timer(this.clock, fire)
  }

  counts(): { keys: number; subscribers: number } {
    let subscribers = 0
    for (const feed of this.feeds.values()) subscribers += feed.subscribers.size
    return { keys: this.feeds.size, subscribers }
  }

  close(): void {
    for (const feed of this.feeds.values()) for (const subscriber of feed.subscribers) subscriber.end()
  }

  // An outage fails a read for every key, and one line says as much as all of them.
  private warn(cause: Cause.Cause<unknown>): void {
    const now = monotonicMillis(this.clock)
    if (now - this.warnedAt < WARNING_MILLIS) return
    this.warnedAt = now
    this.fork(Effect.logWarning("The hub could not read from its broker. Subscribers wait while it retries.", cause))
  }
}
