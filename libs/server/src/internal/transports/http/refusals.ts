// The refusals that only an HTTP request can get, and how any refusal becomes a JSON-RPC error.
import type { Handshake } from "weft/protocol"
import { type ErrorReply, errors } from "#rpc"
import type { Refusal } from "../../accept/Refusal.ts"

const make = (
  kind: string,
  status: number,
  error: ErrorReply,
  why: string,
  headers: Handshake.Headers = {}
): Refusal => ({
  kind,
  level: "Debug",
  response: { status, headers },
  why,
  error
})

const invalid = (status: number, message: string, headers?: Handshake.Headers): Refusal =>
  make("invalid request", status, errors.invalidRequest(message), message, headers)

export const wrongMethod = (): Refusal =>
  invalid(405, "This route takes POST, or GET to open a WebSocket.", { allow: "GET, POST, OPTIONS" })

export const badHost = (): Refusal => invalid(400, "The Host header is missing, repeated or not a host.")

export const wrongType = (): Refusal =>
  invalid(415, "Send JSON-RPC with Content-Type: application/json.", { "accept-post": "application/json" })

export const notUtf8 = (): Refusal =>
  invalid(415, "The body is not UTF-8. Encode it as UTF-8, and name no other charset.")

export const compressed = (): Refusal =>
  invalid(415, "The body is compressed. Send it without Content-Encoding.", { "accept-encoding": "identity" })

export const badKey = (maxLength: number): Refusal =>
  invalid(400, `Idempotency-Key must have 1 to ${maxLength} characters.`)

export const noMemoryForBody = (): Refusal => ({
  ...make("no memory", 503, errors.shortOfMemory(1000), "memory is short, and its body is over its share.", {
    "retry-after": "1"
  }),
  level: "Warn"
})

export const largeBody = (maxMessageBytes: number): Refusal => ({
  ...make(
    "large body",
    413,
    errors.overLimit({ maxMessageBytes }, "maxMessageBytes"),
    `its body is too large; maxMessageBytes is ${maxMessageBytes}.`
  ),
  level: "Info"
})

export const lostBody = (): Refusal => ({
  ...make(
    "lost body",
    500,
    errors.forStatus(500, "The server could not read the request's body."),
    "something read its body first, and did not leave it in request.body. Put weft's handler before that middleware."
  ),
  level: "Error"
})

export const noToken = (): Refusal =>
  make("sign-in", 401, errors.noTokenHeader, "it has no token.", { "www-authenticate": "Bearer" })

export const badToken = (reason: string): Refusal =>
  make("sign-in", 401, errors.refusedToken(reason), "its token was refused.", {
    "www-authenticate": 'Bearer error="invalid_token"'
  })

export const foreignCookie = (): Refusal => ({
  ...make(
    "foreign cookie",
    401,
    errors.refusedToken("A cookie does not sign in a page of this origin. Send Authorization: Bearer."),
    'its cookie came from another origin, which origins: "any" does not trust. List that origin.',
    { "www-authenticate": "Bearer" }
  ),
  level: "Info"
})

export const signInOutage = (): Refusal =>
  make("sign-in", 503, errors.signInUnavailable, "authenticate failed.", { "retry-after": "1" })

export const failedSignIns = (maxFailedSignIns: number, waitMillis: number): Refusal => ({
  ...make(
    "failed sign-ins",
    503,
    errors.overLimit({ maxFailedSignIns }, "maxFailedSignIns", waitMillis),
    `its address has sent too many bad tokens; maxFailedSignIns is ${maxFailedSignIns}.`,
    { "retry-after": `${Math.ceil(waitMillis / 1000)}` }
  ),
  level: "Warn",
  httpAdvice: " Behind a proxy, set trustProxy."
})

/** The error that a refusal's body holds. One that was made for any transport has only a status and a text. */
export const errorOf = ({ error, kind, why, response: { status, body = "" } }: Refusal): ErrorReply => {
  if (error !== undefined) return error
  if (kind === "slow client") return errors.forStatus(status, `The server gave up, because ${why}`)
  const text = typeof body === "string" ? body : new TextDecoder().decode(body)
  return errors.forStatus(status, text.trim() || `The request was refused with status ${status}.`)
}
