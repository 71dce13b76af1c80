// A gateway with its routes, and the service that stands for it, before any socket comes.
import type { IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { HandshakeFailed } from "weft/protocol"
import type { Connection } from "weft/socket"
import { CurrentMeter, Meter } from "#runtime"
import type * as Route from "../Route.ts"
import { Gateway } from "./admit/Gateway.ts"
import { type PolicyOptions, resolvePolicy } from "./admit/policy.ts"
import { adopt } from "./listen/adopt.ts"
import { type Address, NOWHERE, type PlaceOptions } from "./listen/place.ts"
import { metricsOf, whyNotReady } from "./operations.ts"
import { EndpointKey } from "./route/Endpoint.ts"

/** A running server. Its own handlers can ask for it too. */
export class Server extends Context.Service<
  Server,
  {
    /** The address that it listens on, or the path of its Unix socket. Empty until something listens. */
    readonly host: string
    /** The port that it listens on, which the system chose if you asked for 0. Without a port, 0. */
    readonly port: number
    /** `ws://host:port` or `wss://host:port`, with no slash at the end. Empty until something listens. */
    readonly url: string
    /** The connections that are open now, oldest first: all, or those of one route, named by its path as declared. */
    readonly connections: (path?: string) => Effect.Effect<ReadonlyArray<Connection>>
    /** What `/readyz` answers: false from the start of shutdown, and while the hub's broker is away. */
    readonly ready: Effect.Effect<boolean>
    /** What `/metrics` answers, in the Prometheus text format. It needs the option `operations`. */
    readonly metrics: Effect.Effect<string>
    /** Takes the arguments of an HTTP server's `upgrade` event, and serves or refuses that client. */
    readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
    /**
     * Runs the handshake on a socket, of which `head` was read already, and gives the connection that its route now
     * serves. On failure nothing was written, and the socket is yours again: paused, with `head` and all else put back.
     */
    readonly adopt: (socket: Duplex, head?: Uint8Array) => Effect.Effect<Connection, HandshakeFailed>
  }
>()("weft/Server") {}

/** Routes capture the service before the port is open, so `locate` is asked until it knows the address. */
export const assemble = Effect.fnUntraced(function* (
  options: PolicyOptions & Pick<PlaceOptions, "operations"> & { readonly routes: ReadonlyArray<Route.Route> },
  locate: () => Address | undefined
) {
  let known: Address | undefined
  const address = (): Address => (known ??= locate()) ?? NOWHERE
  const server = Server.of({
    get host() {
      return address().host
    },
    get port() {
      return address().port
    },
    get url() {
      return address().url
    },
    connections: (path) => Effect.sync(() => gateway.supervisor.connections(path)),
    ready: Effect.sync((): boolean => whyNotReady(gateway) === undefined),
    metrics: Effect.suspend((): Effect.Effect<string> => metricsOf(gateway)),
    upgrade: (request, socket, head) => gateway.upgrade(request, socket, head),
    adopt: (socket, head) => adopt(gateway, socket, head)
  })
  const context = Context.add(yield* Effect.context(), Server, server)
  const meter = options.operations ? new Meter() : undefined
  const gateway: Gateway = new Gateway(context, resolvePolicy(options), meter)
  for (const route of options.routes) {
    const endpoint = yield* route[EndpointKey].pipe(
      Effect.provideService(Server, server),
      Effect.provideService(CurrentMeter, meter)
    )
    // A copy, since another server may serve the same route.
    gateway.router.add(meter === undefined ? endpoint : { ...endpoint, settings: { ...endpoint.settings, meter } })
    gateway.paths.push(endpoint.path)
  }
  return { server, gateway }
})
