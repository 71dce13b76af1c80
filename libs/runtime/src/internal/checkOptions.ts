import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** An option's time in milliseconds. Throws, naming the option, unless it is a duration of at least one. */
export const checkMillis = (name: string, input: Duration.Input): number => {
  const millis = Option.match(Duration.fromInput(input), { onNone: () => NaN, onSome: Duration.toMillis })
  if (millis >= 1) return millis
  throw new RangeError(`${name} must be a duration of 1 ms or more, such as "5 seconds", or Infinity to turn it off.`)
}

/** An option that counts something. Throws, naming the option, for what would quietly turn a limit off, as NaN does. */
export const checkLimit = (name: string, value: number, least = 1): number => {
  if (value === Infinity || (Number.isInteger(value) && value >= least)) return value
  throw new RangeError(`${name} is ${value}. Give a whole number from ${least} up, or Infinity for no limit.`)
}
