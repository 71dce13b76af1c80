// Serves a contract over any channel of messages.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import { Hub } from "weft/hub"
import type { Channel } from "#rpc"
import { checkMillis, CurrentMeter, hasTracer, RateLimitedLog } from "#runtime"
import type { SignInRefused } from "./errors.ts"
import type { BaseContext, Implementation, Services } from "./implementation.ts"
import { LiveSession } from "./internal/LiveSession.ts"
import type { Shared } from "./internal/Method.ts"
import { actorMethods } from "./internal/methods/actors.ts"
import { callMethods } from "./internal/methods/calls.ts"
import { discoverMethod } from "./internal/methods/discover.ts"
import { helloMethod } from "./internal/methods/hello.ts"
import { topicMethods } from "./internal/methods/topics.ts"
import { makeVerify, recheckRemoved, type Verified } from "./internal/verify.ts"
import { resolveLimits } from "./limits.ts"
import type { SignInOptions, WithUser } from "./signIn.ts"

export type { Verified }

/** `Details` is what a transport knows about a client before it is connected. */
export interface Dispatcher<Details> {
  /** Checks a token that came ahead of the connection. Undefined without `authenticate`. An outage has been logged. */
  readonly verify: ((token: string, details: Details) => Effect.Effect<Verified, SignInRefused | "outage">) | undefined
  /**
   * Handlers and rules receive `context`, and the user. With a verified `identity`, the connection is signed in from its
   * start. With a refusal it is not, and a hello without a token gets that refusal.
   */
  open<E>(link: Channel<E>, context: Details & BaseContext, identity?: Verified | SignInRefused): Session<E>
}

/** One connection's use of a contract. */
export interface Session<E> {
  /** Serves until the link's messages end. On any exit it releases subscriptions, and interrupts and awaits calls. */
  readonly run: Effect.Effect<void, E>
  /** Answers waiting and future requests with -32006, and waits for running calls, but only a second for streams. `run` goes on, for cancels. */
  readonly drain: Effect.Effect<void>
  /** For when `drain` is out of time: answers running calls with -32007 and interrupts them. It does not wait. */
  readonly abort: Effect.Effect<void>
}

/** Run once per route. Dies if the implementation does not match the contract, or if a limit makes no sense. */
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
    const limits = resolveLimits(implementation)
    const { calls = {}, topics = {}, actors = {}, authenticate } = implementation
    const { waitForCalls = true } = implementation
    if (typeof waitForCalls !== "boolean") throw new TypeError("waitForCalls must be true or false.")
    const beatMillis = checkMillis("beatInterval", implementation.beatInterval ?? "20 seconds")
    const signInMillis = checkMillis("signInTimeout", implementation.signInTimeout ?? "10 seconds")
    const ruleMillis = checkMillis("ruleTimeout", implementation.ruleTimeout ?? "30 seconds")
    const lines = new RateLimitedLog(services)
    const log: Shared["log"] = (level, message, connection, cause) =>
      lines.write(`like "${message}"`, level, message, { contract: contract.name, ...connection }, cause)
    const hub = Context.getOrUndefined(services, Hub.Hub)
    const verify =
      authenticate === undefined
        ? undefined
        : recheckRemoved(makeVerify(authenticate as Parameters<typeof makeVerify>[0], log), hub)
    const hello = helloMethod(verify, { limits, beatMillis, signInMillis, waitForCalls, log })
    const methods = [
      hello,
      ...(implementation.discover === true ? [discoverMethod(contract, limits.maxMessageBytes)] : []),
      ...callMethods(contract, calls, limits.maxMessageBytes),
      ...actorMethods(contract, actors, services, limits, ruleMillis, log),
      ...topicMethods(contract, topics, hub, limits, ruleMillis, log)
    ]
    const shared: Shared = {
      methods: new Map(methods.map((method) => [method.name, method])),
      renewal: { ...hello, concurrent: true },
      limits,
      signsIn: verify !== undefined,
      waitForCalls,
      signInMillis,
      beatMillis,
      hub,
      clock: Context.get(services, Clock.Clock),
      meter: Context.get(services, CurrentMeter),
      services,
      traced: hasTracer(services),
      log
    }
    const dispatcher: Dispatcher<Details> = {
      verify:
        verify &&
        ((token, details) => Effect.provideContext(verify(token, details), services as Context.Context<unknown>)),
      open: (link, context, identity) => new LiveSession(shared, link, context, identity)
    }
    return Effect.as(
      Effect.addFinalizer(() => Effect.sync(() => lines.flush())),
      dispatcher
    )
  })
