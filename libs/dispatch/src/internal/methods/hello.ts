// rpc.hello: signs in or renews, and starts the beat.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { WireLimits } from "#rpc"
import { member } from "../envelope.ts"
import type { Method, Peer, Shared } from "../Method.ts"
import { originOf } from "../observe.ts"
import { invalidInput, noToken, otherUser, overLimit, refusedToken, verifierDown } from "../replies.ts"
import type { Verify } from "../verify.ts"

export const HELLO = "rpc.hello"

const badToken = invalidInput([{ path: ["token"], message: "Expected a string" }])
const badWaitForCalls = invalidInput([{ path: ["waitForCalls"], message: "Expected a boolean" }])

export const helloMethod = (
  verify: Verify | undefined,
  route: Pick<Shared, "limits" | "beatMillis" | "signInMillis" | "waitForCalls" | "log">
): Method => {
  const { limits, beatMillis, signInMillis, waitForCalls, log } = route
  const { maxMessageBytes, maxPendingCalls, maxPendingBytes, maxRequestsPerSecond, maxRequestBurst } = limits
  const told: WireLimits = { maxMessageBytes, maxPendingCalls, maxPendingBytes, maxRequestsPerSecond, maxRequestBurst }

  // JSON turns Infinity into null, which on the wire means "never" or "no limit".
  const welcome = (params: object, peer: Peer): string => {
    const { context, account } = peer
    if (!waitForCalls || member(params, "waitForCalls") === false) peer.stopWaitingForCalls()
    return JSON.stringify({
      connection: context.connectionId,
      beatMillis,
      expiresInMillis: account?.expiresInMillis ?? null,
      limits: member(params, "limits") === true ? told : undefined
    })
  }

  const tooSlow = (peer: Peer): Effect.Effect<never, "outage"> => {
    log("Error", "authenticate passed signInTimeout, so a client was told to try again.", originOf(peer.context))
    return Effect.fail("outage")
  }

  return {
    name: HELLO,
    concurrent: false,
    opensStream: true,
    start(params, peer) {
      const { account } = peer
      if (account !== undefined) account.hellos++
      const token = member(params, "token") ?? ""
      if (typeof token !== "string") return Exit.fail(badToken)
      if (typeof (member(params, "waitForCalls") ?? true) !== "boolean") return Exit.fail(badWaitForCalls)
      if (verify === undefined || account === undefined) return Exit.succeed(welcome(params, peer))
      if (token === "") {
        if (account.identity !== undefined) return Exit.succeed(welcome(params, peer))
        return Exit.fail(account.refusedAtUpgrade === undefined ? noToken : refusedToken(account.refusedAtUpgrade))
      }
      const wait = account.charge()
      if (wait > 0) return Exit.fail(overLimit(limits, "maxFailedSignIns", wait))
      const attempt = account.nextAttempt()
      const check = verify(token, peer.context)
      // A connection that has not signed in is closed at the same deadline, which ends its check.
      const timed =
        account.identity === undefined
          ? check
          : Effect.timeoutOrElse(check, { duration: signInMillis, orElse: () => tooSlow(peer) })
      return Effect.matchEffect(timed, {
        onFailure: (error) => Exit.fail(error === "outage" ? verifierDown : refusedToken(error.message)),
        onSuccess: (identity) =>
          account.accept(identity, attempt) ? Exit.succeed(welcome(params, peer)) : Exit.fail(otherUser)
      })
    },
    encodeResult: String,
    settled(peer, succeeded) {
      if (peer.account !== undefined) peer.account.hellos--
      if (succeeded) peer.greet()
    }
  }
}
