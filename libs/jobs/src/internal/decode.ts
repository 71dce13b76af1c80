// Turns a job's stored JSON back into values.
import { type Codec, formatIssues } from "#contract"

/** Throws if the text does not match the schema, as after an incompatible change to it. `what` names the value. */
export const decodeOrThrow = <A>(codec: Codec<A>, text: string, what: string): A => {
  const decoded = codec.decode(JSON.parse(text))
  if (decoded._tag === "Success") return decoded.success
  throw new TypeError(`${what} does not match its schema: ${formatIssues(decoded.failure)}`)
}
