// The server's side of the opening handshake in the drafts before RFC 6455.
import * as Result from "effect/Result"
import type { HandshakeFailed } from "../../HandshakeFailed.ts"
import { type Draft, draftOf, prefixOf } from "./drafts.ts"
import { areProtocols, flattenHeaders, joinHeaders, listOf, renderHead } from "../handshake/headers.ts"
import {
  checkRequest as checkModern,
  malformed,
  type Request,
  type RequestHead,
  UpgradeRequest,
  VERSION
} from "../handshake/request.ts"
import { accept as acceptModern, type AcceptOptions, renderResponse } from "../handshake/response.ts"
import { keyNumber, solveChallenge } from "./keys.ts"

/** What a server sends to accept a request. */
export interface Acceptance {
  /** The subprotocol, if one was chosen. */
  readonly protocol: string | undefined
  /** The 101 to send. */
  readonly bytes: Uint8Array
  /** Only in hixie-76: turns the 8 bytes after the request's headers into the 16 that must be sent after `bytes`. */
  readonly answer: ((challenge: Uint8Array) => Uint8Array) | undefined
}

/** The draft that an upgrade request speaks, or `undefined` for RFC 6455 and versions unknown. */
export const detect = (request: RequestHead | Request): Draft | undefined =>
  draftOf("rawHeaders" in request ? joinHeaders(request.rawHeaders) : request.headers)

/** A request in a draft, where some headers have other names or are missing. */
class LegacyRequest extends UpgradeRequest {
  override get origin(): string | undefined {
    return (this.version === 8 ? this.headers["sec-websocket-origin"] : undefined) ?? this.headers.origin
  }
  override get key(): string {
    return this.headers["sec-websocket-key"] ?? ""
  }
  override get version(): number {
    return Number(this.headers["sec-websocket-version"] ?? 0)
  }
  override get protocols(): ReadonlyArray<string> {
    return listOf(this.headers[`${prefixOf(draftOf(this.headers))}-protocol`])
  }
}

/** Checks a request against the draft that it speaks. A hixie request has `version` 0 and an empty `key`. */
export const checkRequest = (head: RequestHead): Result.Result<Request, HandshakeFailed> => {
  const headers = joinHeaders(head.rawHeaders)
  const draft = draftOf(headers)
  if (draft === undefined) return checkModern(head)
  // Apart from the version and the keys, the rules of RFC 6455 hold for the drafts too. So the request is checked as an
  // RFC 6455 request, with valid stand-ins for those headers.
  const key = draft === "hybi-10" ? (headers["sec-websocket-key"] ?? "") : `${"A".repeat(22)}==`
  const modern: Record<string, string> = { ...headers, "sec-websocket-version": VERSION, "sec-websocket-key": key }
  // Some clients announce the challenge as a body, so that proxies pass it on.
  if (draft === "hixie-76" && modern["content-length"] === "8") modern["content-length"] = "0"
  const rawHeaders = Object.entries(modern).flat()
  return Result.flatMap(checkModern({ ...head, rawHeaders }), ({ target }) => {
    const request = new LegacyRequest(target, headers, head.secure)
    if (!areProtocols(request.protocols)) return malformed("the subprotocols are not distinct tokens")
    if (draft !== "hybi-10" && request.origin === undefined) return malformed(`${draft} needs an Origin header`)
    const numbers = [keyNumber(headers["sec-websocket-key1"]), keyNumber(headers["sec-websocket-key2"])]
    if (draft === "hixie-76" && numbers.includes(undefined)) return malformed("a hixie-76 key is missing or not valid")
    return Result.succeed(request)
  })
}

/** Accepts a checked request in its own draft. Throws on a header that may not be sent. */
export const accept = (request: Request, options: Pick<AcceptOptions, "protocols" | "headers"> = {}): Acceptance => {
  const draft = draftOf(request.headers)
  const modern = acceptModern(request, { protocols: options.protocols, headers: options.headers })
  const { protocol } = modern
  if (draft === undefined || draft === "hybi-10") return { protocol, bytes: renderResponse(modern), answer: undefined }
  const prefix = prefixOf(draft)
  // hixie-75 clients compare the first three lines byte for byte.
  const own = {
    upgrade: "WebSocket",
    connection: "Upgrade",
    [`${prefix}-origin`]: request.origin ?? [],
    [`${prefix}-location`]: request.url,
    [`${prefix}-protocol`]: protocol ?? []
  }
  if (flattenHeaders(options.headers ?? {}).some((text, at) => at % 2 === 0 && text.toLowerCase() in own)) {
    throw new TypeError(`The handshake decides the ${prefix} headers. Leave them out of headers.`)
  }
  const phrase = draft === "hixie-75" ? "Web Socket" : "WebSocket"
  const bytes = renderHead(`HTTP/1.1 101 ${phrase} Protocol Handshake`, { ...own, ...options.headers })
  const answer = (challenge: Uint8Array): Uint8Array =>
    solveChallenge(request.headers["sec-websocket-key1"], request.headers["sec-websocket-key2"], challenge)
  return { protocol, bytes, answer: draft === "hixie-76" ? answer : undefined }
}
