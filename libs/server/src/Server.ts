// Starts a WebSocket server for a list of routes: as an Effect, as a Layer, or with a promise.
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import { asyncDisposes } from "#runtime"
import type { ListenFailed } from "./errors.ts"
import {
  type LocalClient,
  localClient,
  type LocalOptions,
  type LocalPromiseClient,
  localPromiseClient
} from "./internal/localClient.ts"
import { makeService, Server } from "./internal/service.ts"
import { checkPlace, loopFor, type PlaceOptions } from "./internal/listen/options.ts"
import { type Address, addressOf, open } from "./internal/sources/open.ts"
import type { PolicyOptions } from "./internal/accept/policy.ts"
import type * as Route from "./Route.ts"

export { Server }
export type { LocalClient, LocalOptions, LocalPromiseClient }

/** What to serve, and where. `R` is what an `origins` function needs, and `RShutdown` what `onShutdown` does. */
export interface Options<Routes extends ReadonlyArray<Route.Any>, R = never, RShutdown = never>
  extends PlaceOptions, PolicyOptions<R> {
  /** What to do with connections, by path. */
  readonly routes: Routes
  /** Runs first at shutdown, while clients can still be reached. It may take half of `shutdownTimeout`. */
  readonly onShutdown?: Effect.Effect<unknown, unknown, RShutdown> | undefined
}

/**
 * Serves until the scope closes. Then it stops accepting, lets running calls finish and closes every connection with
 * 1001, all within `shutdownTimeout`.
 */
export const make = <const Routes extends ReadonlyArray<Route.Any>, R = never, RShutdown = never>(
  options: Options<Routes, R, RShutdown>
): Effect.Effect<
  Server["Service"],
  ListenFailed,
  Exclude<Route.Services<Routes[number]> | R | RShutdown, Server> | Scope.Scope
> => serve(options)

/** The server as a Layer, which needs the services of its routes. */
export const layer = <const Routes extends ReadonlyArray<Route.Any>, R = never, RShutdown = never>(
  options: Options<Routes, R, RShutdown>
): Layer.Layer<Server, ListenFailed, Exclude<Route.Services<Routes[number]> | R | RShutdown, Server>> =>
  Layer.effect(Server, serve(options))

/** Like `layer`, with more options read from `Config`. They override `options`, unless they are undefined. */
export const layerConfig = <const Routes extends ReadonlyArray<Route.Any>, R = never, RShutdown = never>(
  options: Options<Routes, R, RShutdown>,
  config: Config.Wrap<PlaceOptions & PolicyOptions>
): Layer.Layer<
  Server,
  ListenFailed | Config.ConfigError,
  Exclude<Route.Services<Routes[number]> | R | RShutdown, Server>
> =>
  Layer.effect(
    Server,
    Effect.flatMap(Config.unwrap<PlaceOptions & PolicyOptions>(config), (read) =>
      serve({ ...options, ...Object.fromEntries(Object.entries(read).filter(([, value]) => value !== undefined)) })
    )
  )

/**
 * Returns a client that calls one of the running server's routes as a given user, with no socket and no token. Its
 * requests pass everything that a client's do, except `authenticate`. On a route without that, `identity` is undefined.
 */
export const clientFor = <C extends Contract.Any, User>(
  route: Route.Route<unknown, C, User>,
  identity: Route.Identity<NoInfer<User>> | undefined,
  options: LocalOptions = {}
): LocalClient<C> => localClient(route, identity, options) as LocalClient<C>

/** A server that `start` has started. `R` is what its `layer` provides. `await using` stops it. */
export type Started<R = never> = Server["Service"] &
  AsyncDisposable & {
    /** Like `Server.clientFor`, with promises. Throws if the route is not one of this server's. */
    readonly clientFor: <C extends Contract.Any, User>(
      route: Route.Route<unknown, C, User>,
      identity: Route.Identity<NoInfer<User>> | undefined,
      options?: LocalOptions
    ) => LocalPromiseClient<C>
    /** Runs an Effect, such as `Hub.publish(...)`, on the server's own services. It rejects with the Effect's error. */
    readonly run: <A, E>(effect: Effect.Effect<A, E, R | Server>) => Promise<A>
    /** Shuts the server down, and then its services. */
    readonly stop: () => Promise<void>
  }

/** Starts a server from a program that does not run on Effect. It serves until `stop` is called. */
export const start = async <
  const Routes extends ReadonlyArray<Route.Any>,
  R = never,
  RShutdown = never,
  Provided = never
>(
  options: Options<Routes, R, RShutdown> & {
    /** What the routes need, such as `Hub.layerMemory`. */
    readonly layer?: Layer.Layer<Provided, unknown> | undefined
  } & NoInfer<LayerFor<Exclude<Route.Services<Routes[number]> | R | RShutdown, Server>>>
): Promise<Started<Provided>> => {
  const services = options.layer ?? (Layer.empty as Layer.Layer<Provided>)
  const runtime = ManagedRuntime.make(Layer.provideMerge(Layer.effect(Server, serve(options)), services))
  // The runtime's own `runPromise` would interrupt and refuse Effects as soon as shutdown begins, while the calls that
  // are finishing may still need them.
  const runPromise = Effect.runPromiseWith(await runtime.context())
  let stopping: Promise<void> | undefined
  let isStopped = false
  const stop = (): Promise<void> => (stopping ??= runtime.dispose().finally(() => (isStopped = true)))
  // After the stop, a closed hub would accept events and deliver them to nobody, so `run` rejects instead.
  const run: Started<Provided>["run"] = (effect) =>
    isStopped ? Promise.reject(new Error("The server has stopped, and its services with it.")) : runPromise(effect)
  const server = await runPromise(Server)
  const clientFor = ((route, identity, request = {}) =>
    localPromiseClient(server, route, identity, request)) as Started["clientFor"]
  return Object.assign(server, { run, stop, clientFor }, asyncDisposes(stop))
}

/** Makes the `layer` option required when the routes need services. */
type LayerFor<Needed> = [Needed] extends [never]
  ? unknown
  : {
      /** These routes need services. */
      readonly layer: Layer.Layer<Needed, unknown>
    }

const serve = Effect.fnUntraced(function* (given: Options<ReadonlyArray<Route.Any>, unknown, unknown>) {
  // The cast is safe: routes and hooks run in this Effect's context, and the callers' types require all that they need.
  const options = given as Options<ReadonlyArray<Route.Route>>
  checkPlace(options)
  const loop = loopFor(options)
  let locate: (() => Address | undefined) | undefined
  const { server, transport, posts } = yield* makeService(options, () => locate?.(), loop ? "native" : "node")
  const listener = yield* open(transport, posts, options, loop)
  // A server that belongs to the user may not be listening yet, so its address may have to be looked up later.
  const bound = addressOf(listener, options)
  locate = () => bound ?? addressOf(listener, options)
  const { onShutdown } = options
  if (onShutdown !== undefined) yield* Effect.addFinalizer(() => transport.acceptor.runShutdownHook(onShutdown))
  return server
})
