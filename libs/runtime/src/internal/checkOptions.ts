// Checks numeric options when something is set up, so that a bad value fails at the start and names its option.
import * as Duration from "effect/Duration"

/** Returns a duration in milliseconds, or NaN if the input is not a duration. */
export const millisOf = (input: Duration.Input): number => {
  const duration = Duration.fromInput(input)
  return duration._tag === "Some" ? Duration.toMillis(duration.value) : NaN
}

/** Returns a duration option in milliseconds. Throws unless it is at least 1 ms. */
export const checkMillis = (name: string, input: Duration.Input): number => {
  const millis = millisOf(input)
  if (millis >= 1) return millis
  throw new RangeError(`${name} must be a duration of 1 ms or more, such as "5 seconds", or Infinity to turn it off.`)
}

/** Returns a limit unchanged. Throws unless it is a whole number or Infinity, because NaN would disable it silently. */
export const checkLimit = (name: string, value: number, least = 1): number => {
  if (value === Infinity || (Number.isInteger(value) && value >= least)) return value
  throw new RangeError(`${name} is ${value}. Give a whole number from ${least} up, or Infinity for no limit.`)
}
