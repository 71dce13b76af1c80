// The server's response to an upgrade request (RFC 6455 §4.2.2), whether it accepts or refuses.
import { hash } from "node:crypto"
import type { Compression, CompressionOptions } from "../../Compression.ts"
import type { HandshakeFailed } from "../../HandshakeFailed.ts"
import { chooseExtensions, type ExtensionChoice, offeredExtensions } from "./extensions.ts"
import {
  emptyRecord,
  extraHeaders,
  flattenHeaders,
  groupHeaders,
  type Headers,
  isFieldText,
  listOf,
  renderHead
} from "./headers.ts"
import type { Request } from "./request.ts"
import { acceptDeflate, compressionSettings } from "../deflate/negotiate.ts"

/** An HTTP response. In those that weft builds or parses, header names are in lower case. */
export interface Response {
  /** The HTTP status: 101 accepts. */
  readonly status: number
  /** Defaults to the usual phrase for a common status, and to none for the rest. */
  readonly statusText?: string | undefined
  /** By name. A list stands for a repeated header. */
  readonly headers: Headers
  /** The body of a refusal. */
  readonly body?: string | Uint8Array | undefined
}

/** What the client and the server agreed on in the handshake. */
export interface Agreement {
  /** The subprotocol, if one was chosen. */
  readonly protocol: string | undefined
  /** Undefined unless permessage-deflate is in use. Pass it to `Protocol.make`. */
  readonly compression: Compression | undefined
  /** Each private extension in use, with its parameters. */
  readonly extensions: ReadonlyArray<string>
}

/** What a server supports, and what it adds to its response. */
export interface AcceptOptions {
  /** The subprotocols that the server speaks. The first of the client's offers that is among them is chosen. */
  readonly protocols?: ReadonlyArray<string> | undefined
  /** Accept permessage-deflate from a client that offers it. Default false. */
  readonly compression?: boolean | CompressionOptions | undefined
  /**
   * The private extensions that the server supports, each as its answer, such as `"x-name; size=3"`; or a function from
   * the client's offers to such a list. One that the client did not offer is left out.
   */
  readonly extensions?: ExtensionChoice | undefined
  /** More headers for the 101, such as `Set-Cookie`. */
  readonly headers?: Headers | undefined
}

/** Computes `Sec-WebSocket-Accept`, which proves that the server read this request (RFC 6455 §4.2.2). */
export const acceptKey = (key: string): string => hash("sha1", `${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, "base64")

/** Returns the 101 response to a request, and what it agrees to. Throws on a bad option or an invalid header. */
export const accept = (request: Request, options: AcceptOptions = {}): Response & Agreement => {
  const protocol = request.protocols.find((offer) => options.protocols?.includes(offer))
  const headers = emptyRecord<string | Array<string>>()
  headers.upgrade = "websocket"
  headers.connection = "Upgrade"
  headers["sec-websocket-accept"] = acceptKey(request.key)
  // What was not agreed gets no header at all: browsers fail the connection on an empty one.
  if (protocol !== undefined) headers["sec-websocket-protocol"] = protocol
  const { answers, compression, extensions } = agreeOnExtensions(request, options)
  if (answers.length > 0) headers["sec-websocket-extensions"] = answers.join(", ")
  if (options.headers !== undefined) Object.assign(headers, groupHeaders(extraHeaders(options.headers)))
  return { status: 101, headers, protocol, compression, extensions }
}

const agreeOnExtensions = (
  request: Request,
  options: AcceptOptions
): Omit<Agreement, "protocol"> & { readonly answers: ReadonlyArray<string> } => {
  const settings = compressionSettings(options.compression)
  // Browsers always offer an extension and most routes support none, so this skips parsing the offer.
  if (settings === undefined && options.extensions === undefined) {
    return { answers: [], compression: undefined, extensions: [] }
  }
  const offers = offeredExtensions(request)
  const deflate = settings && acceptDeflate(offers, settings)
  const extensions = chooseExtensions(offers, options.extensions)
  // RFC 6455 §9.1: extensions are listed in the order in which they process outgoing data, so compression is last.
  const answers = deflate === undefined ? extensions : [...extensions, deflate.answer]
  return { answers, compression: deflate?.compression, extensions }
}

const phrases: Record<number, string | undefined> = {
  101: "Switching Protocols",
  200: "OK",
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  408: "Request Timeout",
  426: "Upgrade Required",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  502: "Bad Gateway",
  503: "Service Unavailable"
}

/** The status of a refusal whose error has none. */
const statuses = {
  malformed: 400,
  version: 426,
  origin: 403,
  refused: 403,
  "too large": 431,
  timeout: 408,
  unreachable: 502,
  proxy: 502,
  tls: 502
}

/** Returns the response that refuses a request. Close the socket after sending it. Throws on an invalid header. */
export const refusal = (error: HandshakeFailed): Response => {
  const status = error.status ?? statuses[error.reason]
  // An invalid request is told what is wrong with it. The reason for refusing a valid one is kept from the client.
  const explain = error.reason === "malformed" || error.reason === "version"
  const body = error.body ?? `${explain ? error.message : (phrases[status] ?? "Refused")}\n`
  const headers = groupHeaders(flattenHeaders(error.headers ?? {}))
  headers["content-type"] ??= "text/plain; charset=utf-8"
  headers["x-content-type-options"] = "nosniff"
  // RFC 9110 §7.8: a response with an Upgrade header must also name it in Connection.
  headers.connection = listOf(headers.upgrade).length > 0 ? "Upgrade, close" : "close"
  return { status, headers, body }
}

/**
 * Serializes a response, and sets its `Content-Length`. Throws on a status, status text or header that may not be sent.
 */
export const renderResponse = ({ status, statusText, headers, body = "" }: Response): Uint8Array => {
  if (!Number.isInteger(status) || status < 100 || status > 599) {
    throw new RangeError(`${status} is not an HTTP status. Use a whole number from 100 to 599.`)
  }
  const phrase = statusText ?? phrases[status] ?? ""
  if (!isFieldText(phrase)) {
    throw new TypeError("The status text holds a control character or one above U+00FF. Put such text in the body.")
  }
  const statusLine = `HTTP/1.1 ${status} ${phrase}`
  if (!hasBody(status)) return renderHead(statusLine, headers)
  const bytes = typeof body === "string" ? Buffer.from(body) : body
  const framed = groupHeaders(flattenHeaders(headers))
  delete framed["transfer-encoding"]
  framed["content-length"] = String(bytes.length)
  return Buffer.concat([renderHead(statusLine, framed), bytes])
}

// RFC 9112 §6.3: responses with status 1xx, 204 or 304 have no body.
const hasBody = (status: number): boolean => status >= 200 && status !== 204 && status !== 304
