// The real clock, for code that runs outside an Effect program. Effect has one too, but it can only be reached through a
// `Context`, and the two would add a kilobyte to a browser's bundle.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { TimerClock } from "./Timer.ts"

/** `setTimeout` fires at once if it is given a longer delay. */
const MAX_TIMEOUT_MILLIS = 2 ** 31 - 1

const sleep = (millis: number): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const rest = millis > MAX_TIMEOUT_MILLIS ? sleep(millis - MAX_TIMEOUT_MILLIS) : Effect.void
    const timeout = setTimeout(() => resume(rest), Math.min(millis, MAX_TIMEOUT_MILLIS))
    return Effect.sync(() => clearTimeout(timeout))
  })

export const systemClock: TimerClock = {
  currentTimeMillisUnsafe: () => Date.now(),
  monotonicTimeNanosUnsafe: () => BigInt(Math.round(performance.now() * 1e6)),
  sleep: (duration) => sleep(Duration.toMillis(duration))
}
