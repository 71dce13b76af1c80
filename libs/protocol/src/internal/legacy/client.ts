import * as Result from "effect/Result"
import { Buffer } from "node:buffer"
import { randomBytes } from "node:crypto"
import { HandshakeFailed } from "../../HandshakeFailed.ts"
import { checkResponse, refusalError } from "../handshake/client.ts"
import { hasToken, listOf, renderHead } from "../handshake/headers.ts"
import type { Request } from "../handshake/request.ts"
import type { Agreement, Response } from "../handshake/response.ts"
import { randomKey, solveChallenge } from "./keys.ts"
import { type Draft, prefixOf } from "./server.ts"

/** The random parts of a hixie-76 request, for tests that must repeat. */
export interface OfferOptions {
  /** The `Sec-WebSocket-Key1` header. */
  readonly key1?: string | undefined
  /** The `Sec-WebSocket-Key2` header. */
  readonly key2?: string | undefined
  /** 8 bytes. */
  readonly challenge?: Uint8Array | undefined
}

/** A client's side of one handshake. */
export interface Offer {
  /** What to send. */
  readonly bytes: Uint8Array
  /** How many bytes behind a 101's head belong to the handshake: 16 in hixie-76, and otherwise none. */
  readonly answerBytes: number
  /** Checks what `Handshake.responseParser` gave, and those bytes. */
  readonly check: (response: Response, answer?: Uint8Array) => Result.Result<Agreement, HandshakeFailed>
}

const NOTHING = new Uint8Array(0)

/** Says a request from `Handshake.makeRequest` in a draft, without extensions. Throws on what the draft cannot say. */
export const makeOffer = (request: Request, draft: Draft, options: OfferOptions = {}): Offer => {
  const kept = Object.entries(request.headers).filter(([name]) => !/^(?:sec-websocket-|origin$|upgrade$)/.test(name))
  const render = (first: Record<string, string | ReadonlyArray<string>>): Uint8Array =>
    renderHead(`GET ${request.target} HTTP/1.1`, Object.assign(first, Object.fromEntries(kept)))
  if (draft === "hybi-10") {
    const bytes = render({
      upgrade: "websocket",
      "sec-websocket-key": request.key,
      "sec-websocket-version": "8",
      "sec-websocket-origin": request.origin ?? [],
      "sec-websocket-protocol": request.headers["sec-websocket-protocol"] ?? []
    })
    const check = (response: Response): Result.Result<Agreement, HandshakeFailed> => {
      if (response.status !== 101) return Result.fail(refusalError(response, "8"))
      return Result.flatMap(checkResponse(request, response), (agreement) => {
        if (agreement.compression === undefined && agreement.extensions.length === 0) return Result.succeed(agreement)
        const { status, headers } = response
        const detail = "the answer names an extension that was not offered"
        return Result.fail(new HandshakeFailed({ reason: "malformed", status, headers, detail }))
      })
    }
    return { bytes, answerBytes: 0, check }
  }
  if (draft !== "hixie-75" && draft !== "hixie-76") {
    throw new RangeError(`${JSON.stringify(draft)} is not a draft. Use hixie-75, hixie-76 or hybi-10.`)
  }
  if (request.protocols.length > 1) throw new RangeError(`${draft} can offer only one subprotocol. Choose one.`)

  const prefix = prefixOf(draft)
  const origin = request.origin ?? `${request.secure ? "https" : "http"}://${request.host}`
  // hixie-75 fixes the order of the first four.
  const own = { upgrade: "WebSocket", connection: "Upgrade", host: request.host, origin }
  const headers = { ...own, [`${prefix}-protocol`]: request.protocols }
  const { key1 = randomKey(), key2 = randomKey(), challenge = randomBytes(8) } = options
  const keyed = draft === "hixie-76"
  const expected = keyed ? solveChallenge(key1, key2, challenge) : NOTHING
  const bytes = keyed
    ? Buffer.concat([render({ ...headers, "sec-websocket-key1": key1, "sec-websocket-key2": key2 }), challenge])
    : render(headers)

  const check = (response: Response, answer: Uint8Array = NOTHING): Result.Result<Agreement, HandshakeFailed> => {
    const { status, headers: got } = response
    if (status !== 101) return Result.fail(refusalError(response, draft))
    const chosen = listOf(got[`${prefix}-protocol`])
    const rules: Array<[boolean, string]> = [
      [hasToken(got.upgrade, "websocket") && hasToken(got.connection, "upgrade"), "it is not a WebSocket upgrade"],
      [String(got[`${prefix}-origin`]).toLowerCase() === origin.toLowerCase(), "it names another origin"],
      [got[`${prefix}-location`] === request.url, "it names another location"],
      [chosen.every((name) => name === request.protocols[0]), "its subprotocol was not offered"],
      [Buffer.compare(answer, expected) === 0, "it does not solve the challenge"]
    ]
    const broken = rules.find(([holds]) => !holds)
    if (broken === undefined) return Result.succeed({ protocol: chosen.at(0), extensions: [], compression: undefined })
    const detail = `the answer breaks ${draft}, as ${broken[1]}`
    return Result.fail(new HandshakeFailed({ reason: "malformed", status, headers: got, detail }))
  }
  return { bytes, answerBytes: expected.length, check }
}
