// The server's side of the WebSocket handshake: checks a request's origin, runs its route's hooks, and builds the 101
// response.
import type { IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import { Handshake, type HandshakeFailed, Legacy } from "weft/protocol"
import { joinHeaders } from "#protocol"
import type { LiveConnection } from "#socket"
import type { Draft, Endpoint, Session } from "../../route/Endpoint.ts"
import type { Router } from "../../route/Router.ts"
import { clientAddress } from "../../accept/address.ts"
import { HookArgument } from "../../accept/HookArgument.ts"
import { checkOrigin } from "../../accept/origin.ts"
import type { Policy } from "../../accept/policy.ts"
import * as Refusal from "../../accept/Refusal.ts"

/** An upgrade request, whether Node's HTTP parser or ours has read it. */
export interface UpgradeRequest {
  readonly socket: Duplex
  /** Every origin that the request names. Version 8 of the protocol has a header of its own for the origin. */
  readonly origins: ReadonlyArray<string>
  /** The draft from before RFC 6455 that the client speaks, if the server accepts it. */
  readonly draft: Legacy.Draft | undefined
  readonly host: string | undefined
  readonly forwardedFor: string | undefined
  /** The parsed request, or why it is not a valid upgrade. */
  readonly checked: Result.Result<Handshake.Request, HandshakeFailed>
}

/** Validates a request's head, and picks out what is needed even if it is invalid. */
export const readRequest = (policy: Policy, head: Handshake.RequestHead, socket: Duplex): UpgradeRequest => {
  const detected = policy.drafts.length === 0 ? undefined : Legacy.detect(head)
  const draft = policy.drafts.find((listed) => listed === detected)
  const checked = draft === undefined ? Handshake.checkRequest(head) : Legacy.checkRequest(head)
  const headers = Result.isSuccess(checked) ? checked.success.headers : joinHeaders(head.rawHeaders)
  const version8Origin = headers["sec-websocket-version"] === "8" ? headers["sec-websocket-origin"] : undefined
  const origins = headers.origin === undefined ? [] : [headers.origin]
  if (version8Origin !== undefined) origins.push(version8Origin)
  return { socket, origins, draft, host: headers.host, forwardedFor: headers["x-forwarded-for"], checked }
}

/** Whether the request asks for WebSocket, and not for another upgrade such as h2c. */
export const asksForWebSocket = ({ headers }: IncomingMessage): boolean => /websocket/i.test(headers.upgrade ?? "")

/** All that is needed to connect a client that its route has accepted. */
export interface AcceptedUpgrade {
  readonly endpoint: Endpoint
  readonly agreement: Handshake.Agreement
  /** The bytes of the 101 response. */
  readonly response: Uint8Array
  readonly draft: Legacy.Draft | undefined
  /** For a draft whose handshake goes on after the request's head: computes the rest of the response. */
  readonly answer?: Legacy.Acceptance["answer"]
  readonly open: (connection: LiveConnection, id: string) => Session<never>
}

type Decision<A> = Effect.Effect<A, Refusal.Refusal, Scope.Scope>

/** Accepts or refuses a request. Its origins are checked first, so a foreign page learns nothing about the routes. */
export const decide = (policy: Policy, router: Router, upgrade: UpgradeRequest): Decision<AcceptedUpgrade> => {
  const { origins, host } = upgrade
  let decision = Effect.suspend(() => runRoute(policy, router, upgrade))
  for (let index = origins.length - 1; index >= 0; index--) {
    decision = Effect.andThen(checkOrigin(policy, origins[index], host), decision)
  }
  return decision
}

const runRoute = (policy: Policy, router: Router, upgrade: UpgradeRequest): Decision<AcceptedUpgrade> => {
  const { checked, draft } = upgrade
  if (Result.isFailure(checked)) return Effect.fail(Refusal.invalid(checked.failure))
  const request = checked.success
  const match = router.find(request.path)
  if (match === undefined) return Effect.fail(Refusal.noRoute(request.path))
  const { endpoint, params } = match
  if (params === undefined) return Effect.fail(Refusal.badEncoding())
  const response: Draft = {
    protocol: request.protocols.find((offer) => endpoint.protocols.includes(offer)),
    statusText: undefined,
    headers: { ...endpoint.headers }
  }
  const address = (): string | undefined => clientAddress(upgrade.socket, upgrade.forwardedFor, policy.trust)
  return Effect.matchEffect(endpoint.admit(request, new HookArgument(upgrade.socket, address, params, response)), {
    onFailure: (error) => Effect.fail(Refusal.byHook(endpoint.path, error)),
    onSuccess: (open) => Effect.succeed({ endpoint, open, draft, ...respond(request, endpoint, response, draft) })
  })
}

/** Builds the 101 response from what the hook left in `response`, and freezes that. Throws if it may not be sent. */
const respond = (request: Handshake.Request, endpoint: Endpoint, response: Draft, draft: Legacy.Draft | undefined) => {
  const { protocol, statusText, headers } = Object.freeze(response)
  Object.freeze(headers)
  if (protocol !== undefined && !request.protocols.includes(protocol)) {
    throw new RangeError("The handshake hook chose a subprotocol that was not offered. Pick from request.protocols.")
  }
  const { compression, extensions } = endpoint
  const protocols = protocol === undefined ? [] : [protocol]
  if (draft !== undefined) {
    const { bytes, answer } = Legacy.accept(request, { protocols, headers })
    return { agreement: { protocol, compression: undefined, extensions: [] }, response: bytes, answer }
  }
  const agreement = Handshake.accept(request, { protocols, headers, compression, extensions })
  return { agreement, response: Handshake.renderResponse({ status: 101, statusText, headers: agreement.headers }) }
}
