// Stores what one worker emits. It gathers items into batches and sends one at a time to the job's actor, again if need
// be. While there are no items it sends empty batches, which renew the worker's lease.
//
// Batches go to the actor on this node, even if a cluster has since moved it. The store's version check makes that safe,
// and so a move does not disturb a running job.
import * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Host, Outcome } from "#actors"
import { backoffMillis, shortLived, Timer } from "#runtime"
import type { Batch, JobState, StoredEnd } from "../actor/protocol.ts"
import type { JobReporter } from "../JobReporter.ts"
import type { Settings } from "../settings.ts"

/** A batch of this length is sent without waiting for `batchWindow`, and `add` waits until it has been. */
const FULL_LENGTH = 64 * 1024
const TICKS_PER_WINDOW = 5
const HEARTBEATS_PER_LEASE = 3
const BACKOFF = { minMillis: 50, maxMillis: 1000 }

export class BatchWriter {
  /** The job's totals, including the items that are not stored yet. */
  count: number
  bytes: number
  isClosed = false
  /** The items for the next batch. */
  private lines = ""
  /** When those items must be sent. Infinity while there are none. */
  private dueAt = Infinity
  private pendingEnd: string | undefined = undefined
  /** The batch that has been sent, and is not known to be stored. */
  private sent: Batch | undefined = undefined
  private sentAt = -Infinity
  private storedCount: number
  private retries = 0
  private failingSince = Infinity
  private readonly room = Latch.makeUnsafe(true)
  private readonly timer: Timer
  private readonly services: { readonly host: Host; readonly settings: Settings; readonly reporter: JobReporter }
  private readonly key: string
  private readonly assigned: JobState
  private readonly onDone: () => void

  /** `onDone` is called when the end is stored, the job has no more use for this attempt, or the lease is lost. */
  constructor(services: BatchWriter["services"], key: string, assigned: JobState, onDone: () => void) {
    this.services = services
    this.key = key
    this.assigned = assigned
    this.onDone = onDone
    this.count = this.storedCount = assigned.count
    this.bytes = assigned.bytes
    this.timer = new Timer(services.host.clock, () => this.send())
    this.schedule()
  }

  get isAccepting(): boolean {
    return !this.isClosed && this.pendingEnd === undefined
  }

  /** Adds an item at once. If there is no room for the next, returns a wait for that. */
  add(json: string, bytes: number): Effect.Effect<void> | undefined {
    const isFirst = this.lines === ""
    if (isFirst) this.dueAt = this.windowEnd()
    this.lines += `${json}\n`
    this.count++
    this.bytes += bytes
    const isFull = this.lines.length >= FULL_LENGTH
    if (isFirst || isFull) this.schedule()
    if (!isFull) return undefined
    this.room.closeUnsafe()
    return this.room.await
  }

  /** Stores the end, together with any items that are left. Only the first end counts. */
  end(end: StoredEnd): void {
    if (!this.isAccepting) return
    this.pendingEnd = JSON.stringify(end)
    this.schedule()
  }

  close(): void {
    this.isClosed = true
    this.timer.clear()
    this.room.openUnsafe()
  }

  /**
   * Returns when a batch that begins now must be sent. After a pause that is at once, since no other item is likely to
   * follow. Otherwise the time is rounded down to a tick, so that many jobs share one timer and one transaction.
   */
  private windowEnd(): number {
    const { batchWindow } = this.services.settings
    const now = this.timer.now()
    const tick = batchWindow / TICKS_PER_WINDOW
    return now >= this.sentAt + 2 * batchWindow ? now : Math.floor((now + batchWindow) / tick) * tick
  }

  /** Sets the time of the next batch. While one is on its way, its outcome will. */
  private schedule(): void {
    if (this.sent !== undefined || this.isClosed) return
    const now = this.timer.now()
    const isUrgent = this.pendingEnd !== undefined || this.lines.length >= FULL_LENGTH
    const heartbeatAt = now + this.services.settings.lease / HEARTBEATS_PER_LEASE
    if (!isUrgent && now < this.dueAt) return this.timer.setAt(Math.min(this.dueAt, heartbeatAt))
    // The batch is made in a microtask, so that it holds all that the user's code emits without waiting.
    this.timer.clear()
    queueMicrotask(() => {
      if (this.sent === undefined) this.send()
    })
  }

  private send(): void {
    if (this.isClosed) return
    this.timer.clear()
    this.sent ??= this.takeBatch()
    this.sentAt = this.timer.now()
    const posted = this.services.host.accept(this.key, shortLived({ name: "Append", input: this.sent }), this.onOutcome)
    if (typeof posted !== "function") this.onOutcome(posted)
  }

  private takeBatch(): Batch {
    const { lines, count, bytes, pendingEnd } = this
    const batch = shortLived({ id: this.assigned.id, attempt: this.assigned.attempt, lines, count, bytes })
    this.lines = ""
    this.dueAt = Infinity
    this.room.openUnsafe()
    return pendingEnd === undefined ? batch : { ...batch, end: pendingEnd }
  }

  private readonly onOutcome = (outcome: Outcome): void => {
    if (outcome._tag !== "Replied") return this.retry(outcome)
    if (outcome.json !== "true") return this.onDone()
    const { count, end } = this.sent!
    this.services.reporter.items += count - this.storedCount
    this.storedCount = count
    this.sent = undefined
    this.retries = 0
    this.failingSince = Infinity
    if (end === undefined) this.schedule()
    else this.onDone()
  }

  /** Gives up once the lease has run out, because another node may have resumed the job by then. */
  private retry(failure: Outcome): void {
    if (this.isClosed) return
    const { settings, reporter } = this.services
    this.failingSince = Math.min(this.failingSince, this.sentAt)
    if (this.timer.now() - this.failingSince < settings.lease)
      return this.timer.setIn(backoffMillis(BACKOFF, this.retries++))
    const line = "A job could store nothing for as long as its lease, so its work is stopped."
    reporter.log("Warn", this.key, line, Cause.fail(failure))
    this.onDone()
  }
}
