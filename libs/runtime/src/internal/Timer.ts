// A fiber per deadline would outweigh an idle connection, so all timers on one Clock share a heap and one sleeping fiber.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"

/** Milliseconds on a clock that never jumps. Only differences mean anything. */
export const monotonicMillis = (clock: Clock.Clock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6

/** A deadline that calls plain code. Its owner must clear it; `fire` must not throw. */
export class Timer {
  /** When it fires, by `now()`. Infinity while it is not set. */
  at = Infinity
  index = -1
  readonly fire: () => void
  private readonly heap: Heap

  constructor(clock: Clock.Clock, fire: () => void) {
    let heap = heaps.get(clock)
    if (heap === undefined) heaps.set(clock, (heap = new Heap(clock)))
    this.heap = heap
    this.fire = fire
  }

  now(): number {
    return monotonicMillis(this.heap.clock)
  }

  /** Replaces the deadline. It never fires during this call. NaN is due at once, as it is for `setTimeout`. */
  setAt(at: number): void {
    // NaN has no place in the heap's order, and would hold up every other timer on this clock.
    if (Number.isNaN(at)) at = this.now()
    if (at !== this.at) this.heap.move(this, at)
  }

  setIn(millis: number): void {
    this.setAt(this.now() + millis)
  }

  clear(): void {
    this.setAt(Infinity)
  }
}

const heaps = new WeakMap<Clock.Clock, Heap>()

class Heap {
  readonly clock: Clock.Clock
  private readonly timers: Array<Timer> = []
  private sleeper: Fiber.Fiber<void> | undefined
  private wakesAt = Infinity
  private firing = false

  constructor(clock: Clock.Clock) {
    this.clock = clock
  }

  move(timer: Timer, at: number): void {
    const { timers } = this
    timer.at = at
    if (at === Infinity) {
      const last = timers.pop()!
      if (last !== timer) this.settle(last, timer.index)
      timer.index = -1
    } else {
      this.settle(timer, timer.index < 0 ? timers.push(timer) - 1 : timer.index)
    }
    if (!this.firing) this.sleep()
  }

  private settle(timer: Timer, index: number): void {
    const { timers } = this
    for (;;) {
      let next = (index - 1) >> 1
      if (index === 0 || timers[next].at <= timer.at) {
        next = 2 * index + 1
        if (next + 1 < timers.length && timers[next + 1].at < timers[next].at) next++
        if (next >= timers.length || timers[next].at >= timer.at) break
      }
      timers[index] = timers[next]
      timers[index].index = index
      // The vacated slot must compare as this timer does, or the next step could move back into it.
      timers[next] = timer
      index = next
    }
    timers[index] = timer
    timer.index = index
  }

  // Waking early is harmless, so the sleeper is replaced only for an earlier deadline, and stopped when none is left.
  private sleep(): void {
    const at = this.timers[0]?.at ?? Infinity
    if (at !== Infinity && at >= this.wakesAt) return
    this.sleeper?.interruptUnsafe()
    this.sleeper = undefined
    this.wakesAt = at
    if (at === Infinity) return
    const millis = Math.max(1, Math.ceil(at - monotonicMillis(this.clock) - SLACK))
    const wake = Effect.map(this.clock.sleep(Duration.millis(millis)), () => this.fireDue())
    this.sleeper = Effect.runForkWith(Context.make(Clock.Clock, this.clock))(wake)
  }

  private fireDue(): void {
    this.sleeper = undefined
    this.wakesAt = Infinity
    this.firing = true
    try {
      const now = monotonicMillis(this.clock) + SLACK
      while (this.timers.length > 0 && this.timers[0].at <= now) {
        const timer = this.timers[0]
        timer.clear()
        timer.fire()
      }
    } finally {
      this.firing = false
      this.sleep()
    }
  }
}

// Rounding in sums of fractional milliseconds must not make a deadline miss its own instant.
const SLACK = 1e-3
