// Writes the head of one HTTP response, from the headers of weft, of the route and of any middleware before it.
import { type OutgoingHttpHeaders, type ServerResponse, STATUS_CODES } from "node:http"
import type { ResponseHeaders } from "./cors.ts"

export class Responder {
  readonly response: ServerResponse
  /** Set once the request's origin has been allowed. */
  cors: ResponseHeaders | undefined = undefined
  /** The route's `headers`, as its `handshake` hook left them. */
  routeHeaders: ResponseHeaders | undefined = undefined
  private readonly server: { readonly isDraining: boolean }

  constructor(response: ServerResponse, server: Responder["server"]) {
    this.response = response
    this.server = server
  }

  /** `own` has lower-case names, and overrides the route's headers. Throws on a header that may not be sent. */
  writeHead(status: number, own: ResponseHeaders, statusText = STATUS_CODES[status] ?? ""): void {
    const { response, routeHeaders } = this
    const headers: ResponseHeaders = { "cache-control": "no-store" }
    for (const name in routeHeaders) headers[name.toLowerCase()] = routeHeaders[name]
    const vary = own.vary ?? headers.vary ?? response.getHeader("vary")
    Object.assign(headers, own, this.cors)
    headers.vary = vary === undefined ? "Origin" : `${String(vary)}, Origin`
    if (this.server.isDraining) headers.connection = "close"
    response.writeHead(status, statusText, headers as OutgoingHttpHeaders)
  }

  /** Writes the head for a body that is this JSON text. */
  writeJsonHead(status: number, json: string, more?: ResponseHeaders, statusText?: string): void {
    const length = `${Buffer.byteLength(json)}`
    this.writeHead(status, { ...more, "content-type": "application/json", "content-length": length }, statusText)
  }
}
