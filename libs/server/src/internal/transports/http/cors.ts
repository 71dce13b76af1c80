// The headers that let a page of another origin send a request and read its response (Fetch §3.2).
import { isToken, listOf } from "#protocol"
import type { PostRequest } from "./PostRequest.ts"

/** How long a browser may remember a preflight. The origin of each request is checked all the same. */
const MAX_AGE_SECONDS = "7200"

export type ResponseHeaders = Record<string, string | ReadonlyArray<string>>

/** The headers of every response to an allowed origin. `withCookies` is whether its pages may send cookies. */
export const corsHeaders = (origin: string, withCookies: boolean): ResponseHeaders => ({
  "access-control-allow-origin": origin,
  "access-control-expose-headers": "Retry-After, WWW-Authenticate",
  ...(withCookies && { "access-control-allow-credentials": "true" })
})

/** What the answer to a preflight adds. An allowed page may send any header, since a `handshake` hook may read any. */
export const preflightHeaders = ({ headers }: PostRequest): ResponseHeaders => ({
  "access-control-allow-methods": "POST",
  "access-control-allow-headers": listOf(headers["access-control-request-headers"]).filter(isToken).join(", "),
  "access-control-max-age": MAX_AGE_SECONDS,
  vary: "Access-Control-Request-Headers"
})
