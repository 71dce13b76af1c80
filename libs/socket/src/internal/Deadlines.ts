import type * as Clock from "effect/Clock"
import { REPLY_MILLIS } from "#rpc"
import { Timer } from "#runtime"
import type { Settings } from "./settings.ts"

export type Due = "ping" | "pong" | "write" | "stall" | "reply" | "close"

export interface DeadlineOwner {
  readonly settings: Settings
  onDue(due: Due): void
}

/**
 * Every deadline of one connection, on one timer. Traffic only notes the time: the timer wakes at the earliest moment
 * that something could be due, and looks again.
 */
export class Deadlines {
  private readonly owner: DeadlineOwner
  private readonly timer: Timer
  private wakesAt = Infinity
  private heardAt: number
  // Not Infinity while unset, since V8 would give each field of each connection a number of its own.
  private pingedAt: number | undefined = undefined
  private blockedAt: number | undefined = undefined
  private pausedAt: number | undefined = undefined
  /** Since when a full inbox has held the peer back, at least now and then, with no ping from us. */
  private behindAt: number | undefined = undefined
  private inputEndedAt: number | undefined = undefined
  private closingAt: number | undefined = undefined
  private stopped = false

  /** Nothing is due before the first `update`. */
  constructor(clock: Clock.Clock, owner: DeadlineOwner) {
    this.owner = owner
    this.timer = new Timer(clock, this.wake.bind(this))
    this.heardAt = this.timer.now()
  }

  heard(): void {
    this.heardAt = this.timer.now()
    if (this.pingedAt === undefined) return
    this.pingedAt = undefined
    this.update()
  }

  writeBlocked(): void {
    this.blockedAt = this.timer.now()
    this.update()
  }

  /** Closing waits for what is queued as long as it moves: nothing is added to it, so that ends. */
  writeDone(peerReads: boolean): void {
    this.blockedAt = undefined
    // Our ping may be behind all that a slow peer is still reading.
    if (peerReads && this.pingedAt !== undefined) this.pingedAt = this.timer.now()
    if (this.closingAt !== undefined) this.closingAt = this.timer.now()
  }

  /** Reading is paused, and the handler was last seen now. */
  paused(isInboxFull: boolean): void {
    this.pausedAt = this.timer.now()
    if (isInboxFull) this.behindAt ??= this.pausedAt
    this.update()
  }

  resumed(): void {
    this.pausedAt = undefined
    this.heard()
  }

  inputEnded(): void {
    this.inputEndedAt = this.timer.now()
    this.update()
  }

  closing(): void {
    this.closingAt = this.timer.now()
    this.update()
  }

  stop(): void {
    this.stopped = true
    this.timer.clear()
  }

  /** Sets the timer earlier if it has to be. */
  update(): void {
    const { at } = this.next()
    if (at < this.timer.at && !this.stopped) this.timer.setAt((this.wakesAt = at))
  }

  private next(): { readonly due: Due; readonly at: number } {
    const { settings } = this.owner
    const { closingAt, inputEndedAt, blockedAt, pausedAt, pingedAt } = this
    if (closingAt !== undefined) return { due: "close", at: closingAt + settings.closeTimeout }
    if (inputEndedAt !== undefined) return { due: "reply", at: inputEndedAt + REPLY_MILLIS }
    const write = blockedAt === undefined ? Infinity : blockedAt + settings.writeTimeout
    const stall = pausedAt === undefined ? Infinity : pausedAt + settings.stallTimeout
    // A peer that we hold back is not silent, but its own ping waits behind its data, so it needs to hear from us.
    const quietSince = Math.min(this.heardAt, this.behindAt ?? Infinity)
    const beat = pingedAt === undefined ? quietSince + settings.pingInterval : pingedAt + settings.pongTimeout
    if (write <= stall && write <= beat) return { due: "write", at: write }
    if (stall <= beat) return { due: "stall", at: stall }
    return { due: pingedAt === undefined ? "ping" : "pong", at: beat }
  }

  private wake(): void {
    const now = this.timer.now()
    const { due, at } = this.next()
    // A late timer means that this process was busy, and the answer may be waiting unread.
    if (due === "pong" && now - this.wakesAt > 1000) return this.timer.setAt((this.wakesAt = now + 100))
    if (at <= now + 0.01) {
      // While we are not reading we cannot hear the pong, but our pings still tell the peer that we are alive.
      if (due === "ping" || due === "pong") {
        if (this.pausedAt === undefined) [this.pingedAt, this.behindAt] = [now, undefined]
        else [this.heardAt, this.pingedAt, this.behindAt] = [now, undefined, now]
      }
      this.owner.onDue(due === "pong" && this.pausedAt !== undefined ? "ping" : due)
    }
    this.update()
  }
}
