// Serves a contract over any channel of messages. A route makes one dispatcher, which opens a session for each
// connection.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import type { Channel } from "#rpc"
import type { Meter } from "#runtime"
import type { BaseContext, Implementation, RouteOptions } from "./implementation.ts"
import { FailedSignIns } from "./internal/auth/FailedSignIns.ts"
import { type Authenticate, makeVerify, type Verified } from "./internal/auth/verify.ts"
import { methodTable } from "./internal/methodTable.ts"
import { makeRouteConfig } from "./internal/RouteConfig.ts"
import { ContractSession } from "./internal/session/ContractSession.ts"
import type { Services } from "./services.ts"
import type { SignInOptions, SignInRefused, WithUser } from "./signIn.ts"

export type { Verified }

/** Serves one route's contract. `Details` is what the transport knows about a client before it is connected. */
export interface Dispatcher<Details> {
  /**
   * Checks a token that came before the connection opened, as in an upgrade request. It is undefined on a route without
   * `authenticate`. An outage has already been logged.
   */
  readonly verify: ((token: string, details: Details) => Effect.Effect<Verified, SignInRefused | "outage">) | undefined
  /** Counts the tokens that `verify` refuses, for a transport on which each request brings one. */
  readonly failedSignIns: FailedSignIns
  /** Changes the meter that counts requests, on the connections that are open too. */
  readonly setMeter: (meter: Meter | undefined) => void
  /**
   * Makes the session for a connection. Handlers and rules receive `context`, with the user added. `identity` is the
   * outcome of `verify`. With an identity, the connection starts signed in. With a refusal it does not, and a hello
   * without a token is answered with that refusal.
   */
  open<E>(channel: Channel<E>, context: Details & BaseContext, identity?: Verified | SignInRefused): Session<E>
}

/** Serves the contract to one connection. */
export interface Session<E> {
  /**
   * Serves until the channel's messages end. However it exits, it ends subscriptions, and interrupts and awaits calls.
   */
  readonly run: Effect.Effect<void, E>
  /**
   * Begins a graceful shutdown. It refuses waiting and future requests as unavailable, and waits for running calls, but
   * only for a second for streams. `run` goes on, so that cancels are still read.
   */
  readonly drain: Effect.Effect<void>
  /**
   * For when `drain` is out of time. It answers running calls with "outcome unknown" and interrupts them, but does not
   * wait for them to end.
   */
  readonly abort: Effect.Effect<void>
}

/**
 * Makes a route's dispatcher. Dies if the implementation does not match the contract, or if an option makes no sense.
 */
export const make = <
  C extends Contract.Any,
  Details extends object = object,
  User = never,
  RAuthenticate = never,
  Calls = unknown,
  Topics = unknown,
  Rules = unknown
>(
  contract: C,
  implementation: Implementation<C, WithUser<Details & BaseContext, NoInfer<User>>, Calls, Topics, Rules> &
    SignInOptions<Details & { readonly token: string }, User, RAuthenticate>
): Effect.Effect<Dispatcher<Details>, never, Services<C, Calls, Topics, Rules> | RAuthenticate | Scope.Scope> =>
  Effect.flatMap(Effect.context<never>(), (services) => {
    const options: RouteOptions = implementation
    const route = makeRouteConfig(contract, options, services)
    const verify = route.requiresSignIn ? makeVerify(options.authenticate as Authenticate, route) : undefined
    const findMethod = methodTable(route, options, verify)
    const dispatcher: Dispatcher<Details> = {
      verify:
        verify &&
        ((token, details) => Effect.provideContext(verify(token, details), services as Context.Context<unknown>)),
      failedSignIns: new FailedSignIns(route.limits.maxFailedSignIns, route.clock),
      setMeter: (meter) => void Object.assign(route, { meter }),
      open: (channel, context, identity) => new ContractSession(route, findMethod, channel, context, identity)
    }
    const flushLogAtEnd = Effect.addFinalizer(() => Effect.sync(route.flushLog))
    return Effect.as(flushLogAtEnd, dispatcher)
  })
