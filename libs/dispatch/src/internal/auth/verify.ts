// Checks a token with the route's `authenticate`, and tells a refused token from an outage of whatever checks it.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import { withRemovedUsers } from "#hub"
import { type Identity, SignInRefused } from "../../signIn.ts"
import { RequestContext } from "../RequestContext.ts"
import type { ClientIds, RouteConfig } from "../RouteConfig.ts"
import { attempt } from "../userCode.ts"

/** An identity that has been checked. */
export interface Verified extends Identity<unknown> {
  /** In milliseconds since 1970. Infinity means never. */
  readonly expiresAt: number
}

/** Checks a token. `context` is what the transport knows about the client. An outage has already been logged. */
export type Verify = (token: string, context: ClientIds) => Effect.Effect<Verified, SignInRefused | "outage", unknown>

export type Authenticate = (credentials: object) => unknown

export const makeVerify = (authenticate: Authenticate, { hub, log }: RouteConfig): Verify => {
  const identify = (token: string, context: ClientIds) => {
    const credentials = new RequestContext(undefined, { ...context, token })
    const work = attempt(() => authenticate(credentials))
    return RequestContext.abortOnInterrupt(credentials, work as Effect.Effect<Identity<unknown> | undefined, unknown>)
  }
  const verifyOnce: Verify = (token, context) =>
    Effect.suspend(() => identify(token, context)).pipe(
      Effect.scoped,
      Effect.flatMap((identity) => Effect.flatMap(Clock.currentTimeMillis, (now) => checkIdentity(identity, now, log))),
      // An interruption from outside skips this handler. One that arrives here came from `authenticate` itself, and
      // counts as its failure.
      Effect.catchCause((cause): Effect.Effect<never, SignInRefused | "outage"> => {
        const failure = Cause.hasDies(cause) ? undefined : cause.reasons.find(Cause.isFailReason)
        if (failure?.error instanceof SignInRefused) return Effect.fail(failure.error)
        const redacted = Cause.fail(redactToken(Cause.pretty(cause), token))
        log("Error", "authenticate failed, so a client was told to try again.", context, redacted)
        return Effect.fail("outage")
      })
    )
  if (hub === undefined) return verifyOnce
  // `Hub.disconnect` cannot find a connection that is still signing in. So if the user was disconnected while the token
  // was being checked, the token is checked again.
  return (token, context) =>
    withRemovedUsers(hub, (removed) => {
      const check: ReturnType<Verify> = Effect.flatMap(verifyOnce(token, context), (identity) =>
        removed.delete(identity.id) ? check : Effect.succeed(identity)
      )
      return check
    })
}

/** Takes an identity that server code gave in place of a token. It is refused only if it has expired. */
export const trustIdentity = (identity: Identity<unknown>): Effect.Effect<Verified | SignInRefused> =>
  Effect.flatMap(Clock.currentTimeMillis, (now) =>
    Effect.catch(
      checkIdentity(identity, now, () => ""),
      Effect.succeed
    )
  )

const IN_SECONDS =
  "A token was refused as expired, but its expiresAt looks like seconds since 1970. Give milliseconds: multiply it by 1,000."

/** Checks what `authenticate` returned. No identity or an expired one is a refusal, and a malformed one throws. */
const checkIdentity = (identity: Identity<unknown> | undefined, now: number, log: RouteConfig["log"]): Checked => {
  if (identity === undefined || identity === null) return Effect.fail(new SignInRefused())
  const { id, user, expiresAt: given } = identity
  if (typeof id !== "string") throw new TypeError("authenticate must give { id, user }, where id is a string.")
  const expiresAt = DateTime.isDateTime(given) ? DateTime.toEpochMillis(given) : Number(given ?? Infinity)
  if (Number.isNaN(expiresAt)) throw new TypeError("expiresAt must be a Date, a DateTime or milliseconds since 1970.")
  if (expiresAt > now) return Effect.succeed({ id, user, expiresAt })
  if (expiresAt < now / 100 && expiresAt * 1000 > now) log("Warn", IN_SECONDS)
  return Effect.fail(new SignInRefused({ reason: "The token has expired." }))
}

type Checked = Effect.Effect<Verified, SignInRefused>

/** Removes a token from an error's text. Errors often quote their input: as it is, inside JSON, or inside a URL. */
const redactToken = (text: string, token: string): string => {
  const forms = [token, JSON.stringify(token).slice(1, -1), encodeURIComponent(Buffer.from(token).toString())]
  return [...new Set(forms)].reduce((rest, form) => rest.replaceAll(form, "<token>"), text)
}
