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

/** `trustsCookie` is whether the request's origin may sign in with a cookie. */
export const signInAtPost =
  (trustsCookie: boolean): SignIn<SignInFailure> =>
  ({ verify }, details, cookie) => {
    if (verify === undefined) return Effect.undefined
    const bearer = bearerToken(details.request)
    const token = bearer ?? cookieToken(details.request, cookie)
    if (token === undefined) return fail(refusals.noToken())
    if (bearer === undefined && !trustsCookie) return fail(refusals.foreignCookie())
    return Effect.catch(verify(token, details), (error) =>
      fail(error === "outage" ? refusals.signInOutage() : refusals.badToken(error.message))
    )
  }
