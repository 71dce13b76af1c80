// The clock and the random numbers that a client uses. An Effect program supplies its own, so tests can control both.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Random from "effect/Random"
import { systemClock, type TimerClock } from "#runtime"

export interface Environment {
  readonly clock: TimerClock
  /** Returns a number from 0 up to, but not including, 1. */
  readonly random: () => number
}

/** The real clock and real random numbers. */
export const systemEnvironment: Environment = { clock: systemClock, random: () => Math.random() }

/** The clock and random numbers of an Effect program. */
export const environmentOf = (context: Context.Context<never>): Environment => {
  const random = Context.get(context, Random.Random)
  return { clock: Context.get(context, Clock.Clock), random: () => random.nextDoubleUnsafe() }
}
