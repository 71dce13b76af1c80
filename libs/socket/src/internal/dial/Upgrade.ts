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
export class Upgrade {
  /** The caller sends its `bytes`, which are the request. */
  readonly offer: Legacy.Offer
  private readonly parser: Handshake.Parser<Handshake.Response>
  /** Set once a status other than 101 has arrived, while its body is read. */
  private refused: { readonly response: Handshake.Response; readonly body: RefusalBody } | undefined
  /** A 101 response of hixie-76, while the 16 bytes that follow it are still arriving. */
  private partial: Handshake.Parsed<Handshake.Response> | undefined

  constructor(
    request: Handshake.Request,
    options: Handshake.ParserOptions & { readonly draft?: Legacy.Draft | undefined }
  ) {
    this.offer = options.draft === undefined ? modernOffer(request) : Legacy.makeOffer(request, options.draft)
    this.parser = Handshake.responseParser(options)
  }

  /**
   * Returns the server's refusal, if it sent one, with as much of the body as has arrived. That is a more useful error
   * than a timeout or disconnect that follows it.
   */
  refusal(): HandshakeFailed | undefined {
    if (this.refused === undefined) return undefined
    const checked = this.offer.check({ ...this.refused.response, body: this.refused.body.bytes })
    return Result.isFailure(checked) ? checked.failure : undefined
  }

  /** Waits for a valid 101 response, and leaves the socket paused so that no frame is missed. */
  answer(socket: Net.Socket): Effect.Effect<Accepted, HandshakeFailed> {
    return readUntil(
      socket,
      (bytes) => this.receive(bytes),
      (cause) => this.ended(cause)
    )
  }

  /** Handles bytes from the socket. Returns undefined while more are needed. */
  private receive(bytes: Uint8Array): Result.Result<Accepted, HandshakeFailed> | undefined {
    if (this.refused !== undefined) return this.refused.body.receive(bytes) ? Result.fail(this.ended()) : undefined
    if (this.partial !== undefined) return this.accept(this.partial.value, Buffer.concat([this.partial.rest, bytes]))
    const parsed = this.parser.receive(bytes)
    if (Result.isFailure(parsed)) return Result.fail(parsed.failure)
    if (parsed.success === undefined) return undefined
    const { value: response, rest: head } = parsed.success
    if (response.status === 101) return this.accept(response, head)
    this.refused = { response, body: new RefusalBody(response) }
    return this.receive(head)
  }

  private accept(response: Handshake.Response, rest: Uint8Array): Result.Result<Accepted, HandshakeFailed> | undefined {
    const { answerBytes, check } = this.offer
    if (rest.length < answerBytes) return void (this.partial = { value: response, rest })
    const head = rest.subarray(answerBytes)
    return Result.map(check(response, rest.subarray(0, answerBytes)), (agreement) => ({ response, agreement, head }))
  }

  /** Returns the error for a handshake that ended without a 101 response. */
  private ended(cause?: Error): HandshakeFailed {
    const refusal = this.refusal()
    if (refusal !== undefined) return refusal
    // In TLS 1.3, a client learns that its certificate was missing or rejected only after the TLS handshake.
    if (isTlsError(cause)) return tlsFailed("the server", "tls", cause)
    const detail = `the server hung up before it had answered${codeOf(cause)}`
    return new HandshakeFailed({ reason: "unreachable", detail, cause })
  }
}

/** An RFC 6455 handshake in the same shape as a draft's, so that one class can run either. */
const modernOffer = (request: Handshake.Request): Legacy.Offer => ({
  bytes: Handshake.renderRequest(request),
  answerBytes: 0,
  check: (response) => Handshake.checkResponse(request, response)
})
