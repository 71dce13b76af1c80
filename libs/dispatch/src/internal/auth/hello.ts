// The hello method. It signs a client in or renews its token, tells it about the connection, and starts the heartbeat.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { checkHello, errors, type HelloParams, MethodName, welcomeJson, wireLimits } from "#rpc"
import type { Connection } from "../Connection.ts"
import type { Method, Work } from "../Method.ts"
import { Lease } from "./Lease.ts"
import type { Verify } from "./verify.ts"

/** `verify` is undefined on a route without `authenticate`, where every hello succeeds. */
export const helloMethod = (verify: Verify | undefined): Method => ({
  name: MethodName.hello,
  mustBeAlone: true,
  canAnswerOnce: true,
  start(params: HelloParams, connection) {
    const { auth, route } = connection
    if (auth !== undefined) auth.runningHellos++
    const invalid = checkHello(params)
    if (invalid !== undefined) return Exit.fail(invalid)
    if (verify === undefined || auth === undefined) return welcome(params, connection)
    // An HTTP request was signed in by its headers, and cannot renew.
    if (!params.token || connection.channel.exchange !== undefined) {
      if (auth.identity !== undefined) return welcome(params, connection)
      const { refusedAtUpgrade } = auth
      return Exit.fail(refusedAtUpgrade === undefined ? errors.noToken : errors.refusedToken(refusedAtUpgrade))
    }
    const wait = auth.startAttempt()
    if (wait > 0) return Exit.fail(errors.overLimit(route.limits, "maxFailedSignIns", wait))
    const attempt = auth.lastAttempt
    let check = verify(params.token, connection.context)
    // Only a renewal needs a timeout. A connection that has not signed in is closed at the same deadline.
    if (auth.identity !== undefined) {
      check = Effect.timeoutOrElse(check, { duration: route.signInMillis, orElse: () => timedOut(connection) })
    }
    return Effect.matchEffect(check, {
      onFailure: (error) =>
        Exit.fail(error === "outage" ? errors.signInUnavailable : errors.refusedToken(error.message)),
      onSuccess: (user) => {
        if (!auth.accept(user, attempt)) return Exit.fail(errors.otherUser)
        const checks = connection.reauthorize()
        return checks ? Effect.flatMap(checks, () => welcome(params, connection)) : welcome(params, connection)
      }
    })
  },
  afterReply(connection, succeeded) {
    if (connection.auth !== undefined) connection.auth.runningHellos--
    if (succeeded) connection.markWelcomed()
  }
})

/** Waits for the route's `onConnect`, so that a client which it turns away is never told that it is connected. */
const welcome = (params: HelloParams, connection: Connection): Work => {
  const { connected } = connection
  if (connected === undefined) return welcomeNow(params, connection)
  return Effect.flatMap(connected.await, () => welcomeNow(params, connection))
}

/** Applies the client's choice of ordering, and returns the result of a successful hello. */
const welcomeNow = (params: HelloParams, connection: Connection): Work => {
  const { route, context, auth, order, channel } = connection
  if (!route.waitForCalls || params.waitForCalls === false) order.stopWaitingForCalls()
  const limits = params.limits === true ? wireLimits(route.limits) : undefined
  const expiresInMillis = auth?.expiresInMillis ?? null
  const isLeased = params.lease === true && channel.exchange?.isStream === true
  const leaseMillis = isLeased ? connection.stateOf(Lease).start(connection) : undefined
  const { beatMillis } = route
  return Exit.succeed(
    welcomeJson({ connection: context.connectionId, beatMillis, expiresInMillis, limits, leaseMillis })
  )
}

const timedOut = (connection: Connection): Effect.Effect<never, "outage"> => {
  connection.log("Error", "authenticate passed signInTimeout, so a client was told to try again.")
  return Effect.fail("outage")
}
