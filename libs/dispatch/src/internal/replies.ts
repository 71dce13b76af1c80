import { Buffer } from "node:buffer"
import type { Issues } from "#contract"
import { ErrorCode, type RequestId, type WireError } from "#rpc"
import { clip } from "#runtime"
import type { Limits } from "../limits.ts"

/** An error answer, ready for the wire. */
export class Refusal {
  readonly code: number
  readonly json: string

  constructor(error: WireError) {
    this.code = error.code
    this.json = JSON.stringify(error)
  }
}

const idJson = (id: RequestId): string => (typeof id === "number" ? `${id}` : JSON.stringify(id))

export const resultReply = (id: RequestId, json: string): string =>
  `{"jsonrpc":"2.0","id":${idJson(id)},"result":${json}}`

export const errorReply = (id: RequestId, refusal: Refusal): string =>
  `{"jsonrpc":"2.0","id":${idJson(id)},"error":${refusal.json}}`

// A UTF-16 unit is at most three bytes, so most text needs no counting.
export const fits = (text: string, bytes: number): boolean =>
  text.length * 3 <= bytes || Buffer.byteLength(text) <= bytes

export const invalidRequest = (message: string): Refusal => new Refusal({ code: ErrorCode.InvalidRequest, message })

export const notFound = (kind: "method" | "topic", name: string): Refusal =>
  new Refusal({ code: ErrorCode.NotFound, message: `There is no ${kind} named "${clip(name, 64)}".` })

export const invalidInput = (issues: Issues): Refusal =>
  new Refusal({ code: ErrorCode.InvalidInput, message: "The params are invalid.", data: { issues } })

export const defect = (ref: string): Refusal =>
  new Refusal({ code: ErrorCode.Defect, message: "Internal error.", data: { ref } })

export const overMax = (limit: string, max: number, retryAfterMillis?: number): Refusal =>
  new Refusal({
    code: ErrorCode.OverLimit,
    message: `The request would pass ${limit}, which is ${max}.`,
    data: { limit, max, ...(retryAfterMillis !== undefined && { retryAfterMillis }) }
  })

export const overLimit = (limits: Limits, limit: keyof Limits, retryAfterMillis?: number): Refusal =>
  overMax(limit, limits[limit], retryAfterMillis)

export const oversizeHistory = (max: number, offset: number, newer: number): Refusal =>
  new Refusal({
    code: ErrorCode.OverLimit,
    message: `The event at offset ${offset} is too large for maxMessageBytes, which is ${max}. Ask with "last":${newer}, or subscribe, which skips it.`,
    data: { limit: "maxMessageBytes", max }
  })

export const replyDropped = (max: number): Refusal =>
  new Refusal({
    code: ErrorCode.OutcomeUnknown,
    message: `The call ran, but its reply was dropped: unread replies are past maxUnreadReplyBytes, which is ${max}.`
  })

export const refusedToken = (message: string): Refusal => new Refusal({ code: ErrorCode.NotSignedIn, message })

export const revoked = (reason: string): Refusal =>
  new Refusal({ code: ErrorCode.Forbidden, message: `The subscription was revoked as it began: ${reason}` })

export const notSignedIn = refusedToken("Sign in first: send a token in rpc.hello.")
export const noToken = refusedToken("This route needs a token, and none was given.")
export const otherUser = refusedToken("The token is another user's. Open a new connection for it.")
export const verifierDown = new Refusal({ code: ErrorCode.Unavailable, message: "Sign-in is unavailable. Try again." })
export const closing = new Refusal({
  code: ErrorCode.Unavailable,
  message: "The connection is closing, and did not start this request."
})
export const notJson = new Refusal({ code: ErrorCode.NotJson, message: "The message is not JSON." })
export const cancelled = new Refusal({ code: ErrorCode.Cancelled, message: "The call was cancelled." })
export const forbidden = new Refusal({ code: ErrorCode.Forbidden, message: "You may not use this key." })
export const ruleTooSlow = new Refusal({
  code: ErrorCode.Unavailable,
  message: "Access could not be checked in time. Try again."
})
export const hubDown = new Refusal({ code: ErrorCode.Unavailable, message: "Topics are unavailable. Try again." })
export const draining = new Refusal({
  code: ErrorCode.Unavailable,
  message: "The server is shutting down, and did not start this request. Send it again after reconnecting."
})
export const aborted = new Refusal({
  code: ErrorCode.OutcomeUnknown,
  message: "The server shut down during this call, which may or may not have taken effect."
})
