import { Duration, Effect } from "effect"
import { afterEach, beforeEach, expect, it, vi } from "vitest"
import { systemClock } from "./systemClock.ts"
import { monotonicMillis, Timer } from "./Timer.ts"

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

it.for([50, Duration.toMillis("30 days")])("fires a timer after %d ms, and not before", (millis) => {
  const fire = vi.fn()
  new Timer(systemClock, fire).setIn(millis)
  vi.advanceTimersByTime(millis - 1)
  expect(fire).not.toHaveBeenCalled()
  vi.advanceTimersByTime(1)
  expect(fire).toHaveBeenCalledOnce()
})

it("sleeps for longer than one setTimeout can, and leaves no timeout when it is interrupted", () => {
  const fiber = Effect.runFork(systemClock.sleep(Duration.days(30)))
  vi.advanceTimersByTime(Duration.toMillis("29 days"))
  expect([fiber.pollUnsafe(), vi.getTimerCount()]).toEqual([undefined, 1])
  fiber.interruptUnsafe()
  expect(vi.getTimerCount()).toBe(0)
})

it("keeps its monotonic time when the date is changed", () => {
  const before = monotonicMillis(systemClock)
  vi.setSystemTime(1000)
  expect([monotonicMillis(systemClock), systemClock.currentTimeMillisUnsafe()]).toEqual([before, 1000])
})
