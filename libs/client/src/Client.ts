// The typed client, as Effects and Streams.
import type { NonEmptyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Record from "effect/Record"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Actor, Call, Contract, Delivery, History, Topic } from "weft"
import type { ClientError, SubscriptionRevoked } from "./errors.ts"
import { Core, type Start } from "./internal/Core.ts"
import { Latest } from "./internal/Latest.ts"
import type { ExposedNames } from "./internal/exposed.ts"
import type { Source } from "./internal/Source.ts"
import { worldOf } from "./internal/world.ts"
import type { AskOptions, CallOptions, ClientOptions, SubscribeOptions } from "./options.ts"
import type { Status, Watchable } from "./Status.ts"

/** One call of a contract, as a function. Interrupting what it gives cancels the call. */
export type Method<C extends Call.Any> = (
  input: Call.Input<C>,
  options?: CallOptions
) => C extends { readonly _tag: "StreamCall" }
  ? Stream.Stream<Call.Output<C>, Call.Error<C> | ClientError>
  : Effect.Effect<Call.Output<C>, Call.Error<C> | ClientError>

/** One message of an actor, as a function. Cancelling withdraws it, unless its turn has begun. */
export type Ask<M extends Call.Any> = (
  input: Call.Input<M>,
  options?: AskOptions
) => Effect.Effect<Call.Output<M>, Call.Error<M> | ClientError>

/** A connection to a contract's route that mends itself. */
export interface Client<C extends Contract.Any> {
  /** A function for each call of the contract. */
  readonly calls: { readonly [Name in keyof C["calls"]]: Method<C["calls"][Name]> }
  /** One actor's messages. Each takes effect once, however often the client has to send it. */
  readonly actor: <A extends C["actors"][number]["actor"]>(
    actor: A,
    key: string
  ) => { readonly [Name in ExposedNames<C, A>]: Ask<A["messages"][Name]> }
  /** `Subscribed` whenever it is live, and each event once and in order, with a `Gap` wherever some were lost. */
  readonly subscribe: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: SubscribeOptions<Topic.Presence<T>>
  ) => Stream.Stream<Delivery<Topic.Event<T>, Topic.Presence<T>>, ClientError | SubscriptionRevoked>
  /** The events that the server still holds for a key, or only the newest `last` of them. */
  readonly history: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: CallOptions & { readonly last?: number | undefined }
  ) => Effect.Effect<History<Topic.Event<T>>, ClientError>
  /**
   * Sets this client's presence on a key that it subscribes to, through reconnects. The value ends with the latest
   * subscriber that gave `presence`, or if there is none, with the key's last subscriber.
   */
  readonly track: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    value: Topic.Presence<T>
  ) => Effect.Effect<void, ClientError | SubscriptionRevoked>
  /** Ends this client's presence on a key, whoever set it, and keeps its subscriptions. */
  readonly untrack: (topic: C["topics"][number], key: string) => Effect.Effect<void, ClientError | SubscriptionRevoked>
  /** Whether it is connected, and if not, why. */
  readonly status: Watchable<Status>
  /** The status now, and after each change. A slow reader gets only the latest. */
  readonly statuses: Stream.Stream<Status>
  /** The id of the present connection, under which this client is a member in `Presence`. */
  readonly connectionId: string | undefined
  /** Connects now, in place of any present connection, and after the client has stopped too. */
  readonly reconnect: Effect.Effect<void>
}

/** Starts to connect, and does not wait: calls made meanwhile do. The client closes with the scope. */
export const make = <C extends Contract.Any, R = never>(
  contract: C,
  options: ClientOptions<Effect.Effect<string | undefined, unknown, R>>
): Effect.Effect<Client<C>, never, R | Scope.Scope> =>
  Effect.contextWith((context: Context.Context<R>) => {
    const closing = new AbortController()
    const { token } = options
    const fetch = Effect.isEffect(token) ? () => Effect.runPromiseWith(context)(token, closing) : token
    const acquire = Effect.sync(() => new Core({ ...options, token: fetch }, worldOf(context)))
    const release = (core: Core): Effect.Effect<void> =>
      Effect.sync(() => {
        core.close()
        closing.abort()
      })
    return Effect.map(Effect.acquireRelease(acquire, release), (core) => face(contract, core) as Client<C>)
  })

const face = (contract: Contract.Any, core: Core): Record<keyof Client<Contract.Any>, unknown> => {
  const { reconnector } = core.session
  return {
    calls: Record.map(
      contract.calls,
      (call, name) => (input: unknown, options?: CallOptions) =>
        call._tag === "Call"
          ? toEffect(core.call(name, call, input, options))
          : toStream((traceparent) => core.stream(name, call, input, options, traceparent))
    ),
    actor: (actor: Actor.Any, key: string) =>
      Record.map(
        actor.messages,
        (call, name) => (input: unknown, options?: AskOptions) =>
          toEffect(core.ask(actor.name, name, key, call, input, options))
      ),
    subscribe: (...args: Parameters<Core["subscribe"]>) => toStream(() => core.subscribe(...args)),
    history: (...args: Parameters<Core["history"]>) => toEffect(core.history(...args)),
    track: (topic: Topic.Any, key: string, value: unknown) => toEffect(core.track(topic, key, value)),
    untrack: (topic: Topic.Any, key: string) => toEffect(core.untrack(topic, key)),
    status: reconnector.watchable,
    statuses: toStream(() => new Latest(reconnector.watchable)),
    get connectionId() {
      return core.session.connectionId
    },
    reconnect: Effect.sync(() => core.reconnect())
  }
}

// W3C Trace Context §3.2. Where tracing is turned off, Effect makes spans whose ids are not real.
const traceparentIn = ({ cache: { span } }: Fiber.Fiber<unknown, unknown>): string | undefined =>
  span?.traceId.length === 32 ? `00-${span.traceId}-${span.spanId}-0${Number(span.sampled)}` : undefined

// Resumed in a microtask, so that the caller's code never runs in the middle of the client's.
const toEffect = (start: Start): Effect.Effect<unknown, unknown> =>
  Effect.withFiber((fiber) =>
    Effect.callback((resume) => {
      const cancel = start((result) => queueMicrotask(() => resume(Effect.fromResult(result))), traceparentIn(fiber))
      if (cancel) return Effect.sync(cancel)
    })
  )

const toStream = <A>(open: (traceparent: string | undefined) => Source<A>): Stream.Stream<A, unknown> => {
  const opening = Effect.withFiber((fiber) => Effect.succeed(open(traceparentIn(fiber))))
  const opened = Effect.acquireRelease(opening, (source) => Effect.sync(() => source.cancel()))
  return Stream.unwrap(Effect.map(opened, (source) => Stream.fromPull(Effect.succeed(pull(source)))))
}

const pull = <A>(source: Source<A>): Effect.Effect<NonEmptyArray<A>, unknown> =>
  Effect.callback((resume) => {
    const items = source.take()
    const { ending } = source
    if (items.length > 0) resume(Effect.succeed(items as NonEmptyArray<A>))
    else if (ending === undefined) source.waiter = () => resume(pull(source))
    else resume(ending._tag === "Success" ? Cause.done() : Effect.fail(ending.failure))
  })
