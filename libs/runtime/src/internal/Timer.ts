// Cheap timers on an Effect Clock. A fiber for each deadline would take more memory than an idle connection does, so
// all the timers on one Clock share a heap and one sleeping fiber.
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { IS_PRODUCTION_PAGE } from "#runtime/build"

/** The part of Effect's `Clock` that timers and the client use. */
export type TimerClock = Pick<Clock.Clock, "currentTimeMillisUnsafe" | "monotonicTimeNanosUnsafe" | "sleep">

/** The time in milliseconds on a clock that never jumps. Only the difference between two readings has meaning. */
export const monotonicMillis = (clock: TimerClock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6

/** Calls `fire` at a deadline, and can be set again. Its owner must clear it when done, and `fire` must not throw. */
export class Timer {
  /** When it fires, on the scale of `now()`. Infinity while it is not set. */
  at = Infinity
  /** Its place in the heap, or -1 while it is not set. Only the heap uses this. */
  index = -1
  readonly fire: () => void
  readonly #heap: Heap

  constructor(clock: TimerClock, fire: () => void) {
    let heap = heaps.get(clock)
    if (heap === undefined) heaps.set(clock, (heap = new Heap(clock)))
    this.#heap = heap
    this.fire = fire
  }

  now(): number {
    return monotonicMillis(this.#heap.clock)
  }

  /** Replaces the deadline. The timer never fires during this call. NaN means "now", as it does for `setTimeout`. */
  setAt(at: number): void {
    // NaN cannot be ordered, so in the heap it would block every other timer on this clock.
    if (Number.isNaN(at)) at = this.now()
    if (at !== this.at) this.#heap.move(this, at)
  }

  setIn(millis: number): void {
    this.setAt(this.now() + millis)
  }

  clear(): void {
    this.setAt(Infinity)
  }
}

const heaps = new WeakMap<TimerClock, Heap>()

/**
 * The timers of one clock that are set, as a binary min-heap by deadline, and the fiber that sleeps until the first.
 */
class Heap {
  readonly clock: TimerClock
  readonly #timers: Array<Timer> = []
  #sleeper: Fiber.Fiber<void> | undefined
  #wakesAt = Infinity
  #firing = false

  constructor(clock: TimerClock) {
    this.clock = clock
  }

  /** Inserts or moves a timer, or removes it if `at` is Infinity. */
  move(timer: Timer, at: number): void {
    const timers = this.#timers
    timer.at = at
    if (at === Infinity) {
      const last = timers.pop()!
      if (last !== timer) this.#sift(last, timer.index)
      timer.index = -1
    } else {
      this.#sift(timer, timer.index < 0 ? timers.push(timer) - 1 : timer.index)
    }
    if (!this.#firing) this.#sleep()
  }

  /** Puts a timer at `index`, and moves it up or down until the heap is in order. */
  #sift(timer: Timer, index: number): void {
    const timers = this.#timers
    for (;;) {
      let next = (index - 1) >> 1
      if (index === 0 || timers[next].at <= timer.at) {
        next = 2 * index + 1
        if (next + 1 < timers.length && timers[next + 1].at < timers[next].at) next++
        if (next >= timers.length || timers[next].at >= timer.at) break
      }
      timers[index] = timers[next]
      timers[index].index = index
      // The timer is written to its new slot at once, or the next comparison could move it back.
      timers[next] = timer
      index = next
    }
    timers[index] = timer
    timer.index = index
  }

  // Makes sure that the fiber wakes by the first deadline. Waking early is harmless, so the fiber is replaced only for
  // an earlier deadline, and is stopped when no timer is left.
  #sleep(): void {
    const at = this.#timers[0]?.at ?? Infinity
    if (at !== Infinity && at >= this.#wakesAt) return
    this.#sleeper?.interruptUnsafe()
    this.#sleeper = undefined
    this.#wakesAt = at
    if (at === Infinity) return
    const millis = Math.max(1, Math.ceil(at - monotonicMillis(this.clock) - SLACK))
    const wake = Effect.map(this.clock.sleep(Duration.millis(millis)), () => this.#fireDue())
    this.#sleeper = Effect.runFork(wake)
  }

  #fireDue(): void {
    this.#sleeper = undefined
    this.#wakesAt = Infinity
    this.#firing = true
    try {
      const now = monotonicMillis(this.clock) + SLACK
      while (this.#timers.length > 0 && this.#timers[0].at <= now) {
        const timer = this.#timers[0]
        timer.clear()
        timer.fire()
        if (!IS_PRODUCTION_PAGE && monotonicMillis(this.clock) - now > MAX_FIRING_MILLIS) break
      }
    } finally {
      this.#firing = false
      this.#sleep()
    }
  }
}

// When very many timers are due, those that are left after this long wait until the event loop has had a pass. A
// page has few timers, so its build leaves this out.
const MAX_FIRING_MILLIS = 10

// A timer counts as due this many milliseconds early, so that floating-point rounding cannot make it miss its time.
const SLACK = 1e-3
