// Checks the inspector's token.
import { createHash, timingSafeEqual } from "node:crypto"
import * as Redacted from "effect/Redacted"

const MIN_LENGTH = 32

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

/** Returns the test of a client's token. Throws on a token that would be too easy to guess. */
export const makeTokenCheck = (token: string | Redacted.Redacted): ((given: string) => boolean) => {
  const text: unknown = Redacted.isRedacted(token) ? Redacted.value(token) : token
  // A token from a file ends with a newline, which nobody could type into the page.
  const secret = typeof text === "string" ? text.trim() : ""
  if (secret.length < MIN_LENGTH) {
    throw new RangeError(
      `The inspector's token must have ${MIN_LENGTH} characters or more. Make one with "openssl rand -hex 32".`
    )
  }
  // Digests have one length, so the time of a comparison tells nothing of the token, not even how long it is.
  const expected = digest(secret)
  return (given) => timingSafeEqual(digest(given), expected)
}
