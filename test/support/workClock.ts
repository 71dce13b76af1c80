// A clock on which only pretended work takes time, for tests of how the thread's time is shared out.
import type * as Clock from "effect/Clock"
import { systemClock } from "#runtime"

export const makeWorkClock = () => {
  let nanos = 0n
  const counts = { readings: 0 }
  const clock: Clock.Clock = Object.create(systemClock, {
    monotonicTimeNanosUnsafe: { value: () => (counts.readings++, nanos) }
  })
  const work = (millis: number): void => void (nanos += BigInt(Math.round(millis * 1e6)))
  return { clock, counts, work }
}

/** Waits for the next pass of the event loop. */
export const nextPass = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))
