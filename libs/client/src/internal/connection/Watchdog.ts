// Detects a connection that has died without closing, by noticing that the server's heartbeats have stopped.
import { Timer, type TimerClock } from "#runtime"

/** How long `checkNow` waits for a reply. */
const CHECK_NOW_MILLIS = 3000
/** A timer that fires later than this shows that the client itself was paused. */
const LATE_MILLIS = 1000

/**
 * Sends a probe after one and a half heartbeat intervals of silence. Silence alone proves nothing, because a hidden tab
 * or a sleeping laptop pauses the client. So the connection counts as dead only if a probe gets no reply and its timer
 * fired on time, or if two probes in a row get no reply.
 */
export class Watchdog {
  readonly #timer: Timer
  readonly #beatMillis: number
  readonly #probe: () => void
  readonly #onDead: () => void
  #lastMessageAt: number
  /** When the reply to the latest probe is due. */
  #dueAt = 0
  /** How many probes have been sent since the last message. */
  #probes = 0

  constructor(clock: TimerClock, beatMillis: number, probe: () => void, onDead: () => void) {
    this.#timer = new Timer(clock, () => this.#check())
    this.#beatMillis = beatMillis
    this.#probe = probe
    this.#onDead = onDead
    this.#lastMessageAt = this.#timer.now()
    this.#check()
  }

  /** Records that a message has arrived. Any message shows that the connection is alive. */
  onMessage(): void {
    this.#lastMessageAt = this.#timer.now()
    this.#probes = 0
  }

  /** Probes at once, with a short deadline. */
  checkNow(): void {
    // Earlier probes are forgotten, since they have not timed out. Browsers often fire `offline` and `online` together.
    this.#probes = 0
    this.#sendProbe(CHECK_NOW_MILLIS)
  }

  stop(): void {
    this.#timer.clear()
  }

  #check(): void {
    const now = this.#timer.now()
    if (this.#probes > 1 || (this.#probes === 1 && now - this.#dueAt <= LATE_MILLIS)) return this.#onDead()
    const overdueAt = this.#lastMessageAt + 1.5 * this.#beatMillis
    if (this.#probes === 0 && now + 0.01 < overdueAt) this.#timer.setAt(overdueAt)
    else this.#sendProbe(this.#beatMillis / 2)
  }

  #sendProbe(millis: number): void {
    this.#probes++
    this.#timer.setAt((this.#dueAt = this.#timer.now() + millis))
    this.#probe()
  }
}
