// Builds a client's upgrade request, and reads and checks the server's response.
import type * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type * as Net from "node:net"
import { Handshake, HandshakeFailed, Legacy } from "weft/protocol"
import { codeOf, readUntil } from "./read.ts"
import { RefusalBody } from "./RefusalBody.ts"
import { isTlsError, tlsFailed } from "./tls.ts"

/** A handshake that succeeded. */
export interface Accepted {
  readonly response: Handshake.Response
  readonly agreement: Handshake.Agreement
  /** Bytes that arrived after the handshake. They are the start of the first frames. */
  readonly head: Uint8Array
}

/** The client's side of one handshake, in RFC 6455 or in a draft, over a socket that is already connected. */
export const makeUpgrade = (request: Handshake.Request, options: Handshake.ParserOptions, draft?: Legacy.Draft) => {
  const offer = draft === undefined ? modernOffer(request) : Legacy.makeOffer(request, draft)
  const parser = Handshake.responseParser(options)
  /** Set once a status other than 101 has arrived, while its body is read. */
  let refused: { readonly response: Handshake.Response; readonly body: RefusalBody } | undefined
  /** A 101 response of hixie-76, while the 16 bytes that follow it are still arriving. */
  let partial: Handshake.Parsed<Handshake.Response> | undefined

  /**
   * Returns the server's refusal, if it sent one, with as much of the body as has arrived. That is a more useful error
   * than a timeout or disconnect that follows it.
   */
  const refusal = (): HandshakeFailed | undefined => {
    if (refused === undefined) return undefined
    const checked = offer.check({ ...refused.response, body: refused.body.bytes })
    return Result.isFailure(checked) ? checked.failure : undefined
  }

  /** Handles bytes from the socket. Returns undefined while more are needed. */
  const receive = (bytes: Uint8Array): Result.Result<Accepted, HandshakeFailed> | undefined => {
    if (refused !== undefined) return refused.body.receive(bytes) ? Result.fail(ended()) : undefined
    if (partial !== undefined) return accept(partial.value, Buffer.concat([partial.rest, bytes]))
    const parsed = parser.receive(bytes)
    if (Result.isFailure(parsed)) return Result.fail(parsed.failure)
    if (parsed.success === undefined) return undefined
    const { value: response, rest: head } = parsed.success
    if (response.status === 101) return accept(response, head)
    refused = { response, body: new RefusalBody(response) }
    return receive(head)
  }

  const accept = (
    response: Handshake.Response,
    rest: Uint8Array
  ): Result.Result<Accepted, HandshakeFailed> | undefined => {
    const { answerBytes, check } = offer
    if (rest.length < answerBytes) return void (partial = { value: response, rest })
    const head = rest.subarray(answerBytes)
    return Result.map(check(response, rest.subarray(0, answerBytes)), (agreement) => ({ response, agreement, head }))
  }

  /** Returns the error for a handshake that ended without a 101 response. */
  const ended = (cause?: Error): HandshakeFailed => {
    const error = refusal()
    if (error !== undefined) return error
    // In TLS 1.3, a client learns that its certificate was missing or rejected only after the TLS handshake.
    if (isTlsError(cause)) return tlsFailed("the server", "tls", cause)
    const detail = `the server hung up before it had answered${codeOf(cause)}`
    return new HandshakeFailed({ reason: "unreachable", detail, cause })
  }

  /** Waits for a valid 101 response, and leaves the socket paused so that no frame is missed. */
  const answer = (socket: Net.Socket): Effect.Effect<Accepted, HandshakeFailed> => readUntil(socket, receive, ended)

  return { request: offer.bytes, answer, refusal }
}

/** An RFC 6455 handshake in the same shape as a draft's, so that the same code can run either. */
const modernOffer = (request: Handshake.Request): Legacy.Offer => ({
  bytes: Handshake.renderRequest(request),
  answerBytes: 0,
  check: (response) => Handshake.checkResponse(request, response)
})
