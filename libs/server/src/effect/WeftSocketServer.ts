// Implements Effect's `SocketServer` on weft's WebSocket server.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as NetAddress from "effect/net/NetAddress"
import * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import * as SocketServer from "effect/socket/SocketServer"
import type { Connection } from "weft/socket"
import type { LiveConnection } from "#socket"
import { makeService } from "../internal/service.ts"
import { checkPlace, loopFor, type PlaceOptions } from "../internal/listen/options.ts"
import { addressOf, open } from "../internal/sources/open.ts"
import type { PolicyOptions } from "../internal/accept/policy.ts"
import * as Route from "../Route.ts"
import { readerOf, writerOf } from "./adapt.ts"

/** The options of a server and of its one route. Give `port` or `socketPath`. */
export interface Options
  extends
    Pick<PlaceOptions, "port" | "host" | "socketPath" | "tls" | "http">,
    PolicyOptions,
    Omit<Route.RawOptions<unknown, never, never>, "handler"> {
  /** The only path to serve. Default every path. */
  readonly path?: string | undefined
}

type Serve = (connection: Connection) => Effect.Effect<unknown, unknown>

/** Effect's `SocketServer` over WebSocket, until the scope closes. Clients that come before `run` wait for it. */
export const make: (
  options: Options
) => Effect.Effect<SocketServer.SocketServer["Service"], SocketServer.SocketServerError, Scope.Scope> =
  Effect.fnUntraced(function* (options: Options) {
    checkPlace(options)
    // One entry for each call of `run` that is in progress. The latest one gets the new clients.
    const runs: Array<Serve> = []
    const running = Latch.makeUnsafe()
    const handler: Serve = (connection) =>
      Effect.suspend(() => runs.at(-1)?.(connection) ?? running.whenOpen(handler(connection)))
    const routes = [Route.raw(options.path ?? "/", { ...options, handler })]
    const { transport, posts } = yield* makeService({ ...options, routes }, () => undefined)
    transport.acceptor.router.anyPath = options.path === undefined
    const listener = yield* Effect.mapError(
      open(transport, posts, options, loopFor(options)),
      (cause) => new SocketServer.SocketServerError({ reason: new SocketServer.SocketServerOpenError({ cause }) })
    )
    const { host, port } = addressOf(listener, options)!
    const run = Effect.fnUntraced(function* <R, E, A>(use: (socket: Socket.Socket) => Effect.Effect<A, E, R>) {
      const services = Context.omit(Scope.Scope)(yield* Effect.context<R>()) as Context.Context<R>
      const handlers = yield* Scope.fork(yield* Effect.scope, "parallel")
      const serve: Serve = (connection) =>
        Effect.acquireUseRelease(
          Effect.forkIn(Effect.provideContext(serveSocket(connection, use), services), handlers, {
            startImmediately: true,
            uninterruptible: false
          }),
          Fiber.join,
          Fiber.interrupt
        )
      yield* Effect.acquireRelease(
        Effect.sync(() => {
          runs.push(serve)
          running.openUnsafe()
        }),
        () =>
          Effect.sync(() => {
            runs.splice(runs.indexOf(serve), 1)
            if (runs.length === 0) running.closeUnsafe()
          })
      )
      return yield* Effect.never
    }, Effect.scoped)
    return SocketServer.SocketServer.of({
      address: port === 0 ? NetAddress.unixPathAddress(host) : NetAddress.inetAddressFromIpStringUnsafe(host, port),
      run
    })
  })

/** `make` as a Layer, in place of `NodeSocketServer.layerWebSocket`. */
export const layer = (options: Options): Layer.Layer<SocketServer.SocketServer, SocketServer.SocketServerError> =>
  Layer.effect(SocketServer.SocketServer, make(options))

const serveSocket = <R>(
  connection: Connection,
  use: (socket: Socket.Socket) => Effect.Effect<unknown, unknown, R>
): Effect.Effect<unknown, unknown, R> =>
  Effect.suspend(() =>
    use(Socket.make({ reader: readerOf(connection), writer: Effect.succeed(writerOf(connection)) }))
  ).pipe(
    // Effect's reader always ends by failing, and the end of a connection is not worth logging.
    Effect.catchIf(
      (error) => Socket.isSocketError(error) && connection.state !== "open",
      () => Effect.void
    ),
    Effect.onInterrupt(() => Effect.sync(() => (connection as LiveConnection).release(1001, "")))
  )
