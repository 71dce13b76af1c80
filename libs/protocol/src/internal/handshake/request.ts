// The upgrade request, and the server's checks of it (RFC 6455 §4.2.1).
import * as Result from "effect/Result"
import { unescape } from "node:querystring"
import { HandshakeFailed } from "../../HandshakeFailed.ts"
import { draftOf } from "../legacy/drafts.ts"
import { areProtocols, emptyRecord, hasToken, isHost, isTarget, joinHeaders, listOf, trim } from "./headers.ts"

/** A valid request to open a WebSocket. */
export interface Request {
  /** `"GET"`, or `"POST"` for a request to a route with `http: true`. */
  readonly method: string
  /** The path and query, as sent. */
  readonly target: string
  /** The target up to its query, not percent-decoded. */
  readonly path: string
  /** The target's query, parsed. */
  readonly query: URLSearchParams
  /** By lower-case name. A repeated header's values are joined. */
  readonly headers: Readonly<Record<string, string | undefined>>
  /** The `Host` header, with its port if it has one. */
  readonly host: string
  /** The page that opened the connection. Browsers always send it; other clients send what they like. */
  readonly origin: string | undefined
  /** The `Sec-WebSocket-Key` header. */
  readonly key: string
  /** The `Sec-WebSocket-Version` header: 13, unless it speaks a draft. */
  readonly version: number
  /** The subprotocols on offer, the client's favourite first. */
  readonly protocols: ReadonlyArray<string>
  /** Percent-decoded. Of two cookies with one name, the first counts. */
  readonly cookies: Readonly<Record<string, string | undefined>>
  /** Whether it travels over TLS. */
  readonly secure: boolean
  /** The whole `ws:` or `wss:` URL. */
  readonly url: string
}

/** A request in the form that an HTTP parser such as `node:http` produces. */
export interface RequestHead {
  /** Such as `"GET"`. */
  readonly method: string
  /** The path and query, as sent. */
  readonly target: string
  /** Such as `"1.1"`. */
  readonly httpVersion: string
  /** Alternating names and values. */
  readonly rawHeaders: ReadonlyArray<string>
  /** Whether it came over TLS. */
  readonly secure: boolean
}

/** The `Sec-WebSocket-Version` of RFC 6455. */
export const VERSION = "13"

// A request may stay in memory as long as its connection, so it stores only what was sent and derives the rest on
// demand.
export class UpgradeRequest implements Request {
  readonly method: string = "GET"
  readonly target: string
  readonly headers: Readonly<Record<string, string>>
  readonly secure: boolean
  #query: URLSearchParams | undefined
  #cookies: Record<string, string> | undefined

  constructor(target: string, headers: Record<string, string>, secure: boolean) {
    this.target = target
    this.headers = headers
    this.secure = secure
  }

  get path(): string {
    const query = this.target.indexOf("?")
    return query < 0 ? this.target : this.target.slice(0, query)
  }
  get query(): URLSearchParams {
    return (this.#query ??= new URLSearchParams(this.target.slice(this.path.length)))
  }
  get host(): string {
    return this.headers.host
  }
  get origin(): string | undefined {
    return this.headers.origin
  }
  get key(): string {
    return this.headers["sec-websocket-key"]
  }
  get version(): number {
    return Number(this.headers["sec-websocket-version"])
  }
  get protocols(): ReadonlyArray<string> {
    return listOf(this.headers["sec-websocket-protocol"])
  }
  get cookies(): Readonly<Record<string, string>> {
    return (this.#cookies ??= parseCookies(this.headers.cookie))
  }
  get url(): string {
    return `${this.secure ? "wss" : "ws"}://${this.host}${this.target}`
  }
}

const parseCookies = (header = ""): Record<string, string> => {
  const cookies = emptyRecord<string>()
  for (const pair of header.split(";")) {
    const equals = pair.indexOf("=")
    if (equals < 0) continue
    const value = trim(pair.slice(equals + 1))
    cookies[trim(pair.slice(0, equals))] ??= unescape(value.replace(/^"(.*)"$/, "$1"))
  }
  return cookies
}

/** Checks a parsed request against RFC 6455 §4.2.1. Answer a failure with `refusal`. It does not check the origin. */
export const checkRequest = (head: RequestHead): Result.Result<Request, HandshakeFailed> => {
  const headers = joinHeaders(head.rawHeaders)
  const target = originForm(head.target)
  if (head.method !== "GET") return malformed("the method is not GET")
  if (!/^1\.[1-9]$/.test(head.httpVersion)) return malformed("the request is not HTTP/1.1")
  if (!target.startsWith("/") || !isTarget(target)) return malformed("the request's target is not a path")
  if (!isHost(headers.host ?? "")) return malformed("the Host header is missing, repeated or not a host")
  if (!hasToken(headers.upgrade, "websocket")) return malformed("the Upgrade header does not name websocket")
  if (!hasToken(headers.connection, "upgrade")) return malformed("the Connection header does not name Upgrade")
  // RFC 6455 §4.4: the answer lists the versions that the server does speak.
  if (headers["sec-websocket-version"] !== VERSION) {
    const answer = { upgrade: "websocket", "sec-websocket-version": VERSION }
    const draft = draftOf(headers)
    const detail = draft && `the client speaks the draft ${draft}, which the server's drafts option does not list`
    return Result.fail(new HandshakeFailed({ reason: "version", status: 426, headers: answer, detail }))
  }
  // A request with a body is refused, because a proxy would treat as body the bytes that this server reads as frames.
  // The version is checked first, because some hixie-76 clients declare their challenge as a body.
  if ("transfer-encoding" in headers || (headers["content-length"] ?? "0") !== "0") {
    return malformed("the request has a body")
  }
  if (!/^[A-Za-z0-9+/]{22}==$/.test(headers["sec-websocket-key"] ?? "")) {
    return malformed("Sec-WebSocket-Key is not 16 bytes in base64")
  }
  const request = new UpgradeRequest(target, headers, head.secure)
  if (!areProtocols(request.protocols)) return malformed("Sec-WebSocket-Protocol is not a list of distinct tokens")
  return Result.succeed(request)
}

/** Fails a request that breaks a rule, with status 400. */
export const malformed = (detail: string): Result.Result<never, HandshakeFailed> =>
  Result.fail(new HandshakeFailed({ reason: "malformed", status: 400, detail }))

// The target may be an absolute URL (RFC 6455 §4.2.1). This reduces it to its path and query.
const originForm = (target: string): string =>
  target.startsWith("/") ? target : target.replace(/^(?:http|ws)s?:\/\/[^/?#]+\/?/i, "/")
