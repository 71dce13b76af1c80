// Checks on the values that come from the user's code.
import { type Codec, formatIssues } from "#contract"

/** Encodes a value from the user's code. A mismatch is a bug in that code, so it throws. `what` names the value. */
export const encodeOrThrow = (codec: Codec<unknown>, value: unknown, what: string): unknown => {
  const encoded = codec.encode(value)
  if (encoded._tag === "Success") return encoded.success
  throw new TypeError(`${what} does not match its schema: ${formatIssues(encoded.failure)}`)
}

/** Throws if the user's function returned a promise, and otherwise returns its result. */
export const refusePromise = <A>(result: A, what: string, remedy: string): A => {
  if (!(result instanceof Promise)) return result
  // Nobody will await the promise, and an unhandled rejection would end the process.
  result.catch(() => {})
  throw new TypeError(`${what} gave a promise. ${remedy}`)
}
