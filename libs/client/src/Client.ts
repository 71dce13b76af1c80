// The typed client for Effect programs: calls are Effects, and stream calls and subscriptions are Streams.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { Actor, Call, Contract, Delivery, History, HistoryOptions, Job, Topic } from "weft"
import type { ClientError, SubscriptionRevoked } from "./errors.ts"
import { CallbackClient } from "./internal/CallbackClient.ts"
import {
  clientMembers,
  type ExposedInputs,
  type ExposedNames,
  type ExposedView,
  type ValueOf
} from "./internal/clientMembers.ts"
import { toEffect, toStream } from "./internal/effects.ts"
import { environmentOf } from "./internal/Environment.ts"
import { jobMembers } from "./internal/jobs/jobMembers.ts"
import { type ClosableStore, LatestValue } from "./internal/LatestValue.ts"
import { openStore, type StoreOptions } from "./internal/views/Views.ts"
import type { JobState } from "./JobState.ts"
import type {
  AskOptions,
  CallOptions,
  ClientOptions,
  FoldOptions,
  FollowOptions,
  SubscribeOptions,
  WatchOptions
} from "./options.ts"
import type { Status, Watchable } from "./Status.ts"
import type { ViewState } from "./ViewState.ts"

/** One call of a contract, as a function. Interrupting the Effect or Stream that it returns cancels the call. */
export type Method<C extends Call.Any> = (
  input: Call.Input<C>,
  options?: CallOptions
) => C extends { readonly _tag: "StreamCall" }
  ? Stream.Stream<Call.Output<C>, Call.Error<C> | ClientError>
  : Effect.Effect<Call.Output<C>, Call.Error<C> | ClientError>

/**
 * One message of an actor, as a function. Interrupting it withdraws the message, unless the actor has started on it.
 */
export type Ask<M extends Call.Any> = (
  input: Call.Input<M>,
  options?: AskOptions
) => Effect.Effect<Call.Output<M>, Call.Error<M> | ClientError>

/** The state of a watched view. `get` returns the same object until the state changes. */
export interface ViewStore<Value> extends Watchable<ViewState<Value>> {
  /**
   * Emits the current state, and then each change. A slow reader gets only the latest. It ends when the store's scope
   * closes, or after a failure that is final.
   */
  readonly states: Stream.Stream<ViewState<Value>>
}

/** The state of a watched job. `get` returns the same object until the state changes. */
export interface JobStore<J extends Job.Any, Value = ReadonlyArray<Job.Item<J>>> extends Watchable<JobState<J, Value>> {
  /**
   * Emits the current state, and then each change. A slow reader gets only the latest. It ends after a final state, or
   * when the store's scope closes.
   */
  readonly states: Stream.Stream<JobState<J, Value>>
}

/** One job, by its key. */
export interface JobHandle<J extends Job.Any> {
  /** Starts the job, and succeeds once that is stored. A second start with equal input runs nothing. */
  readonly start: (input: Job.Input<J>, options?: CallOptions) => Effect.Effect<void, ClientError>
  /**
   * Gives each item once and in order, and last the end, through any number of reconnects. Stopping it does not cancel the
   * job. It fails with `RequestRefused` if there is no such job, or access is refused or revoked.
   */
  readonly follow: (options?: FollowOptions) => Stream.Stream<Job.Update<J>, ClientError>
  /** Ends the job as `cancelled`, for every follower. A job that has ended keeps its end. */
  readonly cancel: (options?: CallOptions) => Effect.Effect<void, ClientError>
  /** Keeps a store of the job's status and items until the scope closes. The job need not have been started. */
  readonly watch: <Value = ReadonlyArray<Job.Item<J>>>(
    options?: FoldOptions<Job.Item<J>, Value>
  ) => Effect.Effect<JobStore<J, NoInfer<Value>>, never, Scope.Scope>
}

/** A client for a contract's route. It reconnects by itself when the connection is lost. */
export interface Client<C extends Contract.Any> {
  /** A function for each call of the contract. */
  readonly calls: { readonly [Name in keyof C["calls"]]: Method<C["calls"][Name]> }
  /**
   * Returns a function for each message of one actor. A message takes effect once, however often the client resends it.
   */
  readonly actor: <A extends C["actors"][number]["actor"]>(
    actor: A,
    key: string
  ) => { readonly [Name in ExposedNames<C, A>]: Ask<A["messages"][Name]> }
  /**
   * Watches one of an actor's views until the scope closes. It returns the store at once, without waiting for a value.
   * The stores of one view share one watch on the server.
   */
  readonly watch: <A extends C["actors"][number]["actor"], View extends string, Predicted extends string = never>(
    actor: A,
    key: string,
    view: ExposedView<C, A, View>,
    options?: WatchOptions<NoInfer<ValueOf<A, View>>, ExposedInputs<C, A>, Predicted>
  ) => Effect.Effect<ViewStore<ValueOf<A, View>>, never, Scope.Scope>
  /** Returns the functions that start, follow and cancel the job with this key. It sends nothing by itself. */
  readonly job: <J extends C["jobs"][number]>(job: J, key: string) => JobHandle<J>
  /**
   * Subscribes to a key. Delivers `Subscribed` each time the subscription goes live, then each event once and in order,
   * with a `Gap` wherever events were lost.
   */
  readonly subscribe: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: SubscribeOptions<Topic.PresenceInput<T>>
  ) => Stream.Stream<Delivery<Topic.Event<T>, Topic.Presence<T>>, ClientError | SubscriptionRevoked>
  /** Fetches the events that the server still holds for a key, oldest first, or one page of them. */
  readonly history: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: CallOptions & HistoryOptions
  ) => Effect.Effect<History<Topic.Event<T>>, ClientError>
  /**
   * Sets this client's presence on a key that it subscribes to, and restores it after a reconnect. The value lasts as
   * long as the latest subscriber that passed `presence`. If none did, it lasts as long as the key has a subscriber.
   */
  readonly track: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    value: Topic.PresenceInput<T>
  ) => Effect.Effect<void, ClientError | SubscriptionRevoked>
  /** Ends this client's presence on a key, whoever set it, and keeps its subscriptions. */
  readonly untrack: (topic: C["topics"][number], key: string) => Effect.Effect<void, ClientError | SubscriptionRevoked>
  /** Whether the client is connected, and if not, why. */
  readonly status: Watchable<Status>
  /** Emits the current status, and then each change. A slow reader gets only the latest. */
  readonly statuses: Stream.Stream<Status>
  /** The id of the current connection. It is also this client's member id in `Presence`. */
  readonly connectionId: string | undefined
  /** Connects now, replacing any current connection. It also restarts a client that has stopped. */
  readonly reconnect: Effect.Effect<void>
}

/**
 * Returns a client at once, and connects in the background. Calls wait for the connection. It closes with the scope.
 */
export const make = <C extends Contract.Any, R = never>(
  contract: C,
  options: ClientOptions<Effect.Effect<string | undefined, unknown, R>>
): Effect.Effect<Client<C>, never, R | Scope.Scope> =>
  Effect.contextWith((context: Context.Context<R>) => {
    const closing = new AbortController()
    const { token } = options
    const fetch = Effect.isEffect(token) ? () => Effect.runPromiseWith(context)(token, closing) : token
    const { version } = contract
    const acquire = Effect.sync(
      () => new CallbackClient({ ...options, token: fetch }, environmentOf(context), { version })
    )
    const release = (client: CallbackClient): Effect.Effect<void> =>
      Effect.sync(() => {
        client.close()
        closing.abort()
      })
    return Effect.map(Effect.acquireRelease(acquire, release), (client) => {
      const members = clientMembers(contract, client, toEffect, toStream)
      const statuses = toStream(() => new LatestValue(members.status))
      const reconnect = Effect.sync(() => client.reconnect())
      const watch = (actor: Actor.Any, key: string, view: string, options?: StoreOptions) =>
        toScopedStore(() => openStore(client, actor, key, view, options))
      const job = jobMembers(client, toEffect, toStream, toScopedStore)
      return Object.assign(members, { statuses, reconnect, watch, job }) as Record<
        keyof Client<C>,
        unknown
      > as Client<C>
    })
  })

const toScopedStore = (open: () => ClosableStore<unknown>) =>
  Effect.map(
    Effect.acquireRelease(Effect.sync(open), (store) => Effect.sync(store.close)),
    (store) => ({ get: store.get, subscribe: store.subscribe, states: toStream(() => new LatestValue(store)) })
  )
