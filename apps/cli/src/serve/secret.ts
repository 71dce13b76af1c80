// Checks the secret with which tokens are signed and verified.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { Failure } from "../Failure.ts"

/** Fails for a secret under the 256 bits that RFC 7518 requires, because anyone with a token can guess offline. */
export const secretBytes = (secret: Redacted.Redacted): Effect.Effect<Uint8Array, Failure> => {
  const bytes = new TextEncoder().encode(Redacted.value(secret))
  const message = 'The JWT secret must have 32 bytes or more. Make one with "openssl rand -hex 32".'
  return bytes.length < 32 ? Effect.fail(new Failure({ message })) : Effect.succeed(bytes)
}
