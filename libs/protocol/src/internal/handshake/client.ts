// The client's side of the opening handshake (RFC 6455 §4.1): building a request, and checking the response.
import * as Result from "effect/Result"
import { randomBytes } from "node:crypto"
import { unescape } from "node:querystring"
import type { CompressionOptions } from "../../Compression.ts"
import { HandshakeFailed } from "../../HandshakeFailed.ts"
import { checkExtensions, isPrivate, offeredExtensions, parseExtensions, renderExtension } from "./extensions.ts"
import {
  areProtocols,
  extraHeaders,
  flattenHeaders,
  hasToken,
  type Headers,
  isHost,
  isTarget,
  joinHeaders,
  listOf,
  renderHead
} from "./headers.ts"
import { type Request, UpgradeRequest, VERSION } from "./request.ts"
import { acceptKey, type Agreement, type Response } from "./response.ts"
import { checkDeflate, compressionSettings, offerDeflate } from "../deflate/negotiate.ts"

/** What a client puts in its request. A named option wins over the same header in `headers`. */
export interface RequestOptions {
  /** The `Host` header. Defaults to the URL's host, and is needed with a bare path. */
  readonly host?: string | undefined
  /** The `Origin` header. None by default. */
  readonly origin?: string | undefined
  /** Subprotocols to offer, the favourite first. */
  readonly protocols?: ReadonlyArray<string> | undefined
  /** Offer permessage-deflate. Default false. */
  readonly compression?: boolean | CompressionOptions | undefined
  /** Private extensions to offer, each with its parameters, such as `"x-name; size=3"`. */
  readonly extensions?: ReadonlyArray<string> | undefined
  /** A whole `Cookie` header, such as `"a=1; b=2"`. */
  readonly cookie?: string | undefined
  /** Any other headers, such as `Authorization`. */
  readonly headers?: Headers | undefined
}

// The compression settings of each request. `checkResponse` needs them, and some of them appear in no header.
const compressionByRequest = new WeakMap<Request, CompressionOptions>()

/**
 * Creates a request with a new random key, for a path or a `ws:` or `wss:` URL. A user and password in the URL become
 * Basic authorization. Throws on anything that may not be sent.
 */
export const makeRequest = (url: string | URL, options: RequestOptions = {}): Request => {
  const { target, secure, implied } = parseUrl(String(url))
  const { protocols = [] } = options
  const settings = compressionSettings(options.compression)
  const extensions = checkExtensions(options.extensions ?? []).map(renderExtension)
  if (settings !== undefined) extensions.push(offerDeflate(settings))
  if (!areProtocols(protocols)) throw new TypeError("Subprotocols must be distinct HTTP tokens, such as chat.v1.")
  const own = {
    host: options.host ?? [],
    upgrade: "websocket",
    connection: "Upgrade",
    "sec-websocket-key": randomBytes(16).toString("base64"),
    "sec-websocket-version": VERSION,
    "sec-websocket-protocol": protocols,
    "sec-websocket-extensions": extensions,
    origin: options.origin ?? [],
    cookie: options.cookie ?? []
  }
  const headers = Object.assign(
    joinHeaders(flattenHeaders(implied)),
    joinHeaders(extraHeaders(options.headers)),
    joinHeaders(flattenHeaders(own))
  )
  if (!isHost(headers.host ?? "")) {
    throw new TypeError("The request has no valid host. Give a whole URL, or a host such as example.com:8080.")
  }
  const request = new UpgradeRequest(target, headers, secure)
  if (settings !== undefined) compressionByRequest.set(request, settings)
  return request
}

// Splits a URL into the request's target and the headers that it implies. Errors never quote it, as it may hold a
// token.
const parseUrl = (text: string): { target: string; secure: boolean; implied: Headers } => {
  // The URL parser would drop line breaks silently.
  if (/\p{Cc}/u.test(text)) throw new TypeError("The URL holds a control character. Percent-encode it.")
  if (text.includes("#")) throw new TypeError("A WebSocket URL has no fragment. Remove it, or write # as %23.")
  const bare = text.startsWith("/")
  const whole = bare ? `ws://localhost${text}` : text
  if (!/^wss?:\/\//i.test(whole) || !URL.canParse(whole)) {
    throw new TypeError("The URL is not a valid ws: or wss: URL. Write it like ws://example.com:8080/chat.")
  }
  const { host, username, password, pathname, search, protocol } = new URL(whole)
  const login = Buffer.from(`${unescape(username)}:${unescape(password)}`).toString("base64")
  const implied = { host: bare ? [] : host, authorization: username || password ? `Basic ${login}` : [] }
  return { target: pathname + search, secure: protocol === "wss:", implied }
}

/** Serializes a request. Throws on a target or header that may not be sent. */
export const renderRequest = ({ target, headers }: Request): Uint8Array => {
  if (!isTarget(target)) throw new TypeError("The target holds a character that may not be sent. Percent-encode it.")
  const lines = Object.entries(headers).map(([name, value]) => [name, value ?? []] as const)
  return renderHead(`GET ${target} HTTP/1.1`, Object.fromEntries(lines))
}

/** Returns the error for a response other than 101. Its reason is `version` if the server lists only other versions. */
export const refusalError = ({ status, headers, body }: Response, version: string): HandshakeFailed => {
  const versions = listOf(headers["sec-websocket-version"])
  const reason = versions.length > 0 && !versions.includes(version) ? "version" : "refused"
  const text = body instanceof Uint8Array ? new TextDecoder().decode(body) : body
  return new HandshakeFailed({ reason, status, headers, body: text })
}

/** Fails a handshake whose 101 response breaks a rule. */
export const malformedResponse = (response: Response, detail: string): Result.Result<never, HandshakeFailed> =>
  Result.fail(new HandshakeFailed({ reason: "malformed", status: response.status, headers: response.headers, detail }))

/** Checks a response from `responseParser` against the request and RFC 6455 §4.1. */
export const checkResponse = (request: Request, response: Response): Result.Result<Agreement, HandshakeFailed> => {
  const { status, headers } = response
  if (status !== 101) return Result.fail(refusalError(response, VERSION))
  const malformed = (detail: string) => malformedResponse(response, detail)

  if (listOf(headers.upgrade).join().toLowerCase() !== "websocket")
    return malformed("the Upgrade header is not websocket")
  if (!hasToken(headers.connection, "upgrade")) return malformed("the Connection header does not name Upgrade")
  if (headers["sec-websocket-accept"] !== acceptKey(request.key)) {
    return malformed("Sec-WebSocket-Accept does not match the key that was sent")
  }
  const protocols = listOf(headers["sec-websocket-protocol"])
  if (protocols.length > 1) return malformed("the server chose more than one subprotocol")
  if (protocols.length === 1 && !request.protocols.includes(protocols[0])) {
    return malformed("the server chose a subprotocol that was not offered")
  }
  const offers = offeredExtensions(request)
  const answers = parseExtensions(headers["sec-websocket-extensions"])
  if (!answers.every((answer) => answer !== undefined)) return malformed("Sec-WebSocket-Extensions does not parse")
  const unanswered = new Set(offers.map(({ name }) => name))
  if (!answers.every(({ name }) => unanswered.delete(name))) {
    return malformed("the server chose an extension that was not offered, or chose one twice")
  }
  const deflate = answers.find((answer) => !isPrivate(answer))
  const compression = deflate && checkDeflate(offers, deflate, compressionByRequest.get(request))
  if (deflate !== undefined && compression === undefined) {
    return malformed("the server's permessage-deflate parameters are invalid or do not fit the offer")
  }
  const extensions = answers.filter(isPrivate).map(renderExtension)
  return Result.succeed({ protocol: protocols.at(0), compression, extensions })
}
