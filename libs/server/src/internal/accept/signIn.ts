// Signs a client in with the token in its request's headers. The query is never read for one, because URLs end up in
// logs.
import * as Effect from "effect/Effect"
import type { Handshake } from "weft/protocol"
import type { Dispatcher, SignInRefused } from "#dispatch"
import { UpgradeRefused } from "../../errors.ts"

// RFC 6750 §2.1. The scheme's case does not matter (RFC 9110 §11.1).
const BEARER = /^bearer +(.+)$/i

export const bearerToken = ({ headers }: Handshake.Request): string | undefined =>
  BEARER.exec(headers.authorization ?? "")?.[1]

export const cookieToken = (request: Handshake.Request, cookie: string | undefined): string | undefined =>
  (cookie && request.cookies[cookie]) || undefined

/** A way to sign a client in from its request. `cookie` is the route's `tokenCookie`. */
export type SignIn<E> = <Details extends { readonly request: Handshake.Request }>(
  dispatcher: Pick<Dispatcher.Dispatcher<Details>, "verify" | "failedSignIns">,
  details: Details,
  cookie: string | undefined
) => Effect.Effect<Dispatcher.Verified | SignInRefused | undefined, E>

/**
 * Returns the verified identity, or undefined for a client without a token, which may still send one in its hello
 * message. A bad token fails with 401, except in a browser's cookie: a browser hides a 401 from its page, so that
 * client is connected, and the refusal is returned for its session to report.
 */
export const signInAtUpgrade: SignIn<UpgradeRefused> = ({ verify }, details, cookie) => {
  if (verify === undefined) return Effect.undefined
  const { request } = details
  const bearer = bearerToken(request)
  const token = bearer ?? cookieToken(request, cookie)
  if (token === undefined) return Effect.undefined
  const isBrowserCookie = bearer === undefined && request.headers.origin !== undefined
  return Effect.catch(verify(token, details), (error) =>
    isBrowserCookie && error !== "outage" ? Effect.succeed(error) : Effect.fail(toRefusal(error))
  )
}

const toRefusal = (error: SignInRefused | "outage"): UpgradeRefused => {
  if (error === "outage") return new UpgradeRefused(OUTAGE)
  const headers = { "WWW-Authenticate": 'Bearer error="invalid_token"' }
  return new UpgradeRefused({ status: 401, headers, body: `${error.message}\n` })
}

const OUTAGE = { status: 503, headers: { "Retry-After": "1" }, body: "Sign-in is unavailable. Try again.\n" }
