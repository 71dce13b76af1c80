// The client's side of the opening handshake in the drafts before RFC 6455.
import * as Result from "effect/Result"
import { randomBytes } from "node:crypto"
import type { HandshakeFailed } from "../../HandshakeFailed.ts"
import { checkResponse, malformedResponse, refusalError } from "../handshake/client.ts"
import { hasToken, type Headers, listOf, renderHead } from "../handshake/headers.ts"
import type { Request } from "../handshake/request.ts"
import type { Agreement, Response } from "../handshake/response.ts"
import { type Draft, prefixOf } from "./drafts.ts"
import { randomKey, solveChallenge } from "./keys.ts"

/** The random parts of a hixie-76 request. Set them to make a test repeatable. */
export interface OfferOptions {
  /** The `Sec-WebSocket-Key1` header. */
  readonly key1?: string | undefined
  /** The `Sec-WebSocket-Key2` header. */
  readonly key2?: string | undefined
  /** The 8 bytes that follow the request's headers. */
  readonly challenge?: Uint8Array | undefined
}

/** A client's side of one handshake. */
export interface Offer {
  /** The request to send. */
  readonly bytes: Uint8Array
  /** How many bytes after the headers of a 101 response belong to the handshake: 16 in hixie-76, otherwise 0. */
  readonly answerBytes: number
  /** Checks the response from `Handshake.responseParser`, and the `answerBytes` bytes that followed it. */
  readonly check: (response: Response, answer?: Uint8Array) => Result.Result<Agreement, HandshakeFailed>
}

const EMPTY = new Uint8Array(0)

/**
 * Rewrites a request from `Handshake.makeRequest` for a draft, leaving out its extensions. Throws if the draft cannot
 * express the request.
 */
export const makeOffer = (request: Request, draft: Draft, options: OfferOptions = {}): Offer => {
  if (draft === "hybi-10") return hybiOffer(request)
  if (draft === "hixie-75" || draft === "hixie-76") return hixieOffer(request, draft, options)
  throw new RangeError(`${JSON.stringify(draft)} is not a draft. Use hixie-75, hixie-76 or hybi-10.`)
}

/** Renders the request with a draft's headers first, in place of those of RFC 6455. */
const render = (request: Request, draftHeaders: Headers): Uint8Array => {
  const kept = Object.entries(request.headers).filter(([name]) => !/^(?:sec-websocket-|origin$|upgrade$)/.test(name))
  return renderHead(`GET ${request.target} HTTP/1.1`, Object.assign(draftHeaders, Object.fromEntries(kept)))
}

/** The handshake of hybi-10 differs from RFC 6455 only in its version number and the name of its origin header. */
const hybiOffer = (request: Request): Offer => ({
  bytes: render(request, {
    upgrade: "websocket",
    "sec-websocket-key": request.key,
    "sec-websocket-version": "8",
    "sec-websocket-origin": request.origin ?? [],
    "sec-websocket-protocol": request.headers["sec-websocket-protocol"] ?? []
  }),
  answerBytes: 0,
  check: (response) => {
    if (response.status !== 101) return Result.fail(refusalError(response, "8"))
    return Result.flatMap(checkResponse(request, response), (agreement) => {
      if (agreement.compression === undefined && agreement.extensions.length === 0) return Result.succeed(agreement)
      return malformedResponse(response, "the answer names an extension that was not offered")
    })
  }
})

/** A hixie server must echo the origin and the URL. In hixie-76 it must also solve a challenge. */
const hixieOffer = (request: Request, draft: Draft, options: OfferOptions): Offer => {
  if (request.protocols.length > 1) throw new RangeError(`${draft} can offer only one subprotocol. Choose one.`)
  const prefix = prefixOf(draft)
  const origin = request.origin ?? `${request.secure ? "https" : "http"}://${request.host}`
  // hixie-75 requires these four headers first, in this order.
  const required = { upgrade: "WebSocket", connection: "Upgrade", host: request.host, origin }
  const sent = { ...required, [`${prefix}-protocol`]: request.protocols }
  const { key1 = randomKey(), key2 = randomKey(), challenge = randomBytes(8) } = options
  const hasChallenge = draft === "hixie-76"
  const expected = hasChallenge ? solveChallenge(key1, key2, challenge) : EMPTY
  const bytes = hasChallenge
    ? Buffer.concat([render(request, { ...sent, "sec-websocket-key1": key1, "sec-websocket-key2": key2 }), challenge])
    : render(request, sent)

  const check: Offer["check"] = (response, answer = EMPTY) => {
    if (response.status !== 101) return Result.fail(refusalError(response, draft))
    const { upgrade, connection, [`${prefix}-origin`]: echoed, [`${prefix}-location`]: location } = response.headers
    const chosen = listOf(response.headers[`${prefix}-protocol`])
    const fail = (why: string) => malformedResponse(response, `the answer breaks ${draft}, as ${why}`)
    if (!hasToken(upgrade, "websocket") || !hasToken(connection, "upgrade"))
      return fail("it is not a WebSocket upgrade")
    if (String(echoed).toLowerCase() !== origin.toLowerCase()) return fail("it names another origin")
    if (location !== request.url) return fail("it names another location")
    if (chosen.some((name) => name !== request.protocols[0])) return fail("its subprotocol was not offered")
    if (Buffer.compare(answer, expected) !== 0) return fail("it does not solve the challenge")
    return Result.succeed({ protocol: chosen.at(0), extensions: [], compression: undefined })
  }
  return { bytes, answerBytes: expected.length, check }
}
