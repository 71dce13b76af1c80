// Signs a client in by the token of its upgrade request. A URL ends up in logs, so its query is never looked at.
import * as Effect from "effect/Effect"
import type { Handshake } from "weft/protocol"
import type { Dispatcher, SignInRefused } from "#dispatch"
import { UpgradeRefused } from "../../errors.ts"

// RFC 6750 §2.1. The scheme's case does not matter (RFC 9110 §11.1).
const BEARER = /^bearer +(.+)$/i

/**
 * Returns undefined for a client without a token, which may still send one in `rpc.hello`. A browser hides a 401 from
 * its page, so a browser whose cookie is refused is let through too, with the refusal as the result.
 */
export const signInAtUpgrade = <Details extends { readonly request: Handshake.Request }>(
  { verify }: Dispatcher.Dispatcher<Details>,
  details: Details,
  cookie: string | undefined
): Effect.Effect<Dispatcher.Verified | SignInRefused | undefined, UpgradeRefused> => {
  if (verify === undefined) return Effect.undefined
  const { request } = details
  const bearer = BEARER.exec(request.headers.authorization ?? "")?.[1]
  const token = bearer ?? (cookie && request.cookies[cookie])
  if (typeof token !== "string" || token === "") return Effect.undefined
  const isBrowserCookie = bearer === undefined && request.headers.origin !== undefined
  return Effect.catch(verify(token, details), (error) =>
    isBrowserCookie && error !== "outage" ? Effect.succeed(error) : Effect.fail(toRefusal(error))
  )
}

const toRefusal = (error: SignInRefused | "outage"): UpgradeRefused =>
  error === "outage"
    ? new UpgradeRefused({
        status: 503,
        headers: { "Retry-After": "1" },
        body: "Sign-in is unavailable. Try again.\n"
      })
    : new UpgradeRefused({
        status: 401,
        headers: { "WWW-Authenticate": 'Bearer error="invalid_token"' },
        body: `${error.message}\n`
      })
