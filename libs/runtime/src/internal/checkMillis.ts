import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** An option's time in milliseconds. Throws, naming the option, unless it is a duration of at least one. */
export const checkMillis = (name: string, input: Duration.Input): number => {
  const millis = Option.match(Duration.fromInput(input), { onNone: () => NaN, onSome: Duration.toMillis })
  if (millis >= 1) return millis
  throw new RangeError(`${name} must be a duration of 1 ms or more, such as "5 seconds", or Infinity to turn it off.`)
}
