import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as TestClock from "effect/testing/TestClock"
import * as fc from "fast-check"
import { onTestFinished, vi } from "vitest"
import { Timer } from "./Timer.ts"

const step = fc.record({ id: fc.nat(19), delay: fc.option(fc.integer({ min: 1, max: 60 })), wait: fc.nat(6) })

it.effect("fires what a sorted list would, each at its own instant, and then stops sleeping", () =>
  Effect.gen(function* () {
    const clock = yield* TestClock.testClockWith(Effect.succeed)
    const byTime = (a, b) => a.at - b.at || a.id - b.id
    for (const steps of fc.sample(fc.array(step, { maxLength: 80, size: "max" }), { seed: 4, numRuns: 40 })) {
      const fired = []
      const expected = []
      const pending = new Map()
      const now = () => clock.currentTimeMillisUnsafe()
      const timers = Array.from({ length: 20 }, (_, id) => new Timer(clock, () => fired.push({ id, at: now() })))
      for (const { id, delay, wait } of steps) {
        timers[id].setIn(delay ?? Infinity)
        pending.set(id, now() + (delay ?? Infinity))
        yield* TestClock.adjust(wait)
        for (const [due, at] of pending) if (at <= now() && pending.delete(due)) expected.push({ id: due, at })
      }
      expect(fired.toSorted(byTime)).toEqual(expected.toSorted(byTime))
      for (const timer of timers) timer.clear()
      expect(clock.stateUnsafe().sleeps).toEqual([])
    }
  })
)

it.effect("lets a firing timer set itself again and clear another that is due", () =>
  Effect.gen(function* () {
    const clock = yield* TestClock.testClockWith(Effect.succeed)
    const fired = []
    const other = new Timer(clock, () => fired.push("other"))
    const timer = new Timer(clock, () => {
      other.clear()
      if (fired.push(timer.now()) < 3) timer.setIn(10)
    })
    timer.setIn(9.5)
    other.setIn(10)
    yield* TestClock.adjust(100)
    expect(fired).toEqual([10, 20, 30])
  })
)

it.effect("fires a deadline of NaN at once, and keeps the others on time", () =>
  Effect.gen(function* () {
    const clock = yield* TestClock.testClockWith(Effect.succeed)
    const fired = []
    const timerOf = (name) => new Timer(clock, () => fired.push([name, clock.currentTimeMillisUnsafe()]))
    timerOf("good").setIn(10)
    timerOf("bad").setIn(NaN)
    yield* TestClock.adjust(10)
    expect(fired).toEqual([
      ["bad", 1],
      ["good", 10]
    ])
  })
)

it.live("waits out a delay that is too long for setTimeout", () =>
  Effect.gen(function* () {
    const clock = yield* Effect.clockWith(Effect.succeed)
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "hrtime", "Date"] })
    onTestFinished(() => void vi.useRealTimers())
    const monotonicTimeNanosUnsafe = () => process.hrtime.bigint()
    const fire = vi.fn()
    new Timer(Object.assign(Object.create(clock), { monotonicTimeNanosUnsafe }), fire).setIn(2 ** 32)
    // A step of the date changes nothing.
    vi.setSystemTime(Date.now() + 2 ** 33)
    vi.advanceTimersByTime(2 ** 32 - 1)
    expect(fire).not.toHaveBeenCalled()
    vi.advanceTimersByTime(1)
    expect(fire).toHaveBeenCalledOnce()
  })
)
