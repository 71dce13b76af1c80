// The real clock, for code that runs outside an Effect program. Effect has one too, but it can only be reached through a
// `Context`, and the two would add a kilobyte to a browser's bundle.
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"

/** `setTimeout` fires at once if it is given a longer delay. */
const MAX_TIMEOUT_MILLIS = 2 ** 31 - 1

const sleep = (millis: number): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const rest = millis > MAX_TIMEOUT_MILLIS ? sleep(millis - MAX_TIMEOUT_MILLIS) : Effect.void
    const timeout = setTimeout(() => resume(rest), Math.min(millis, MAX_TIMEOUT_MILLIS))
    return Effect.sync(() => clearTimeout(timeout))
  })

const toNanos = (millis: number): bigint => BigInt(Math.round(millis * 1e6))
const dateMillis = (): number => Date.now()
const dateNanos = (): bigint => toNanos(Date.now())
const monotonicNanos = (): bigint => toNanos(performance.now())

export const systemClock: Clock.Clock = {
  currentTimeMillisUnsafe: dateMillis,
  currentTimeMillis: Effect.sync(dateMillis),
  currentTimeNanosUnsafe: dateNanos,
  currentTimeNanos: Effect.sync(dateNanos),
  monotonicTimeNanosUnsafe: monotonicNanos,
  monotonicTimeNanos: Effect.sync(monotonicNanos),
  sleep: (duration) => sleep(Duration.toMillis(duration))
}
