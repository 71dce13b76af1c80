// Builds routes, which say what a server does with the connections to one path: hand them to a raw handler, or serve a
// contract on them.
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import { type CompressionOptions, Handshake } from "weft/protocol"
import type { Connection, ConnectionOptions } from "weft/socket"
import type { AnythingIfDefault, FirstReading, Inferred } from "#contract"
import type { Channel } from "#rpc"
import { checkMillis } from "#runtime"
import {
  type AccessRules,
  type ActorRules as RulesOfActors,
  type Audience,
  Dispatcher,
  type Handlers as CallHandlers,
  type Hooks,
  type Middleware as AnyMiddleware,
  type NextServices,
  type RequestDetails,
  type RouteOptions,
  type Identity,
  type Implementation,
  type JobRules as RulesOfJobs,
  type Services as Needs,
  type SignedIn,
  type SignInOptions,
  unlessPromise,
  type WithUser
} from "#dispatch"
import { resolveSettings } from "#socket"
import type { UpgradeRefused } from "./errors.ts"
import { type Admit, ContractKey, type Endpoint, EndpointKey, type Pending } from "./internal/route/Endpoint.ts"
import type { InferredUser, InferredValue, UserNotInferred, ValueNotInferred } from "./internal/route/inference.ts"
import { checkPath } from "./internal/route/Router.ts"
import { runHandshake } from "./internal/route/runHandshake.ts"
import { syntheticRequest } from "./internal/route/syntheticRequest.ts"
import { signInAtUpgrade } from "./internal/accept/signIn.ts"

export type { Identity, NextServices, Pending, SignedIn }

/**
 * What a server does with connections to one path. `R` is the services that it needs. `Server.clientFor` infers a
 * contract and its user from the other two. No member uses them, so one list can hold routes of different contracts.
 */
export interface Route<out R = never, _Contract extends Contract.Any = Contract.Any, _User = unknown> {
  /** The path as it was declared, such as `"/rooms/:id"`. */
  readonly path: string
  readonly [EndpointKey]: Effect.Effect<Endpoint<R>, never, R | Scope.Scope>
  readonly [ContractKey]?: Contract.Any
}

/** Any route, whatever it needs. */
export type Any = Route<unknown>

/** The services that a route needs. */
export type Services<T> = T extends Route<infer R> ? R : never

/** The parameters of a path, percent-decoded: `{ id: string }` for `"/rooms/:id"`. */
export type Params<Path extends string = string> = {
  readonly [Name in string extends Path ? string : Names<Path>]: string
}

type Names<Path> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | Names<`/${Tail}`>
    : Rest
  : never

/**
 * Accepts or refuses a client before it is connected. It runs in the connection's scope, and is interrupted if the
 * client leaves.
 */
export type Hook<A, R, Path extends string = string> = (
  request: Handshake.Request,
  pending: Pending<Params<Path>>
) => Effect.Effect<A, UpgradeRefused, R>

/**
 * Serves one connection, in that connection's scope. When it returns the connection closes with 1000, and when it fails
 * with anything but the connection's own end, that is logged and the connection closes with 1011.
 */
export type Handler<A, R, Path extends string = string> = (
  connection: Connection,
  upgrade: { readonly request: Handshake.Request; readonly params: Params<Path>; readonly value: A }
) => Effect.Effect<unknown, unknown, R>

/** Settings of a route's connections. */
export interface Options extends ConnectionOptions {
  /**
   * Once the socket is gone, how long a handler that reads may take to reach the end of its messages, before it is
   * interrupted. Default 10 seconds. One that never read, or has seen the end, gets about a second.
   */
  readonly finishTimeout?: Duration.Input | undefined
  /** Agrees to permessage-deflate with clients that offer it. Default false. */
  readonly compression?: boolean | CompressionOptions | undefined
  /** The private extensions that the route agrees to, if a client offers them. */
  readonly extensions?: Handshake.AcceptOptions["extensions"]
  /** More headers for every 101. A `handshake` hook can change them for one client. */
  readonly headers?: Handshake.Headers | undefined
}

/** All the options of a raw route. `A` is the value that `handshake` passes to `handler`. */
export interface RawOptions<A, RHandshake, R, Path extends string = string> extends Options {
  /**
   * The subprotocols that the route speaks. The first one that the client offers is chosen. A client that offers none
   * of them connects without a subprotocol.
   */
  readonly protocols?: ReadonlyArray<string> | undefined
  /** Accepts or refuses each client before it is connected. */
  readonly handshake?: Hook<A, RHandshake, Path> | undefined
  /** Serves each connection. */
  readonly handler: Handler<NoInfer<A>, R, Path>
}

/** Creates a route that hands each WebSocket connection to a handler. Throws on an invalid path or option. */
export const raw = <A = undefined, RHandshake = never, R = never, Path extends string = string>(
  path: Path,
  handlerOrOptions: Handler<undefined, R, NoInfer<Path>> | RawOptions<A, RHandshake, R, NoInfer<Path>>
): NoInfer<Route<Exclude<RHandshake | R, Scope.Scope>>> => {
  const options = (typeof handlerOrOptions === "function"
    ? { handler: handlerOrOptions }
    : handlerOrOptions) as unknown as RawOptions<
    A | undefined,
    Exclude<RHandshake, Scope.Scope>,
    Exclude<R, Scope.Scope>
  >
  const { handler, handshake = () => Effect.undefined, protocols = [] } = options
  const endpoint: Endpoint<Exclude<RHandshake | R, Scope.Scope>> = {
    ...resolveOptions(path, options),
    protocols,
    admit: (request, pending) => {
      const { params } = pending
      return Effect.map(unlessPromise("A handshake hook", handshake(request, pending)), (value) => (connection) => ({
        run: unlessPromise("A handler", handler(connection, { request, params, value }))
      }))
    }
  }
  return { path, [EndpointKey]: Effect.succeed(endpoint) }
}

interface Upgrade<Path extends string> {
  /** The upgrade request that opened the connection. */
  readonly request: Handshake.Request
  /** The parameters of the route's path. */
  readonly params: Params<Path>
}

/** The part of a `Context` that says which connection a request came on. */
export interface Caller<Path extends string = string> extends Upgrade<Path> {
  /** Unique to this connection. It is also the `id` of the connection's presence entries. */
  readonly connectionId: string
}

/** The part of a `SignInContext` that the client sent. */
export interface Credentials<Path extends string = string> extends Upgrade<Path> {
  /** From `Authorization: Bearer`, the route's `tokenCookie` or `rpc.hello`. Never empty. */
  readonly token: string
}

/** What `authenticate` is given. `Value` is what the route's `handshake` returns. */
export interface SignInContext<Path extends string = string, Value = unknown> extends Credentials<Path> {
  /** What the route's `handshake` returned. */
  readonly value: Value
  /** Aborts when the check runs out of time, or when the client leaves. */
  readonly signal: AbortSignal
}

/** A `Context` without the user. */
export interface AnonymousContext<Path extends string = string, Value = unknown> extends Caller<Path> {
  /** What the route's `handshake` returned. */
  readonly value: Value
  /** The client's IP address. `trustProxy` says how it is found behind proxies. A Unix socket has none. */
  readonly remoteAddress: string | undefined
  /** Closes the connection. The reason is sent to the client. */
  readonly close: (reason?: string) => void
  /**
   * Aborts when the request is cancelled or runs out of time, or when the connection ends. It is made when it is first
   * read, so a spread does not copy it.
   */
  readonly signal: AbortSignal
}

/**
 * What a contract route's handlers, rules and `onConnect` are given. `User` is the `user` that `authenticate` returns, and `Value`
 * is what `handshake` returns.
 */
export type Context<User = never, Path extends string = string, Value = unknown> = WithUser<
  AnonymousContext<Path, Value>,
  User
>

/** The `calls` of a route, for a file of their own. Check them with `satisfies`, so that their services are inferred. */
export type Handlers<C extends Contract.Any, Given = Context> = CallHandlers<C, Given>

/** The `topics` of a route, for a file of their own. Check them with `satisfies`, as with `Handlers`. */
export type TopicRules<C extends Contract.Any, Given = Context> = AccessRules<C, Given>

/** The `actors` of a route, for a file of their own. Check them with `satisfies`, as with `Handlers`. */
export type ActorRules<C extends Contract.Any, Given = Context> = RulesOfActors<C, Given>

/** The `jobs` of a route, for a file of their own. Check them with `satisfies`, as with `Handlers`. */
export type JobRules<C extends Contract.Any, Given = Context> = RulesOfJobs<C, Given>

/**
 * A member of `use`, for a file of its own. `Provides` is the services that it gives to what follows it, and `Needs` is
 * those that it uses itself.
 */
export type Middleware<Given = Context, Provides = never, Needs = never> = AnyMiddleware<
  Given & RequestDetails<Contract.Any>,
  Provides,
  Needs
>

/** The options of a contract route that say how clients reach it. */
interface TransportOptions<Value, RHandshake, Path extends string> extends Options {
  /** Accepts or refuses each client before it is connected. Its result is the `value` of every context. */
  readonly handshake?:
    | ((
        request: Handshake.Request,
        pending: Pending<Params<Path>>
      ) => Effect.Effect<Value, UpgradeRefused, RHandshake> | PromiseLike<Value>)
    | undefined
  /** The name of a cookie that holds the token, for an upgrade without `Authorization: Bearer`. */
  readonly tokenCookie?: string | undefined
  /** Also answers `POST` on the route's path, with JSON or with server-sent events. Default false. */
  readonly http?: boolean | undefined
}

// The context that a route's functions get. The condition only keeps this name out of the compiler's messages.
type InferredContext<Path extends string, User, Value, Keys> = [Path] extends [unknown]
  ? AnonymousContext<Inferred<Path>, InferredValue<Inferred<Value>, Keys>> & InferredUser<Inferred<User>, Keys>
  : never

/**
 * Creates a route that serves a contract as JSON-RPC 2.0. Messages are limited to 1 MiB unless `maxMessageBytes` says
 * otherwise. Throws on an invalid path or connection option. Leave its type arguments to be inferred.
 */
export const contract = <
  C extends Contract.Any,
  Path extends string = string,
  User = UserNotInferred,
  RAuthenticate = never,
  Calls = unknown,
  Topics = unknown,
  Rules = unknown,
  RHandshake = never,
  Value = ValueNotInferred,
  const Use = unknown,
  RConnect = never,
  Viewers extends Audience = Audience,
  OfJobs = unknown,
  Keys extends PropertyKey = never,
  Whole = never,
  Unwrapped = true
>(
  path: Path,
  definition: C,
  options:
    | FirstReading<Keys, Whole>
    | (Implementation<C, InferredContext<Path, User, Value, Keys>, Calls, Topics, Rules, Viewers, OfJobs> &
        Hooks<C, InferredContext<Path, User, Value, Keys>, Use, RConnect, Unwrapped> &
        SignInOptions<SignInContext<Inferred<Path>, InferredValue<Inferred<Value>, Keys>>, User, RAuthenticate> &
        TransportOptions<AnythingIfDefault<Value, ValueNotInferred>, RHandshake, Inferred<Path>>)
): Route<
  Exclude<Needs<C, Calls, Topics, Rules, Use, OfJobs> | Inferred<RHandshake | RAuthenticate | RConnect>, Scope.Scope>,
  Inferred<C>,
  Exclude<Inferred<User>, UserNotInferred>
> => {
  const implementation = options as RouteOptions & TransportOptions<unknown, unknown, string>
  const { tokenCookie, http = false } = implementation
  if (typeof http !== "boolean") throw new TypeError("A route's http must be true or false.")
  if (tokenCookie !== undefined && implementation.authenticate === undefined) {
    throw new TypeError("tokenCookie names a cookie that nothing checks. Add authenticate, or remove it.")
  }
  const maxMessageBytes = implementation.maxMessageBytes ?? 1024 * 1024
  const base = resolveOptions(path, { ...implementation, maxMessageBytes })
  const handshake = implementation.handshake as Hook<unknown, Exclude<RHandshake, Scope.Scope>> | undefined
  // The casts are safe: the signature above has checked the handlers against their context, and requires their
  // services.
  const dispatcher = Dispatcher.make<Contract.Any, Upgrade<string>>(definition, implementation as never).pipe(
    Effect.annotateLogs("route", path)
  ) as Effect.Effect<Dispatcher.Dispatcher<Upgrade<string>>, never, Scope.Scope>
  const endpoint = Effect.map(dispatcher, (built): Endpoint<Exclude<RHandshake, Scope.Scope>> => {
    const admit: Admit<Channel<unknown>, Exclude<RHandshake, Scope.Scope>> = (
      request,
      pending,
      signIn = signInAtUpgrade as never
    ) => {
      const { params, remoteAddress } = pending
      return Effect.flatMap(runHandshake(handshake?.(request, pending)), (value) => {
        const details = { request, params, value, remoteAddress }
        return Effect.map(
          signIn(built, details, tokenCookie),
          (identity) => (channel, connectionId) => built.open(channel, { connectionId, ...details }, identity)
        )
      })
    }
    return { ...base, protocols: ["weft.v1"], admit, admitChannel: admit, http, setMeter: built.setMeter }
  })
  return { path, [EndpointKey]: endpoint, [ContractKey]: definition }
}

/** Checks the options that both kinds of route have, and fills in their defaults. */
const resolveOptions = (path: string, options: Options): Omit<Endpoint, "protocols" | "admit"> => {
  checkPath(path)
  const { compression, extensions, headers } = options
  // This builds a response to a made-up request, so that a bad header or setting throws now and not at the first
  // client.
  const fixedExtensions = typeof extensions === "function" ? undefined : extensions
  Handshake.accept(syntheticRequest("/"), { compression, headers, extensions: fixedExtensions })
  const finishMillis = checkMillis("finishTimeout", options.finishTimeout ?? "10 seconds")
  return { path, compression, extensions, headers, settings: resolveSettings(options), finishMillis }
}
