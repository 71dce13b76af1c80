// Signs in one HTTP request. No later message can bring a token, so a request without a good one is refused.
import * as Effect from "effect/Effect"
import type { Refusal } from "../../accept/Refusal.ts"
import { bearerToken, cookieToken, type SignIn } from "../../accept/signIn.ts"
import * as refusals from "./refusals.ts"

/** What `signInAtPost` fails with. It is a class so that it can be told from whatever a hook fails with. */
export class SignInFailure {
  readonly refusal: Refusal

  constructor(refusal: Refusal) {
    this.refusal = refusal
  }
}

const fail = (refusal: Refusal): Effect.Effect<never, SignInFailure> => Effect.fail(new SignInFailure(refusal))

/** Failures count by `network`. `trustsCookie` is whether the request's origin may sign in with a cookie. */
export const signInAtPost =
  (network: string, trustsCookie: boolean): SignIn<SignInFailure> =>
  ({ verify, failedSignIns }, details, cookie) => {
    if (verify === undefined) return Effect.undefined
    const bearer = bearerToken(details.request)
    const token = bearer ?? cookieToken(details.request, cookie)
    if (token === undefined) return fail(refusals.noToken())
    if (bearer === undefined && !trustsCookie) return fail(refusals.foreignCookie())
    const wait = failedSignIns.waitMillis(network, token)
    if (wait > 0) return fail(refusals.failedSignIns(failedSignIns.max, wait))
    return Effect.matchEffect(verify(token, details), {
      onFailure: (error) => {
        if (error === "outage") return fail(refusals.signInOutage())
        failedSignIns.onRefused(network, token)
        return fail(refusals.badToken(error.message))
      },
      onSuccess: (identity) => {
        failedSignIns.onAccepted(token)
        return Effect.succeed(identity)
      }
    })
  }
