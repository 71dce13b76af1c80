// Connects code in a server's own process to the server's running routes, over channels in memory.
//
// These clients have an acceptor of their own. So they do not count against the caps on connections, and they are served
// until the other clients have been drained, whose handlers may be using them.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Acceptor } from "../../accept/Acceptor.ts"
import type { SignIn } from "../../accept/signIn.ts"
import type { Servable } from "../../route/Endpoint.ts"
import { acceptChannel, type ChannelRequest, findTarget, type ServerChannel } from "../ChannelTransport.ts"

/** Who a client in the server's process is, and the request that the route sees. */
export interface LocalPeer extends ChannelRequest {
  /** Without it, the client signs in with a token. */
  readonly signIn?: SignIn<never> | undefined
  readonly remoteAddress?: string | undefined
}

export class LocalTransport {
  private readonly main: Acceptor
  private readonly acceptor: Acceptor

  /** `main` is the acceptor that holds the routes. */
  constructor(main: Acceptor) {
    const uncapped = { maxConnections: Infinity, maxConnectionsPerAddress: Infinity }
    this.main = main
    this.acceptor = new Acceptor(main.context, { ...main.policy, ...uncapped })
  }

  /** The server's services, such as its clock. */
  get context(): Context.Context<never> {
    return this.main.context
  }

  /** Returns the function that serves one channel. Throws if the server does not serve the route at that path. */
  accepting(route: Servable<unknown> & { readonly path: string }, peer: LocalPeer): (channel: ServerChannel) => void {
    if (!this.main.routes.includes(route)) {
      throw new TypeError(
        `This server does not serve that route of ${route.path}. Give the object that is in its routes.`
      )
    }
    const target = findTarget(this.main.router, route.path, peer)
    // Without the meter, these connections stay out of the count of closes, as they do of the count of open ones.
    const endpoint = { ...target.endpoint, settings: { ...target.endpoint.settings, meter: undefined } }
    const { signIn, remoteAddress } = peer
    return (channel) =>
      acceptChannel(this.acceptor, { ...target, endpoint }, channel, { remoteAddress, certificate: undefined }, signIn)
  }

  /** Ends these clients, in the time that the shutdown of the main acceptor has left. */
  get shutDown(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.acceptor.shutdownMillis = this.main.shutdownMillis
      return this.acceptor.shutDown
    })
  }
}

/** Each `Server` service's transport. It is not a member of the service, so that it stays out of the public API. */
export const localTransports = new WeakMap<object, LocalTransport>()
