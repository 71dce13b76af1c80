// The `Server` service, and how it is built from an acceptor and its transports.
import type { IncomingMessage, ServerResponse } from "node:http"
import type { Duplex } from "node:stream"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { HandshakeFailed } from "weft/protocol"
import type { Connection } from "weft/socket"
import type { Io } from "#io"
import { Meter } from "#runtime"
import { LiveConnection } from "#socket"
import { Acceptor } from "./accept/Acceptor.ts"
import { acceptors } from "./accept/inspection.ts"
import { limitMemory } from "./accept/memory.ts"
import { publishServerMetrics, scrape, trafficOf } from "./accept/metrics.ts"
import { type PolicyOptions, resolvePolicy } from "./accept/policy.ts"
import { requireStore, whyNotReady } from "./accept/readiness.ts"
import type { PlaceOptions } from "./listen/options.ts"
import type { Servable } from "./route/Endpoint.ts"
import { adopt } from "./sources/adopt.ts"
import { handOver } from "./sources/handOver.ts"
import type { Address } from "./sources/open.ts"
import { HttpTransport } from "./transports/http/HttpTransport.ts"
import { LocalTransport, localTransports } from "./transports/memory/LocalTransport.ts"
import { WebSocketTransport } from "./transports/websocket/WebSocketTransport.ts"

const NOT_LISTENING: Address = { host: "", port: 0, url: "" }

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
    /** What moves the bytes of the connections that it accepts: weft's native loop, or Node's sockets. */
    readonly io: "native" | "node"
    /** The WebSocket connections that are open now, oldest first: all, or those of one route, named by its path as declared. */
    readonly connections: (path?: string) => Effect.Effect<ReadonlyArray<Connection>>
    /** What `/readyz` answers: false during shutdown, and while the hub's broker or, with `readyNeedsStore`, the store is away. */
    readonly ready: Effect.Effect<boolean>
    /** What `/metrics` answers, in the Prometheus text format. It needs the option `operations`. */
    readonly metrics: Effect.Effect<string>
    /** Takes the arguments of an HTTP server's `upgrade` event, and serves or refuses that client. */
    readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
    /**
     * Takes the arguments of an HTTP server's `request` event, and answers a POST to a route with `http: true`. If
     * middleware has read the body, it must have left it in `request.body`, as Express does.
     */
    readonly request: (request: IncomingMessage, response: ServerResponse) => void
    /**
     * Runs the handshake on a socket, of which `head` was read already, and returns the connection that its route now
     * serves. On failure nothing was written, and the socket is yours again: paused, with all that was read put back.
     */
    readonly adopt: (socket: Duplex, head?: Uint8Array) => Effect.Effect<Connection, HandshakeFailed>
  }
>()("weft/Server") {}

/**
 * Builds the service and starts its routes, before any socket arrives. Routes get the service before the port is open,
 * so the address is looked up on demand: `locate` is called until it returns one.
 */
export const makeService = Effect.fnUntraced(function* (
  options: PolicyOptions & Pick<PlaceOptions, "operations"> & { readonly routes: ReadonlyArray<Servable> },
  locate: () => Address | undefined,
  io: Io = "node"
) {
  let known: Address | undefined
  const address = (): Address => (known ??= locate()) ?? NOT_LISTENING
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
    io,
    connections: (path) =>
      Effect.sync(() => acceptor.connections(path).filter((each) => each instanceof LiveConnection)),
    ready: Effect.suspend((): Effect.Effect<boolean> => Effect.map(whyNotReady(acceptor), (why) => why === undefined)),
    metrics: Effect.suspend((): Effect.Effect<string> => scrape(acceptor)),
    upgrade: (request, socket, head) => void transport.upgrade(request, socket, head),
    request: (request, response) => handOver(posts, request, response),
    adopt: (socket, head) => adopt(transport, socket, head)
  })
  const context = Context.add(yield* Effect.context(), Server, server)
  const acceptor: Acceptor = new Acceptor(context, resolvePolicy(options), options.operations ? new Meter() : undefined)
  if (acceptor.policy.readyNeedsStore) requireStore(acceptor)
  acceptor.guardDescriptors()
  yield* publishServerMetrics(acceptor, trafficOf(acceptor))
  yield* acceptor.logShutdown
  yield* limitMemory(acceptor.policy.maxMemoryBytes)
  const transport: WebSocketTransport = new WebSocketTransport(acceptor)
  const posts: HttpTransport = new HttpTransport(acceptor)
  const local = new LocalTransport(acceptor)
  localTransports.set(server, local)
  acceptors.set(server, acceptor)
  for (const route of options.routes) yield* Effect.provideService(acceptor.addRoute(route), Server, server)
  yield* Effect.addFinalizer(() => local.shutDown)
  return { server, transport, posts }
})
