// Plugs ready-made channels of messages into an acceptor. The framed server and connections in memory build on it.
//
// A client on such a channel sends no request, so the transport is told the route, whose hooks see a synthetic request.
import * as Effect from "effect/Effect"
import { type Channel, GOING_AWAY } from "#rpc"
import type { Meter } from "#runtime"
import { randomId } from "#socket"
import { Acceptor } from "../accept/Acceptor.ts"
import { PendingClient, type PendingRegistry } from "../accept/PendingClient.ts"
import { type PolicyOptions, resolvePolicy } from "../accept/policy.ts"
import * as Refusal from "../accept/Refusal.ts"
import type { SignIn } from "../accept/signIn.ts"
import type { ServedConnection } from "../accept/transport.ts"
import type { Endpoint, Params, Pending, Servable, Session } from "../route/Endpoint.ts"
import type { Router } from "../route/Router.ts"
import { syntheticRequest } from "../route/syntheticRequest.ts"

/** The server's end of one client's channel. However its input ends, `forEachRead` ends without an error. */
export interface ServerChannel extends Channel<never>, ServedConnection {
  /** The transport sets this when it takes the channel. */
  id: string
  /** The channel calls this once when it has closed, never inside one of its own methods. */
  onClosed: (() => void) | undefined
  /** Tells the client that the route has accepted it, on a transport that says so. */
  admitted?(): void
  /** Tells the client that the route has refused it with this HTTP status, and closes. */
  refuse(status: number): void
}

/** The synthetic request that a route's hooks see. */
export interface ChannelRequest {
  /** The path of the synthetic request. A route with parameters needs one. */
  readonly path?: string | undefined
  /** The headers of the synthetic request. */
  readonly headers?: Readonly<Record<string, string>> | undefined
}

export interface ChannelOptions extends PolicyOptions, ChannelRequest {}

/** A contract's route that has been started, and the request with which channels arrive at it. */
interface Target extends ChannelRequest {
  readonly endpoint: Endpoint
  readonly admitChannel: NonNullable<Endpoint["admitChannel"]>
  readonly path: string
  readonly params: Params
}

type Peer = Pick<Pending, "remoteAddress" | "certificate">

/**
 * Starts a route on a new acceptor, which the caller must shut down. Dies on a raw route, and on a path that is not
 * the route's.
 */
export const makeChannelTransport = Effect.fnUntraced(function* <R>(
  route: Servable<R>,
  options: ChannelOptions,
  meter?: Meter
) {
  const acceptor = new Acceptor(yield* Effect.context<R>(), resolvePolicy(options), meter)
  const endpoint = yield* acceptor.addRoute(route)
  const target = findTarget(acceptor.router, endpoint.path, options)
  const accept = (channel: ServerChannel, peer: Peer): void => acceptChannel(acceptor, target, channel, peer)
  return { acceptor, endpoint, accept }
})

/** Finds the route that was declared with the path `declared`. Throws if it is raw, or the request does not match it. */
export const findTarget = (router: Router, declared: string, request: ChannelRequest): Target => {
  const { path = declared, headers } = request
  const { endpoint, params } = router.find(syntheticRequest(path, headers).path) ?? {}
  if (endpoint?.path !== declared || params === undefined) {
    throw new RangeError(`path is ${path}, which does not match the route ${declared}.`)
  }
  const { admitChannel } = endpoint
  if (admitChannel === undefined) {
    throw new TypeError(`${declared} is a raw route, which needs a WebSocket. Give one from Route.contract.`)
  }
  if (request.path === undefined && path.includes("/:")) {
    throw new RangeError(`The route ${declared} has parameters. Give a path that fills them in.`)
  }
  return { endpoint, admitChannel, path, headers, params }
}

/** Serves or refuses the client at the other end of a channel. `signIn` replaces the reading of a token's header. */
export const acceptChannel = (
  acceptor: Acceptor,
  { endpoint, admitChannel, path, headers, params }: Target,
  channel: ServerChannel,
  peer: Peer,
  signIn?: SignIn<never>
): void => {
  const pending = new PendingChannel(acceptor, channel)
  channel.id = randomId()
  channel.onClosed = () => pending.abandon()
  const response = { protocol: undefined, statusText: undefined, headers: { ...endpoint.headers } }
  const runHooks = Effect.suspend(() =>
    admitChannel(syntheticRequest(path, headers), { ...peer, params, response }, signIn)
  )
  acceptor.admit(pending, {
    address: () => peer.remoteAddress,
    decide: (owner) => {
      // The channel is attached before the hooks run, so that shutdown waits for a refusal to reach the client.
      owner.attach(channel)
      channel.onClosed = () => {
        pending.abandon()
        owner.disconnected()
      }
      const connect = (open: (channel: ServerChannel, id: string) => Session<never>): Session<never> => {
        // A closure here would keep the whole handshake in memory for as long as the connection lasts.
        channel.onClosed = owner.disconnected.bind(owner)
        channel.admitted?.()
        return open(channel, channel.id)
      }
      return Effect.mapBoth(Effect.annotateLogs(runHooks, { connection: channel.id, route: endpoint.path }), {
        onFailure: (error) => Refusal.byHook(endpoint.path, error),
        onSuccess: (open) => ({ endpoint, connect: () => connect(open) })
      })
    }
  })
}

/** A channel whose client has not been accepted yet. */
class PendingChannel extends PendingClient {
  private readonly channel: ServerChannel

  constructor(registry: PendingRegistry, channel: ServerChannel) {
    super(registry)
    this.channel = channel
  }

  readonly destroy = (): void => {
    this.channel.destroy()
    this.abandon()
  }

  protected sendRefusal({ kind, response }: Refusal.Refusal): void {
    if (kind === "by a hook") this.channel.refuse(response.status)
    else if (kind === "slow hook") this.channel.destroy()
    else if (kind === "draining") this.channel.end(1001, GOING_AWAY)
    else if (kind === "crash") this.channel.end(1011, "internal error")
    else this.channel.end(1013, "The server is full. Try again later.")
  }

  protected describe({ why }: Refusal.Refusal): string {
    return `Refused a client: ${why}`
  }
}
