// Runs the route's `authenticate`, and tells a refusal from an outage.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import { withRemovedUsers } from "#hub"
import { SignInRefused } from "../errors.ts"
import type { Identity } from "../signIn.ts"
import type { Shared } from "./Method.ts"
import { originOf } from "./observe.ts"
import { unlessPromise } from "./refusePromise.ts"

/** An identity that has been checked. */
export interface Verified extends Identity<unknown> {
  /** Infinity for never. */
  readonly expiresAt: number
}

/** `context` is what the transport knows about the client. An outage has been logged. */
export type Verify = (
  token: string,
  context: { readonly connectionId?: string }
) => Effect.Effect<Verified, SignInRefused | "outage", unknown>

type Authenticate = (credentials: object) => Effect.Effect<Identity<unknown> | undefined, unknown, unknown>

export const makeVerify =
  (authenticate: Authenticate, log: Shared["log"]): Verify =>
  (token, context) =>
    Effect.suspend(() => unlessPromise("authenticate", authenticate({ ...context, token }))).pipe(
      Effect.scoped,
      Effect.flatMap((identity) => Effect.flatMap(Clock.currentTimeMillis, (now) => check(identity, now, log))),
      // An interruption from outside skips this. One that gets here came from the verifier, and is its failure.
      Effect.catchCause((cause): Effect.Effect<never, SignInRefused | "outage"> => {
        const failure = Cause.hasDies(cause) ? undefined : cause.reasons.find(Cause.isFailReason)
        if (failure?.error instanceof SignInRefused) return Effect.fail(failure.error)
        const told = Cause.fail(withoutToken(Cause.pretty(cause), token))
        log("Error", "authenticate failed, so a client was told to try again.", originOf(context), told)
        return Effect.fail("outage")
      })
    )

/** `Hub.disconnect` cannot find a connection that is still signing in, so a check that it overtook is made again. */
export const recheckRemoved = (verify: Verify, hub: Shared["hub"]): Verify =>
  hub === undefined
    ? verify
    : (token, context) =>
        withRemovedUsers(hub, (removed) => {
          const attempt = (): ReturnType<Verify> =>
            Effect.flatMap(verify(token, context), (identity) =>
              removed.delete(identity.id) ? attempt() : Effect.succeed(identity)
            )
          return attempt()
        })

const IN_SECONDS =
  "A token was refused as expired, but its expiresAt looks like seconds since 1970. Give milliseconds: multiply it by 1,000."

const check = (
  identity: Identity<unknown> | undefined,
  now: number,
  log: Shared["log"]
): Effect.Effect<Verified, SignInRefused> => {
  if (identity === undefined || identity === null) return Effect.fail(new SignInRefused())
  const { id, user, expiresAt: given } = identity
  if (typeof id !== "string") throw new TypeError("authenticate must give { id, user }, where id is a string.")
  const expiresAt = DateTime.isDateTime(given) ? DateTime.toEpochMillis(given) : Number(given ?? Infinity)
  if (Number.isNaN(expiresAt)) throw new TypeError("expiresAt must be a Date, a DateTime or milliseconds since 1970.")
  if (expiresAt > now) return Effect.succeed({ id, user, expiresAt })
  if (expiresAt < now / 100 && expiresAt * 1000 > now) log("Warn", IN_SECONDS, {})
  return Effect.fail(new SignInRefused({ reason: "The token has expired." }))
}

// A verifier's errors often quote what they were given: bare, in JSON or in a URL.
const withoutToken = (text: string, token: string): string => {
  const forms = [token, JSON.stringify(token).slice(1, -1), encodeURIComponent(Buffer.from(token).toString())]
  return [...new Set(forms)].reduce((rest, form) => rest.replaceAll(form, "<token>"), text)
}
