import type * as Clock from "effect/Clock"
import { Timer } from "#runtime"

const CHECK_NOW_MILLIS = 3000
const LATE_MILLIS = 1000

/**
 * Finds a connection that has gone silent. A hidden tab or a sleeping laptop makes timers late, so silence alone proves
 * nothing: the connection is dead only when a probe goes unanswered, by a timer that was on time or twice in a row.
 */
export class Watchdog {
  private readonly timer: Timer
  private readonly beatMillis: number
  private readonly probe: () => void
  private readonly onDead: () => void
  private lastMessageAt: number
  private dueAt = 0
  private probes = 0

  constructor(clock: Clock.Clock, beatMillis: number, probe: () => void, onDead: () => void) {
    this.timer = new Timer(clock, () => this.check())
    this.beatMillis = beatMillis
    this.probe = probe
    this.onDead = onDead
    this.lastMessageAt = this.timer.now()
    this.check()
  }

  onMessage(): void {
    this.lastMessageAt = this.timer.now()
    this.probes = 0
  }

  /** Checks now, and briefly. */
  checkNow(): void {
    // Only a timer that has fired counts against the connection, and `offline` and `online` often come together.
    this.probes = 0
    this.sendProbe(CHECK_NOW_MILLIS)
  }

  stop(): void {
    this.timer.clear()
  }

  private check(): void {
    const now = this.timer.now()
    if (this.probes > 1 || (this.probes === 1 && now - this.dueAt <= LATE_MILLIS)) return this.onDead()
    const overdueAt = this.lastMessageAt + 1.5 * this.beatMillis
    if (this.probes === 0 && now + 0.01 < overdueAt) this.timer.setAt(overdueAt)
    else this.sendProbe(this.beatMillis / 2)
  }

  private sendProbe(millis: number): void {
    this.probes++
    this.timer.setAt((this.dueAt = this.timer.now() + millis))
    this.probe()
  }
}
