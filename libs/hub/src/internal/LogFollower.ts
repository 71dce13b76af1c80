// Follows something that changes in numbered steps, such as a topic's events, a member list or a stored row, when the
// announcements of those steps may be lost, repeated, late or out of order. It knows nothing of what it follows.
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Position } from "weft"
import { type Backoff, backoffMillis, Timer } from "#runtime"
import type { Listener } from "../Broker.ts"
import { Serial } from "./Serial.ts"

const RETRY: Backoff = { minMillis: 100, maxMillis: 5000 }

/** What followers need in order to run reads. Many can share one. */
export interface FollowerRuntime {
  readonly clock: Clock.Clock
  /** Runs an Effect in a fiber that ends with the owner's scope. One that never waits is done when this returns. */
  readonly fork: <A, E>(effect: Effect.Effect<A, E>) => Fiber.Fiber<A, E>
  /** Reports a failed read. The follower retries by itself. */
  readonly onReadError: (cause: Cause.Cause<unknown>) => void
}

/**
 * The thing that is followed: where its announcements (`A`) and the results of its reads (`R`) come from, and what to
 * do with them. `onNext` and `onRead` never run inside each other, and must not throw.
 */
export interface LogSource<A extends Position, R, E> {
  /** How many announcements to keep while a read is running or due. The oldest are dropped first. */
  readonly maxRecent: number
  /** If true, a sign that something was missed starts a read at once, even during the delay after a failed one. */
  readonly urgent?: boolean
  /** Sends announcements to the listener until the returned function is called. */
  watch(listener: Listener<A>): () => void
  /** Reads the stored state. The result must include every step that was announced before the read began. */
  read(): Effect.Effect<R, E>
  /** The offset that an announcement builds on. Without this method, that is the one before its own. */
  baseOf?(announcement: A): number
  /** Takes the step that directly follows the last one. The follower's position already includes it. */
  onNext(announcement: A): void
  /**
   * Takes the result of a read, and calls `moveTo` to say where that leaves the follower. Announcements go on being
   * applied during a read, so the result may be older than the follower's position. `recent` holds what was announced
   * meanwhile. Those that follow the new position are passed to `onNext` afterwards.
   */
  onRead(result: R, recent: ReadonlyArray<A>): void
}

type ReadCallback<R, E> = (exit: Exit.Exit<R, E>) => void

/**
 * Passes on each announcement that directly follows the last, and ignores repeats. After a hole or an unknown epoch it
 * reads the stored state to repair the miss. It runs one read at a time, and retries a failed one with backoff. Only a
 * read can change the epoch, because an announcement from another epoch could be older as well as newer.
 *
 * It reads nothing until `load` or `refresh` is first called.
 */
export class LogFollower<A extends Position, R, E> implements Listener<A> {
  /** The position of the last step that was applied. The epoch is undefined until a read has succeeded. */
  epoch: string | undefined = undefined
  offset = 0
  /** Runs `onNext` and `onRead`. The source can use it for work of its own that must not run inside them. */
  readonly serial = new Serial()
  private readonly runtime: FollowerRuntime
  private readonly source: LogSource<A, R, E>
  private readonly unwatch: () => void
  private state: "new" | "started" | "closed" = "new"
  /** Whether something may have been missed since the latest read began. */
  private stale = false
  private recent: Array<A> = []
  /** Who waits for the read that is running. It is undefined between reads. */
  private awaitingCurrent: Array<ReadCallback<R, E>> | undefined = undefined
  /** Who waits for a read that has yet to start. */
  private awaitingNext: Array<ReadCallback<R, E>> = []
  private failures = 0
  /** Exists only during the delay after a failed read. */
  private retry: Timer | undefined = undefined

  constructor(runtime: FollowerRuntime, source: LogSource<A, R, E>) {
    this.runtime = runtime
    this.source = source
    this.unwatch = source.watch(this)
  }

  get isReading(): boolean {
    return this.awaitingCurrent !== undefined
  }

  /** Calls back with the outcome of the read that is running, or of a new one if none is. */
  load(done: ReadCallback<R, E>): void {
    if (this.awaitingCurrent === undefined) this.refresh(done)
    else this.awaitingCurrent.push(done)
  }

  /** Calls back with the outcome of a read that starts after this call. That read does not wait for a retry delay. */
  refresh(done: ReadCallback<R, E>): void {
    if (this.state === "new") this.state = "started"
    this.awaitingNext.push(done)
    this.serial.run(() => this.readIfDue())
  }

  receive(announcement: A): void {
    this.serial.run(() => {
      // During a read, a hole is judged when the read ends, because its result may fill the hole.
      if (!this.apply(announcement) && !this.isReading) this.stale = true
      const isReadDue = this.stale || this.retry !== undefined
      if (this.isReading || (isReadDue && announcement.epoch === this.epoch)) this.keep(announcement)
      this.readIfDue()
    })
  }

  /** Asks for another read, because something may have been missed. */
  check(): void {
    this.stale = true
    this.serial.run(() => this.readIfDue())
  }

  /** Sets the position. Call it only from `onRead`, or from an `onNext` that could not take its step. */
  moveTo(epoch: string, offset: number): void {
    this.epoch = epoch
    this.offset = offset
  }

  /**
   * Passes a step to `onNext` if it is the next one, and returns whether the position includes it afterwards. `onRead`
   * may call this with steps that it has read.
   */
  apply(step: A): boolean {
    if (this.includes(step)) return true
    if (step.epoch !== this.epoch || (this.source.baseOf?.(step) ?? step.offset - 1) !== this.offset) return false
    this.offset = step.offset
    this.source.onNext(step)
    return true
  }

  /** Stops following. Whoever waits for a read is still called back. */
  close(): void {
    this.state = "closed"
    this.cancelRetry()
    this.unwatch()
  }

  private includes({ epoch, offset }: Position): boolean {
    return epoch === this.epoch && offset <= this.offset
  }

  private keep(announcement: A): void {
    if (this.recent.push(announcement) > this.source.maxRecent && !this.includes(this.recent.shift()!))
      this.stale = true
  }

  private readIfDue(): void {
    if (this.isReading) return
    const mustRepair = this.stale && this.state === "started" && (this.retry === undefined || this.source.urgent)
    if (!mustRepair && this.awaitingNext.length === 0) return
    this.awaitingCurrent = this.awaitingNext
    this.awaitingNext = []
    this.stale = false
    this.cancelRetry()
    this.runtime
      .fork(Effect.suspend(() => this.source.read()))
      .addObserver((exit) => this.serial.run(() => this.finishRead(exit)))
  }

  private finishRead(exit: Exit.Exit<R, E>): void {
    if (exit._tag === "Failure" && !Cause.hasInterruptsOnly(exit.cause)) this.runtime.onReadError(exit.cause)
    if (this.state !== "closed") {
      if (exit._tag === "Success") this.repair(exit.value)
      else this.retryLater()
    }
    const callbacks = this.awaitingCurrent!
    this.awaitingCurrent = undefined
    for (const done of callbacks) done(exit)
    // This runs after whatever the callbacks queued, which may ask for another read and so need the recent
    // announcements.
    this.serial.run(() => {
      this.readIfDue()
      if (!this.isReading && this.retry === undefined) this.recent = []
    })
  }

  private repair(result: R): void {
    const { recent } = this
    this.failures = 0
    this.source.onRead(result, recent)
    // An announcement that still does not fit is dropped. The next read starts after it was made, and so includes it.
    this.recent = recent.filter((announcement) => this.apply(announcement))
    if (this.recent.length < recent.length) this.stale = true
  }

  private retryLater(): void {
    // The retry will find whatever was missed so far.
    this.stale = false
    this.retry = new Timer(this.runtime.clock, () => {
      this.retry = undefined
      this.check()
    })
    this.retry.setIn(backoffMillis(RETRY, this.failures++))
  }

  private cancelRetry(): void {
    this.retry?.clear()
    this.retry = undefined
  }
}
