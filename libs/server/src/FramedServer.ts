// Serves a contract's route on byte streams, with one JSON-RPC message in each frame.
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { Framing } from "weft/framing"
import type { ListenFailed } from "./errors.ts"
import { certificateOf, networkOf, unmapped } from "./internal/admit/address.ts"
import { DescriptorGuard, NO_DESCRIPTORS } from "./internal/admit/DescriptorGuard.ts"
import { bind, logAcceptErrors } from "./internal/listen/bind.ts"
import { FramedLink, type Terms } from "./internal/framed/FramedLink.ts"
import { LinkHost } from "./internal/framed/LinkHost.ts"
import { checkPlace, type PlaceOptions } from "./internal/listen/place.ts"
import { type PolicyOptions, resolvePolicy } from "./internal/admit/policy.ts"
import type { Route } from "./Route.ts"

/** What to serve on a stream. Limits and timeouts are the route's. */
export interface ServeOptions<R> extends Pick<PolicyOptions, "handshakeTimeout" | "shutdownTimeout"> {
  /** One from `Route.contract`. It may be served over WebSocket too. */
  readonly route: Route<R>
  /** Default `Framing.lines`, with room for the route's `maxMessageBytes`. */
  readonly framing?: Framing.Framing<string> | undefined
  /** For a route with parameters: the path that every client is taken to have asked for. */
  readonly path?: string | undefined
}

/** What to serve, and where. Give `port` or `socketPath`. */
export interface Options<R>
  extends ServeOptions<R>, Pick<PlaceOptions, "port" | "host" | "socketPath">, Pick<PolicyOptions, Cap> {}

type Cap = "maxConnections" | "maxConnectionsPerAddress"

/** Where a framed server listens. */
export interface FramedServer {
  /** Its address, or the path of its Unix socket. */
  readonly host: string
  /** The system chose it if you asked for 0. For a Unix socket, 0. */
  readonly port: number
}

/** Room above `maxConnections` for clients that are being told that the server is full. */
const SPARE_SOCKETS = 1000
/** The longest wait before the first probe that Linux takes. */
const MAX_KEEPALIVE_MILLIS = 32_767_000

/** Listens until the scope closes. Then it stops accepting, and lets running calls finish within `shutdownTimeout`. */
export const make = Effect.fnUntraced(function* <R>(
  options: Options<R>
): Effect.fn.Return<FramedServer, ListenFailed, R | Scope.Scope> {
  const { port, socketPath } = options
  if ((port === undefined) === (socketPath === undefined)) throw new RangeError("Give either port or socketPath.")
  checkPlace({ port, socketPath, host: options.host })
  const { host, terms, policy } = yield* prepare(options)
  const { children, census, log } = host.supervisor
  const refused = new Set<FramedLink>()
  const descriptors = new DescriptorGuard(log, policy.askedConnections)
  const server = Net.createServer({ allowHalfOpen: true }, (socket) => {
    const [oldest] = refused
    if (oldest !== undefined && descriptors.mustClose()) {
      refused.delete(oldest)
      oldest.destroy()
    }
    const peer = peerOf(socket)
    const network =
      policy.maxConnectionsPerAddress < Infinity ? peer.remoteAddress && networkOf(peer.remoteAddress) : undefined
    const crowded = network !== undefined && census.count(network) >= policy.maxConnectionsPerAddress
    const cap = children.size >= policy.maxConnections ? "maxConnections" : crowded && "maxConnectionsPerAddress"
    const link = open(socket, terms)
    if (!cap && descriptors.hasRoom(refused.size)) return host.accept(link, peer, network)
    const why = cap ? `${cap} is ${policy[cap]}.` : NO_DESCRIPTORS
    log.write(`refusals (${cap || "no descriptors"})`, "Warn", `Refused a client: ${why}`, {})
    refused.add(link)
    socket.once("close", () => refused.delete(link))
    link.end(1013, "The server is full. Try again later.")
  })
  server.maxConnections = policy.maxConnections + SPARE_SOCKETS
  yield* Effect.acquireRelease(bind(server, options), () => {
    server.close()
    for (const link of refused) link.destroy()
    return host.shutDown(policy.shutdownMillis)
  })
  logAcceptErrors(server, log)
  const bound = server.address()!
  return typeof bound === "string" ? { host: bound, port: 0 } : { host: bound.address, port: bound.port }
})

/** As `make`, for as long as the Layer lives. */
export const layer = <R>(options: Options<R>): Layer.Layer<never, ListenFailed, Exclude<R, Scope.Scope>> =>
  Layer.effectDiscard(make(options))

/** Serves the one client at the other end of a stream, until it has gone. Interrupting it shuts down as `make` does. */
export const serve = <R>(
  stream: Duplex,
  options: ServeOptions<R>
): Effect.Effect<void, never, Exclude<R, Scope.Scope>> =>
  Effect.scoped(
    Effect.gen(function* () {
      const { host, terms, policy } = yield* prepare(options)
      yield* Effect.addFinalizer(() => host.shutDown(policy.shutdownMillis))
      const link = open(stream, terms)
      host.accept(link, peerOf(stream))
      yield* link.gone
    })
  )

const prepare = Effect.fnUntraced(function* <R>(options: ServeOptions<R>) {
  const policy = resolvePolicy(options)
  const host = yield* LinkHost.make(options.route, { path: options.path })
  const { settings } = host.endpoint
  const { clock, log } = host.supervisor
  const framing = options.framing ?? Framing.lines({ maxFrameBytes: settings.maxMessageBytes + "\r\n".length })
  const terms: Terms = { framing, settings, clock, log, handshakeMillis: policy.handshakeMillis }
  return { host, terms, policy }
})

const open = (stream: Duplex, terms: Terms): FramedLink => {
  const { pingInterval, options } = terms.settings
  if (stream instanceof Net.Socket) {
    stream.setNoDelay(options.noDelay ?? true)
    // A bare client answers no ping of ours, but its kernel answers the kernel's.
    stream.setKeepAlive(pingInterval < Infinity, Math.min(Math.max(pingInterval, 1000), MAX_KEEPALIVE_MILLIS))
  }
  return new FramedLink(stream, terms)
}

const peerOf = (stream: Duplex): Parameters<LinkHost["accept"]>[1] => ({
  remoteAddress: unmapped((stream as Net.Socket).remoteAddress),
  certificate: certificateOf(stream)
})
