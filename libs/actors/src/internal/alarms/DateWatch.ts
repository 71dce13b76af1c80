import type * as Clock from "effect/Clock"
import { Timer } from "#runtime"

/** A smaller jump is not worth setting every timer again. */
const JUMP_MILLIS = 250
const MIN_INTERVAL_MILLIS = 1000

/**
 * Notices when the date jumps ahead of monotonic time, as when the clock is set or a laptop wakes. Alarms are dates and
 * timers run on monotonic time, so after such a jump every timer for an alarm is late.
 */
export class DateWatch {
  private readonly clock: Clock.Clock
  private readonly timer: Timer
  private readonly isNeeded: () => boolean
  private readonly onJump: () => void
  /** The lowest difference between the date and monotonic time at which a timer may have been set. */
  private offset = Infinity
  /** The date of the latest alarm. */
  private until = -Infinity
  private startedAt = 0

  constructor(clock: Clock.Clock, isNeeded: () => boolean, onJump: () => void) {
    this.clock = clock
    this.isNeeded = isNeeded
    this.onJump = onJump
    this.timer = new Timer(clock, () => this.check())
  }

  /** Call it whenever a timer is set for a date. */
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
    // The interval grows with the wait, so that a test which moves its clock by a year does not run a check per second.
    this.timer.setIn(Math.max(MIN_INTERVAL_MILLIS, (now - this.startedAt) / 1000))
  }
}
