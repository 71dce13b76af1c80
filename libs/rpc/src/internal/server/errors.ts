// The errors that a server replies with, apart from those for malformed requests and params.
import type { Issues } from "#contract"
import { clip } from "#runtime"
import { ErrorCode, MethodName, RouteLimit } from "../messages.ts"
import { ErrorReply } from "./replies.ts"

/** Returns a function that makes errors with this code and no `data`. */
const withCode =
  (code: (typeof ErrorCode)[Exclude<keyof typeof ErrorCode, "Declared" | "InvalidInput" | "Defect" | "OverLimit">]) =>
  (message: string): ErrorReply =>
    new ErrorReply({ code, message })

// The request is at fault.

export const notJson = withCode(ErrorCode.NotJson)("The message is not JSON.")
export const invalidRequest = withCode(ErrorCode.InvalidRequest)
export const emptyBatch = invalidRequest("A batch must hold at least one request.")
export const idInFlight = invalidRequest("A request with this id is still in flight.")
export const notInBatch = invalidRequest("This method cannot be part of a batch. Send it alone.")
export const needsEventStream = invalidRequest(
  "This method sends more than one message. Ask with Accept: text/event-stream, or over a WebSocket."
)
export const keyNotHonoured = invalidRequest(
  "Idempotency-Key cannot stop this call from running twice. Leave the header out, send an actor message, or declare the call idempotent."
)
export const twoOnceIds = invalidRequest("The request has both Idempotency-Key and meta.once. Give one of them.")

export const notFound = (kind: "method" | "topic" | "view", name: string): ErrorReply =>
  new ErrorReply({ code: ErrorCode.NotFound, message: `There is no ${kind} named "${clip(name, 64)}".` })

export const noSuchJob = withCode(ErrorCode.NoSuchJob)

export const invalidInput = (issues: Issues): ErrorReply =>
  new ErrorReply({ code: ErrorCode.InvalidInput, message: "The params are invalid.", data: { issues } })

/** One member of `params` is wrong. Pass a message, or the issues that were found inside the member. */
export const invalidParam = (name: string, problem: string | Issues): ErrorReply => {
  const issues = typeof problem === "string" ? [{ path: [], message: problem }] : problem
  return invalidInput(issues.map(({ path, message }) => ({ path: [name, ...path], message })))
}

// The request is over a limit.

/** `limit` is the name of an option in `limits`. */
export const overLimit = <Name extends string>(
  limits: Readonly<Record<NoInfer<Name>, number>>,
  limit: Name,
  retryAfterMillis?: number
): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: `The request would pass ${limit}, which is ${limits[limit]}.`,
    data: { limit, max: limits[limit], ...(retryAfterMillis !== undefined && { retryAfterMillis }) }
  })

/** A route's `rateLimit` has no room. `max` is its rate for each second. */
export const rateLimited = (max: number, retryAfterMillis: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: `Too many requests. Try again in ${retryAfterMillis} ms.`,
    data: { limit: RouteLimit.rateLimit, max, retryAfterMillis }
  })

/** A middleware refused the request, and named a time to wait. */
export const deniedForNow = (reason: string, retryAfterMillis: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: reason,
    data: { limit: RouteLimit.middleware, retryAfterMillis }
  })

/** The memory budget has no room for more from this client. */
export const shortOfMemory = (retryAfterMillis: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: `The server is short of memory, and did not start this request. Try again in ${retryAfterMillis} ms.`,
    data: { limit: "maxMemoryBytes", retryAfterMillis }
  })

/** `limit` is the option of `Jobs.layer` that leaves no room for another job, and `max` is its value. */
export const tooManyJobs = (message: string, limit: string, max: number, retryAfterMillis: number): ErrorReply =>
  new ErrorReply({ code: ErrorCode.OverLimit, message, data: { limit, max, retryAfterMillis } })

/** An event in the requested history does not fit in a message. `newer` is the number of events after it. */
export const oversizeHistory = (max: number, offset: number, newer: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: `The event at offset ${offset} is too large for maxMessageBytes, which is ${max}. Ask with "last":${newer} for the events after it and "before":${offset} for those before it, or subscribe, which skips it.`,
    data: { limit: "maxMessageBytes", max }
  })

export const oversizeView = (max: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.OverLimit,
    message: `The view's value is too large for maxMessageBytes, which is ${max}. Make the view smaller, or raise that limit.`,
    data: { limit: "maxMessageBytes", max }
  })

// The client may not do this.

export const refusedToken = withCode(ErrorCode.NotSignedIn)
export const notSignedIn = refusedToken(`Sign in first: send a token in ${MethodName.hello}.`)
export const noToken = refusedToken("This route needs a token, and none was given.")
export const noTokenHeader = refusedToken("This route needs a token. Send it as Authorization: Bearer.")
export const otherUser = refusedToken("The token is another user's. Open a new connection for it.")
export const denied = withCode(ErrorCode.Forbidden)
export const forbidden = denied("You may not use this key.")

/** It has the code of a denial, because that is one at which a client of the first release stops trying. */
export const outdated = (version: number, minVersion: number): ErrorReply =>
  new ErrorReply({
    code: ErrorCode.Forbidden,
    message: `This client is outdated. It has version ${version} of the contract, and the server needs ${minVersion} or later. Reload or update it.`,
    data: { minVersion }
  })

export const revoked = (reason: string, what: "subscription" | "watch" = "subscription"): ErrorReply =>
  denied(`The ${what} was revoked as it began: ${reason}`)

// The work never started, so the client can safely retry.

const unavailable = withCode(ErrorCode.Unavailable)
export const signInUnavailable = unavailable("Sign-in is unavailable. Try again.")
export const topicsUnavailable = unavailable("Topics are unavailable. Try again.")
export const watchInterrupted = unavailable("The view could not be kept up to date. Watch it again.")
export const followInterrupted = unavailable(
  "The follow was cut short, but not the job. Follow it again after the last offset."
)
export const ruleTooSlow = unavailable("Access could not be checked in time. Try again.")
export const closing = unavailable("The connection is closing, and did not start this request.")
export const draining = unavailable(
  "The server is shutting down, and did not start this request. Send it again after reconnecting."
)

export const actorUnavailable = (message: string, retryAfterMillis: number): ErrorReply =>
  new ErrorReply({ code: ErrorCode.Unavailable, message, data: { retryAfterMillis } })

export const behindRefused = (retryAfterMillis: number): ErrorReply =>
  actorUnavailable("An earlier message to this actor was put off, and must be sent again first.", retryAfterMillis)

// The work started, and may or may not have taken effect.

const outcomeUnknown = withCode(ErrorCode.OutcomeUnknown)
export const aborted = outcomeUnknown("The server shut down during this call, which may or may not have taken effect.")
export const jobOutcomeUnknown = outcomeUnknown(
  "The request may or may not have taken effect. It is safe to send again."
)

/** `ref` identifies the line in the server's log. */
const loggedAsUnknown = (message: string, ref: string | undefined): ErrorReply =>
  new ErrorReply({ code: ErrorCode.OutcomeUnknown, message, ...(ref !== undefined && { data: { ref } }) })

export const actorOutcomeUnknown = (ref: string | undefined): ErrorReply =>
  loggedAsUnknown("The message may or may not have taken effect. Send it again with the same meta.once.", ref)

export const timedOut = (millis: number, ref: string): ErrorReply =>
  loggedAsUnknown(`The call passed the server's timeout of ${millis} ms, and may or may not have taken effect.`, ref)

/** The server closed the connection of an HTTP request before its work had ended. */
export const cutOff = (reason: string): ErrorReply =>
  outcomeUnknown(`The request was cut off, and may or may not have taken effect. ${reason}`.trim())

export const repeatedPost = outcomeUnknown("This POST has arrived before, so it was not run again.")

export const replyDropped = (max: number): ErrorReply =>
  outcomeUnknown(
    `The call ran, but its reply was dropped: unread replies are past maxUnreadReplyBytes, which is ${max}.`
  )

// The work ended without a result.

export const cancelled = withCode(ErrorCode.Cancelled)("The call was cancelled.")

/** An error that the contract declares. `data` is its encoded form. */
export const declared = (tag: string, data: unknown): ErrorReply =>
  new ErrorReply({ code: ErrorCode.Declared, message: tag, data })

/** A bug on the server. The client learns only `ref`, which identifies the line in the server's log. */
export const defect = (ref: string): ErrorReply =>
  new ErrorReply({ code: ErrorCode.Defect, message: "Internal error.", data: { ref } })

// An HTTP request was refused before any work.

/** The error that goes with an HTTP status. */
export const forStatus = (status: number, message: string): ErrorReply => {
  if (status === 401) return refusedToken(message)
  if (status === 408 || status === 429 || status >= 500) return unavailable(message)
  return status === 400 ? invalidRequest(message) : withCode(ErrorCode.Forbidden)(message)
}
