// Serves a contract's route on byte streams, with one JSON-RPC message in each frame.
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Framing } from "weft/framing"
import type { ListenFailed } from "./errors.ts"
import type { PolicyOptions } from "./internal/accept/policy.ts"
import { bind, logAcceptErrors } from "./internal/listen/bind.ts"
import { checkPlace, loopFor, type PlaceOptions } from "./internal/listen/options.ts"
import { makeFramedTransport } from "./internal/transports/framed/FramedTransport.ts"
import type { Route } from "./Route.ts"

/** What to serve on a stream. Limits and timeouts are the route's. */
export interface ServeOptions<R> extends Pick<PolicyOptions, "handshakeTimeout" | "shutdownTimeout"> {
  /**
   * A route from `Route.contract`. A `Server` may serve it too, and then that server's metrics include these clients.
   */
  readonly route: Route<R>
  /** Default `Framing.lines`, with room for the route's `maxMessageBytes`. */
  readonly framing?: Framing.Framing<string> | undefined
  /** A stream has no URL, so give the path here if the route has parameters: `/rooms/1` for `/rooms/:id`. */
  readonly path?: string | undefined
}

/** What to serve, and where. Give `port` or `socketPath`. */
export interface Options<R>
  extends ServeOptions<R>, Pick<PlaceOptions, "port" | "host" | "socketPath" | "io">, Pick<PolicyOptions, Cap> {}

type Cap = "maxConnections" | "maxConnectionsPerAddress"

/** Where a framed server listens. */
export interface FramedServer {
  /** Its address, or the path of its Unix socket. */
  readonly host: string
  /** The port in use, or 0 for a Unix socket. */
  readonly port: number
  /** What moves the bytes of its connections: weft's native loop, or Node's sockets. */
  readonly io: "native" | "node"
}

/** Room above `maxConnections` for clients that are being told that the server is full. */
const SPARE_SOCKETS = 1000

/** Listens until the scope closes. Then it stops accepting, and lets running calls finish within `shutdownTimeout`. */
export const make = Effect.fnUntraced(function* <R>(
  options: Options<R>
): Effect.fn.Return<FramedServer, ListenFailed, R | Scope.Scope> {
  const { port, socketPath } = options
  if ((port === undefined) === (socketPath === undefined)) throw new RangeError("Give either port or socketPath.")
  checkPlace({ port, socketPath, host: options.host })
  const loop = loopFor(options)
  const { acceptor, accept } = yield* makeFramedTransport(options.route, options)
  acceptor.guardDescriptors()
  yield* acceptor.logShutdown
  const server = Net.createServer({ allowHalfOpen: true }, (socket) => {
    acceptor.makeRoom()
    accept(socket, loop)
  })
  server.maxConnections = acceptor.policy.maxConnections + SPARE_SOCKETS
  yield* Effect.acquireRelease(bind(server, options), () => {
    server.close()
    return acceptor.shutDown
  })
  logAcceptErrors(server, acceptor.log)
  const bound = server.address()!
  const io = loop ? "native" : "node"
  return typeof bound === "string" ? { host: bound, port: 0, io } : { host: bound.address, port: bound.port, io }
})

/** Like `make`, for as long as the Layer lives. */
export const layer = <R>(options: Options<R>): Layer.Layer<never, ListenFailed, Exclude<R, Scope.Scope>> =>
  Layer.effectDiscard(make(options))

/** Serves the one client at the other end of a stream, until it leaves. Interrupt this to shut down as `make` does. */
export const serve = <R>(
  stream: Duplex,
  options: ServeOptions<R>
): Effect.Effect<void, never, Exclude<R, Scope.Scope>> =>
  Effect.scoped(
    Effect.gen(function* () {
      const { acceptor, accept } = yield* makeFramedTransport(options.route, options)
      yield* Effect.addFinalizer(() => acceptor.shutDown)
      yield* accept(stream).gone
    })
  )
