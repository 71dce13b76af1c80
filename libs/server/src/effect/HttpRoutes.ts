// Serves weft routes from Effect's `HttpRouter`, behind its middleware.
import { IncomingMessage, type Server as HttpServer, type ServerResponse } from "node:http"
import { Server as NetServer } from "node:net"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import type { Actors } from "weft/actors"
import type { Hub } from "weft/hub"
import { ConnectionServices } from "#dispatch"
import { makeService, Server } from "../internal/service.ts"
import { makeEffectHttpBridge } from "../internal/sources/EffectHttpBridge.ts"
import { addressOf } from "../internal/sources/open.ts"
import type { PolicyOptions } from "../internal/accept/policy.ts"
import type * as Route from "../Route.ts"

/** What to mount. `R` is what an `origins` function needs, and `RShutdown` what `onShutdown` does. */
export interface Options<
  Routes extends ReadonlyArray<Route.Any>,
  R = never,
  RShutdown = never
> extends PolicyOptions<R> {
  /** The `node:http` or `node:https` server that `NodeHttpServer` runs on. */
  readonly server: HttpServer
  /** The routes to mount, each at its own path. */
  readonly routes: Routes
  /** Keeps metrics, for a route of yours that serves the `metrics` of `Server`. */
  readonly operations?: "manual" | undefined
  /** Runs first at shutdown, while clients can still be reached. It may take half of `shutdownTimeout`. */
  readonly onShutdown?: Effect.Effect<unknown, unknown, RShutdown> | undefined
}

/** The services that a route takes when it starts, which therefore cannot come from middleware. */
type Shared = Hub.Hub | Actors.Hosted<string>

type Needs<R> =
  | Extract<R, Shared>
  | HttpRouter.Request.From<"Requires", Exclude<R, Shared | Server | HttpRouter.Provided>>

/**
 * Adds routes to the app's `HttpRouter`. Its middleware runs first, and may refuse a client or provide services to
 * hooks and handlers. A request lasts as long as its connection.
 */
export const layer = <const Routes extends ReadonlyArray<Route.Any>, R = never, RShutdown = never>(
  options: Options<Routes, R, RShutdown>
): NoInfer<
  Layer.Layer<
    Server,
    never,
    HttpRouter.HttpRouter | Needs<Route.Services<Routes[number]> | R> | Exclude<RShutdown, Server>
  >
> => Layer.effect(Server, mountRoutes(options))

const mountRoutes = Effect.fnUntraced(function* (given: Options<ReadonlyArray<Route.Any>, unknown, unknown>) {
  // The cast is safe: the signature of `layer` requires all that the routes and hooks need.
  const options = given as Options<ReadonlyArray<Route.Route>>
  if (!(options.server instanceof NetServer)) throw new TypeError(WRONG_SERVER)
  const router = yield* HttpRouter.HttpRouter
  const { server, transport, posts } = yield* makeService(options, () => addressOf(options.server, {}))
  const bridge = yield* makeEffectHttpBridge(transport, posts, options)
  /** What a request's hooks and handlers run with: the server's services, and those from its middleware. */
  const contextFor = (services: Context.Context<never>): Context.Context<never> => {
    const context = Context.add(Context.merge(transport.acceptor.context, services), Server, server)
    return Context.add(context, ConnectionServices, context)
  }
  const handle = (request: HttpServerRequest): Effect.Effect<HttpServerResponse.HttpServerResponse> =>
    Effect.contextWith((services: Context.Context<never>) => {
      const { source } = request
      if (!(source instanceof IncomingMessage)) return Effect.succeed(upgradeRequired)
      // Effect's router is more lenient than ours about case and slashes, so it may pass on a path that has no route.
      if (transport.acceptor.router.find(source.url ?? "") === undefined) return Effect.succeed(notFound)
      if (!transport.wants(source) || !/upgrade/i.test(source.headers.connection ?? "")) {
        return posts.find(source) === undefined ? Effect.succeed(upgradeRequired) : handlePost(request)
      }
      const served = bridge.serve(source, contextFor(services)) ?? Effect.die(new TypeError(WRONG_SERVER))
      return Effect.map(served, (status) => HttpServerResponse.empty({ status }))
    })
  for (const { path } of options.routes) yield* router.add("GET", path as HttpRouter.PathInput, handle)
  const handlePost = Effect.fnUntraced(function* (request: HttpServerRequest) {
    const { source } = request
    if (!(source instanceof IncomingMessage)) return yield* Effect.die(new TypeError(WRONG_SERVER))
    const match = posts.find(source)
    if (match === undefined) return notFound
    const body = source.readableDidRead || source.readableEnded ? yield* cachedBody(request) : undefined
    const context = contextFor(yield* Effect.context())
    const status = yield* bridge.servePost(match, source, responseOf(request), { body, context })
    return HttpServerResponse.empty({ status })
  })
  for (const { path, http } of transport.acceptor.router.endpoints) {
    for (const method of http ? POST_METHODS : []) yield* router.add(method, path as HttpRouter.PathInput, handlePost)
  }
  return server
})

/** The methods that a route with `http: true` answers, if only with 405. */
const POST_METHODS = ["POST", "OPTIONS", "PUT", "PATCH", "DELETE"] as const

/** Effect keeps a body that middleware has read whole. One that it read as a stream is lost, and would never come. */
const cachedBody = (request: HttpServerRequest): Effect.Effect<Uint8Array | undefined> =>
  request.arrayBuffer.pipe(
    Effect.map((bytes) => new Uint8Array(bytes)),
    Effect.timeout("1 second"),
    Effect.orElseSucceed(() => undefined)
  )

/** The Node response of a request. The function that Effect has for this is in a package that users need not install. */
const responseOf = (request: HttpServerRequest): ServerResponse => Reflect.get(request, "resolvedResponse")

const WRONG_SERVER =
  "server is not the one that NodeHttpServer runs on. Call createServer() once, and give its result to both."

const notFound = HttpServerResponse.empty({ status: 404 })
const upgradeRequired = HttpServerResponse.text("This path serves WebSocket.\n", {
  status: 426,
  headers: { upgrade: "websocket" }
})
