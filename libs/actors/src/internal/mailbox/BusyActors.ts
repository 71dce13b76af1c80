// The actors of one type that are waiting for something, such as a handler or the store. One timer watches them all for
// slow turns. A turn that ends without waiting never gets here, and so pays nothing.
import type * as Clock from "effect/Clock"
import { Timer } from "#runtime"

/** Checks are at least this far apart, so that many busy actors are not looked through again for each of them. */
const MIN_PAUSE_MILLIS = 100

export interface Watched {
  /** Reports the running turn if it has become slow. Returns when to call again, or Infinity if no turn needs it. */
  checkTurn(now: number): number
}

export class BusyActors<A extends Watched> {
  readonly activations = new Set<A>()
  private readonly slowMillis: number
  private readonly timer: Timer

  constructor(clock: Clock.Clock, slowMillis: number) {
    this.slowMillis = slowMillis
    this.timer = new Timer(clock, () => this.check())
  }

  /** `since` is when its latest turn began. */
  add(activation: A, since: number): void {
    this.activations.add(activation)
    if (this.timer.at === Infinity) this.timer.setAt(since + this.slowMillis)
  }

  /** The timer stays set, which saves setting it again for the next turn. */
  delete(activation: A): void {
    this.activations.delete(activation)
  }

  stop(): void {
    this.activations.clear()
    this.timer.clear()
  }

  private check(): void {
    if (this.activations.size === 0) return
    const now = this.timer.now()
    // An actor that stays busy may begin another turn at any moment.
    let nextAt = now + this.slowMillis
    for (const activation of this.activations) nextAt = Math.min(nextAt, activation.checkTurn(now))
    this.timer.setAt(Math.max(nextAt, now + MIN_PAUSE_MILLIS))
  }
}
