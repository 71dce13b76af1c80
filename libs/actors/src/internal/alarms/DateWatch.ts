// Notices when the date jumps ahead of monotonic time, as when the clock is set or a laptop wakes. Alarms are set for
// dates, but timers run on monotonic time, so after such a jump every timer for an alarm would fire late.
import type * as Clock from "effect/Clock"
import { Timer } from "#runtime"

/** A smaller jump is not worth setting every timer again. */
const JUMP_MILLIS = 250
const MIN_INTERVAL_MILLIS = 1000

export class DateWatch {
  private readonly clock: Clock.Clock
  private readonly timer: Timer
  private readonly isNeeded: () => boolean
  private readonly onJump: () => void
  /** The date minus the monotonic time: the lowest value that it has had while timers were being set. */
  private offset = Infinity
  /** The date of the latest alarm. After it, there is nothing to watch for. */
  private until = -Infinity
  private startedAt = 0

  /** Watching ends when `isNeeded` returns false, and after each call of `onJump`. */
  constructor(clock: Clock.Clock, isNeeded: () => boolean, onJump: () => void) {
    this.clock = clock
    this.isNeeded = isNeeded
    this.onJump = onJump
    this.timer = new Timer(clock, () => this.check())
  }

  /** Watches for jumps until this date. Call it whenever a timer is set for a date. */
  watchUntil(date: number): void {
    const now = this.timer.now()
    this.offset = Math.min(this.offset, this.clock.currentTimeMillisUnsafe() - now)
    this.until = Math.max(this.until, date)
    this.startedAt = now
    if (this.timer.at > now + MIN_INTERVAL_MILLIS) this.timer.setAt(now + MIN_INTERVAL_MILLIS)
  }

  stop(): void {
    this.timer.clear()
    this.offset = Infinity
    this.until = -Infinity
  }

  private check(): void {
    const now = this.timer.now()
    const date = this.clock.currentTimeMillisUnsafe()
    const offset = date - now
    if (offset - this.offset > JUMP_MILLIS) {
      this.stop()
      return this.onJump()
    }
    if (date > this.until || !this.isNeeded()) return this.stop()
    this.offset = Math.min(this.offset, offset)
    // The interval grows with the wait, so that a test which moves its clock by a year does not run a check each
    // second.
    this.timer.setIn(Math.max(MIN_INTERVAL_MILLIS, (now - this.startedAt) / 1000))
  }
}
