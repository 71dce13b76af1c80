import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { Timer } from "#runtime"
import type { Host } from "../Host.ts"
import type { Wakeup } from "../store/Store.ts"

const SWEEP_MILLIS = 1000
const NEAR_MILLIS = 2 * SWEEP_MILLIS
const PAGE = 256
/** After a long outage very many may be due. The rest wait for the next sweep. */
const MAX_TIMERS = 10_000

/** Wakes sleeping actors for their alarms and outboxes. Only those due in the next moments take any memory. */
export class Waker {
  private readonly host: Host
  private readonly timers = new Map<string, Timer>()
  private readonly next: Timer
  private sweeping: Fiber.Fiber<void> | undefined = undefined
  private stopped = false

  constructor(host: Host) {
    this.host = host
    this.next = new Timer(host.runtime.clock, () => this.sweep())
  }

  /** Whether a sleeping actor has work to come. */
  get isWaiting(): boolean {
    return this.next.at !== Infinity || this.timers.size > 0
  }

  /** Says whether it is near enough to have got a timer. */
  expect({ key, wakeAt }: Wakeup): boolean {
    if (this.stopped) return false
    const { clock } = this.host.runtime
    const millis = Math.max(0, wakeAt - clock.currentTimeMillisUnsafe())
    // A shared store is swept every second anyway.
    if (millis > NEAR_MILLIS && !this.host.runtime.store.shared) this.host.dateWatch.watchUntil(wakeAt)
    if (millis > NEAR_MILLIS || this.timers.size >= MAX_TIMERS) {
      this.sweepIn(Math.max(SWEEP_MILLIS, millis - SWEEP_MILLIS))
      return false
    }
    this.timers.get(key)?.clear()
    const timer = new Timer(clock, () => {
      this.timers.delete(key)
      if (!this.host.wake(key)) this.sweepIn(SWEEP_MILLIS)
    })
    this.timers.set(key, timer)
    timer.setIn(millis)
    return true
  }

  sweep(): void {
    if (this.sweeping !== undefined && this.sweeping.pollUnsafe() === undefined) return this.sweepIn(SWEEP_MILLIS)
    if (this.host.runtime.store.shared) this.sweepIn(SWEEP_MILLIS)
    this.sweeping = this.host.fork(this.readFrom(undefined))
  }

  stop(): void {
    this.stopped = true
    this.next.clear()
    for (const timer of this.timers.values()) timer.clear()
    this.timers.clear()
  }

  private readFrom(after: Wakeup | undefined): Effect.Effect<void> {
    const { host } = this
    return Effect.matchEffect(host.runtime.store.wakes(host.behavior.name, after, PAGE), {
      onFailure: (error) =>
        Effect.sync(() => {
          if (!this.stopped) host.log("Error", "The actors' store failed.", undefined, Cause.fail(error))
          this.sweepIn(SWEEP_MILLIS)
        }),
      onSuccess: (wakes) => {
        const now = host.runtime.clock.currentTimeMillisUnsafe()
        if (host.runtime.store.shared) for (const wake of wakes) if (wake.wakeAt <= now) host.remind(wake)
        // The first far one ends the sweep even if its actor is awake or elsewhere, or each sweep would read all of those.
        const near = wakes.every(
          (wake) => (wake.wakeAt - now <= NEAR_MILLIS && !host.needsWaking(wake.key)) || this.expect(wake)
        )
        return near && wakes.length === PAGE && !this.stopped ? this.readFrom(wakes.at(-1)) : Effect.void
      }
    })
  }

  private sweepIn(millis: number): void {
    if (!this.stopped) this.next.setAt(Math.min(this.next.at, this.next.now() + millis))
  }
}
