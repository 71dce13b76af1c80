// The HTTP transport: passes the POST requests of routes with `http: true` to an acceptor, and serves each as one short
// connection. It does not know where its requests come from. Each file in ../../sources is one way to get them.
import type { IncomingMessage, ServerResponse } from "node:http"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { constant } from "effect/Function"
import type * as Scope from "effect/Scope"
import { networkOf } from "#dispatch"
import { extraHeaders } from "#protocol"
import type { Acceptor } from "../../accept/Acceptor.ts"
import { clientAddress } from "../../accept/address.ts"
import { HookArgument } from "../../accept/HookArgument.ts"
import { checkOrigin } from "../../accept/origin.ts"
import * as Refusal from "../../accept/Refusal.ts"
import type { SupervisedClient } from "../../accept/SupervisedClient.ts"
import type { Acceptance, ConnectionOwner } from "../../accept/transport.ts"
import type { Endpoint } from "../../route/Endpoint.ts"
import type { Match } from "../../route/Router.ts"
import { readBody, takeBody } from "./body.ts"
import { corsHeaders, preflightHeaders } from "./cors.ts"
import { EventStreamChannel, type EventStreamOptions, eventFraming } from "./EventStreamChannel.ts"
import { HttpExchange } from "./HttpExchange.ts"
import { JsonChannel } from "./JsonChannel.ts"
import { PendingPost } from "./PendingPost.ts"
import { checkHead, idempotencyKey, isPreflight, PostRequest, wantsEventStream } from "./PostRequest.ts"
import { Responder } from "./Responder.ts"
import { SignInFailure, signInAtPost } from "./signIn.ts"

/** What a source knows about a request, beyond what Node does. */
export interface Arrival {
  /** Whether the client waits for `100 Continue` before it sends its body. */
  readonly awaitsContinue?: boolean
  /** The body, if middleware has read it: bytes, text or parsed JSON. */
  readonly body?: unknown
  /** The path and query as they were sent, if middleware has changed them since. */
  readonly target?: string | undefined
  /** The services for this request's hooks and handlers, if they are not the server's. */
  readonly context?: Context.Context<never>
  /** Called with the request's client, or with undefined if a limit refused it. */
  readonly onAdmitted?: (client: SupervisedClient | undefined) => void
}

/** One request on its way through the checks. */
interface Post {
  readonly match: Match
  readonly message: IncomingMessage
  readonly request: PostRequest
  readonly responder: Responder
  readonly pending: PendingPost
  readonly arrival: Arrival
  readonly address: string | undefined
}

type Decision = Effect.Effect<Acceptance, Refusal.Refusal, Scope.Scope>

const asksForPage = (method: string | undefined): boolean => method === "GET" || method === "HEAD"

export class HttpTransport {
  readonly acceptor: Acceptor
  /** The event streams of one route share these, and through them the encoding of each broadcast. */
  private readonly streamOptions = new Map<Endpoint, EventStreamOptions>()

  constructor(acceptor: Acceptor) {
    this.acceptor = acceptor
  }

  /** Whether any route has `http: true`. */
  get isInUse(): boolean {
    return this.acceptor.router.endpoints.some(({ http }) => http === true)
  }

  /** Returns the route that answers a request over HTTP, if one does. GET and HEAD are for a route with a page. */
  find({ method, url }: IncomingMessage, target = url ?? ""): Match | undefined {
    const match = this.acceptor.router.find(target)
    if (asksForPage(method)) return match?.endpoint.page === undefined ? undefined : match
    return match?.endpoint.http === true ? match : undefined
  }

  /** Serves or refuses a request to the route that `find` returned. */
  serve(match: Match, message: IncomingMessage, response: ServerResponse, arrival: Arrival = {}): void {
    if (asksForPage(message.method)) return match.endpoint.page!(message, response)
    // A pipelined request waits until the responses before it have ended. Until then its response has no socket, and
    // would not report a client that leaves.
    if (response.socket === null && !response.closed) {
      return void response.once("socket", () => queueMicrotask(() => this.serve(match, message, response, arrival)))
    }
    const { acceptor } = this
    const request = new PostRequest(message, arrival.target ?? message.url ?? "")
    const responder = new Responder(response, acceptor)
    const pending = new PendingPost(acceptor, message, responder)
    pending.context = arrival.context
    const address = clientAddress(message.socket, request.headers["x-forwarded-for"], acceptor.policy.trust)
    const post: Post = { match, message, request, responder, pending, arrival, address }
    // The limits come before the origin's check, and a page can read their refusal only if this is set by then.
    if (request.origin !== undefined && acceptor.policy.isListedOrigin(request.origin, request.host)) this.allow(post)
    const client = acceptor.admit(pending, { address: () => address, decide: (owner) => this.decide(post, owner) })
    if (response.closed && pending.body === undefined) pending.abandon()
    arrival.onAdmitted?.(client)
  }

  private decide(post: Post, owner: ConnectionOwner): Decision {
    const { origin, host } = post.request
    if (origin === undefined) return Effect.suspend(() => this.read(post, owner))
    return Effect.flatMap(checkOrigin(this.acceptor.policy, origin, host), () => {
      this.allow(post)
      return this.read(post, owner)
    })
  }

  private allow({ request, responder }: Post): void {
    responder.cors = corsHeaders(request.origin!, this.trustsCookie(request))
  }

  private trustsCookie({ origin, host }: PostRequest): boolean {
    return origin === undefined || this.acceptor.policy.trustsCookie(origin, host)
  }

  /** Answers a preflight, or checks the request's head and reads its body. */
  private read(post: Post, owner: ConnectionOwner): Decision {
    const { match, message, request, responder, pending, arrival } = post
    if (isPreflight(request)) {
      responder.writeHead(204, preflightHeaders(request))
      responder.response.end()
      pending.abandon()
      return Effect.interrupt
    }
    const { maxMessageBytes } = match.endpoint.settings
    const refusal = match.params === undefined ? Refusal.badEncoding() : checkHead(request, maxMessageBytes)
    if (refusal !== undefined) return Effect.fail(refusal)
    if (arrival.awaitsContinue) responder.response.writeContinue()
    const wasRead = message.readableDidRead || message.readableEnded
    const body = wasRead ? takeBody(arrival.body, maxMessageBytes) : readBody(message, maxMessageBytes, pending.reserve)
    // The body comes before the hooks. Otherwise `Hub.disconnect` would miss a user who is signed in and still sending.
    return Effect.flatMap(body, (text) => {
      pending.body = text
      return this.runHooks(post, owner)
    })
  }

  private runHooks(post: Post, owner: ConnectionOwner): Decision {
    const { match, message, request, responder, pending, address } = post
    const { endpoint } = match
    const draft = { protocol: undefined, statusText: undefined, headers: { ...endpoint.headers } }
    const argument = new HookArgument(message.socket, constant(address), match.params!, draft)
    const network = address === undefined ? "" : networkOf(address)
    const admitted = endpoint.admitChannel!(request, argument, signInAtPost(network, this.trustsCookie(request)))
    return Effect.matchEffect(admitted, {
      onFailure: (error) =>
        Effect.fail(error instanceof SignInFailure ? error.refusal : Refusal.byHook(endpoint.path, error)),
      onSuccess: (open) => {
        // This throws on a header that may not be sent.
        extraHeaders(Object.freeze(draft).headers)
        responder.routeHeaders = Object.freeze(draft.headers)
        let exchange: HttpExchange | undefined
        const connect = () => {
          const body = pending.body!
          pending.release()
          exchange = new HttpExchange(body, wantsEventStream(request), idempotencyKey(request), network)
          const channel = this.openChannel(endpoint, exchange, responder, owner)
          owner.attach(channel)
          const { meter } = endpoint.settings
          if (meter !== undefined) {
            meter.messagesIn++
            meter.bytesIn += Buffer.byteLength(body)
          }
          return open(channel, channel.id)
        }
        return Effect.as(
          Effect.addFinalizer(() => exchange?.release ?? Effect.void),
          { endpoint, connect }
        )
      }
    })
  }

  private openChannel(endpoint: Endpoint, exchange: HttpExchange, responder: Responder, owner: ConnectionOwner) {
    const { clock, log } = this.acceptor
    const { settings } = endpoint
    if (!exchange.isStream) return new JsonChannel(exchange, responder, settings, clock, owner)
    const options = this.streamOptions.get(endpoint) ?? { framing: eventFraming, settings, clock, log }
    this.streamOptions.set(endpoint, options)
    return new EventStreamChannel(exchange, responder, options, owner)
  }
}
