// Tracks every timeout of one connection, including the heartbeat, on a single timer.
import type * as Clock from "effect/Clock"
import { REPLY_MILLIS } from "#rpc"
import { Timer } from "#runtime"
import type { Settings } from "./settings.ts"

/**
 * - `ping`: the peer has been silent for `pingInterval`.
 * - `pong`: it has stayed silent for `pongTimeout` after our ping.
 * - `write`: a write has been blocked for `writeTimeout`.
 * - `stall`: reading has been paused for `stallTimeout`, and the handler has taken nothing.
 * - `reply`: the input has ended, and the handler's time to send its last replies is up.
 * - `close`: closing has made no progress for `closeTimeout`.
 */
export type Deadline = "ping" | "pong" | "write" | "stall" | "reply" | "close"

/** What `Deadlines` reads from its connection and reports to it. */
export interface DeadlinesContext {
  readonly settings: Settings
  onDeadline(deadline: Deadline): void
}

/**
 * Resetting a timer for every message would be slow, so traffic only records the time. The timer fires at the earliest
 * moment at which a deadline could pass. If traffic has moved that deadline since, the timer is simply set again.
 *
 * It is a `Timer` itself, because a separate one with a callback would add to the memory of every idle connection.
 */
export class Deadlines extends Timer {
  private readonly context: DeadlinesContext
  private heardAt = this.now()
  // An unset time is undefined rather than Infinity, for which V8 would allocate a number in every such field.
  private pingedAt: number | undefined = undefined
  /** The time for which the timer was last set while a pong was awaited. */
  private firesAt: number | undefined = undefined
  private blockedAt: number | undefined = undefined
  private pausedAt: number | undefined = undefined
  /** When a full inbox first slowed the peer down, or when we last pinged it if the inbox was still full then. */
  private throttledAt: number | undefined = undefined
  private inputEndedAt: number | undefined = undefined
  private closingAt: number | undefined = undefined
  private isStopped = false

  /** The timer does not start until the first `update`. */
  constructor(clock: Clock.Clock, context: DeadlinesContext) {
    // A timer calls `fire` as its own method, so this needs no binding.
    super(clock, Deadlines.prototype.onTimer)
    this.context = context
  }

  heardFromPeer(): void {
    this.heardAt = this.now()
    if (this.pingedAt === undefined) return
    this.pingedAt = undefined
    this.update()
  }

  writeBlocked(): void {
    this.blockedAt = this.now()
    this.update()
  }

  /** Progress restarts the close timeout. That cannot go on for ever, since nothing is added to the queue while closing. */
  writeDone(peerReads: boolean): void {
    this.blockedAt = undefined
    // Our ping may be queued behind data that a slow peer is still reading, so its time to answer starts again.
    if (peerReads && this.pingedAt !== undefined) this.pingedAt = this.now()
    if (this.closingAt !== undefined) this.closingAt = this.now()
  }

  /** Called when reading pauses, and again whenever the handler takes something without ending the pause. */
  readingPaused(isInboxFull: boolean): void {
    this.pausedAt = this.now()
    if (isInboxFull) this.throttledAt ??= this.pausedAt
    this.update()
  }

  readingResumed(): void {
    this.pausedAt = undefined
    this.heardFromPeer()
  }

  inputEnded(): void {
    this.inputEndedAt = this.now()
    this.update()
  }

  closing(): void {
    this.closingAt = this.now()
    this.update()
  }

  stop(): void {
    this.isStopped = true
    this.clear()
  }

  /** Moves the timer earlier if the next deadline requires it. It never moves the timer later. */
  update(): void {
    const { at } = this.next()
    if (at >= this.at || this.isStopped) return
    if (this.pingedAt !== undefined) this.firesAt = at
    this.setAt(at)
  }

  /** Returns the earliest deadline. Once the input has ended or closing has begun, the others no longer apply. */
  private next(): { readonly due: Deadline; readonly at: number } {
    const { settings } = this.context
    const { closingAt, inputEndedAt, blockedAt, pausedAt, pingedAt } = this
    if (closingAt !== undefined) return { due: "close", at: closingAt + settings.closeTimeout }
    if (inputEndedAt !== undefined) return { due: "reply", at: inputEndedAt + REPLY_MILLIS }
    const write = blockedAt === undefined ? Infinity : blockedAt + settings.writeTimeout
    const stall = pausedAt === undefined ? Infinity : pausedAt + settings.stallTimeout
    // A peer that we slow down is not silent, but we ping it anyway. Its own ping is stuck behind its data, so without
    // hearing from us it would take us for dead.
    const quietSince = Math.min(this.heardAt, this.throttledAt ?? Infinity)
    const heartbeat = pingedAt === undefined ? quietSince + settings.pingInterval : pingedAt + settings.pongTimeout
    if (write <= stall && write <= heartbeat) return { due: "write", at: write }
    if (stall <= heartbeat) return { due: "stall", at: stall }
    return { due: pingedAt === undefined ? "ping" : "pong", at: heartbeat }
  }

  /** Called only by the timer. */
  onTimer(): void {
    const now = this.now()
    const { due, at } = this.next()
    // If the timer fired late, this process was busy and the pong may be waiting unread. Allow a moment to read it.
    if (due === "pong" && now - this.firesAt! > 1000) return this.setAt((this.firesAt = now + 100))
    if (at <= now + 0.01) {
      // While reading is paused we cannot see a pong, so we expect none. We keep pinging to show that we are alive.
      if (due === "ping" || due === "pong") {
        if (this.pausedAt === undefined) [this.pingedAt, this.throttledAt] = [now, undefined]
        else [this.heardAt, this.pingedAt, this.throttledAt] = [now, undefined, now]
      }
      this.context.onDeadline(due === "pong" && this.pausedAt !== undefined ? "ping" : due)
    }
    this.update()
  }
}
