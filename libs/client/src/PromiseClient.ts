// The typed client for programs that do not use Effect. It works with promises, async iterators and AbortSignal.
import type { Actor, Call, Contract, Delivery, History, HistoryOptions, Job, Topic } from "weft"
import { disposes } from "#runtime"
import type { ExposedInputs, ExposedNames, ExposedView, ValueOf } from "./internal/clientMembers.ts"
import { jobMembers } from "./internal/jobs/jobMembers.ts"
import { type ClosableStore, LatestValue } from "./internal/LatestValue.ts"
import { coreOf, promiseMembers, toIterable, toPromise } from "./internal/promiseMembers.ts"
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

/** Aborting cancels the call or subscription, which then throws the signal's reason. */
export interface Abortable {
  /** Cancels the call, ends the subscription, or closes the store. */
  readonly signal?: AbortSignal | undefined
}

/** One call of a contract, as a function. It throws an error that the call declares, or a `ClientError`. */
export type Method<C extends Call.Any> = (
  input: Call.Input<C>,
  options?: CallOptions & Abortable
) => C extends { readonly _tag: "StreamCall" } ? AsyncIterable<Call.Output<C>> : Promise<Call.Output<C>>

/** One message of an actor, as a function. Aborting it withdraws the message, unless the actor has started on it. */
export type Ask<M extends Call.Any> = (
  input: Call.Input<M>,
  options?: AskOptions & Abortable
) => Promise<Call.Output<M>>

/**
 * The state of a watched view. `get` returns the same object until the state changes.
 *
 * A `for await` loop gets the current state and then each change, or only the latest if it is slow. It ends when the
 * store is closed, or after a failure that is final. Leaving the loop does not close the store, but `using` does.
 */
export interface ViewStore<Value> extends Watchable<ViewState<Value>>, AsyncIterable<ViewState<Value>>, Disposable {
  /** Stops watching. Listeners are not called again, and a value that was `Live` stays as `Stale`. */
  readonly close: () => void
}

/**
 * The state of a watched job. `get` returns the same object until the state changes. A `for await` loop gets the current
 * state and then each change, or only the latest if it is slow. It ends after a final state, or when the store is closed.
 */
export interface JobStore<J extends Job.Any, Value = ReadonlyArray<Job.Item<J>>>
  extends Watchable<JobState<J, Value>>, AsyncIterable<JobState<J, Value>>, Disposable {
  /** Stops following, and leaves the job running. The state does not change again. */
  readonly close: () => void
}

/** One job, by its key. */
export interface JobHandle<J extends Job.Any> {
  /** Starts the job, and succeeds once that is stored. A second start with equal input runs nothing. */
  readonly start: (input: Job.Input<J>, options?: CallOptions & Abortable) => Promise<void>
  /**
   * Gives each item once and in order, and last the end, through any number of reconnects. Leaving the loop does not cancel the
   * job. It fails with `RequestRefused` if there is no such job, or access is refused or revoked.
   */
  readonly follow: (options?: FollowOptions & Abortable) => AsyncIterable<Job.Update<J>>
  /** Ends the job as `cancelled`, for every follower. A job that has ended keeps its end. */
  readonly cancel: (options?: CallOptions & Abortable) => Promise<void>
  /** Returns a store of the job's status and items at once. The job need not have been started. */
  readonly watch: <Value = ReadonlyArray<Job.Item<J>>>(
    options?: FoldOptions<Job.Item<J>, Value> & Abortable
  ) => JobStore<J, NoInfer<Value>>
}

/**
 * A client for a contract's route, which reconnects by itself. A stream call or subscription starts when a `for await`
 * loop over it begins, and leaving the loop cancels it. `using` closes the client.
 */
export interface PromiseClient<C extends Contract.Any> extends Disposable {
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
   * Starts to watch one of an actor's views, and returns its store at once. The stores of one view share one watch on
   * the server.
   */
  readonly watch: <A extends C["actors"][number]["actor"], View extends string, Predicted extends string = never>(
    actor: A,
    key: string,
    view: ExposedView<C, A, View>,
    options?: WatchOptions<NoInfer<ValueOf<A, View>>, ExposedInputs<C, A>, Predicted> & Abortable
  ) => ViewStore<ValueOf<A, View>>
  /** Returns the functions that start, follow and cancel the job with this key. It sends nothing by itself. */
  readonly job: <J extends C["jobs"][number]>(job: J, key: string) => JobHandle<J>
  /**
   * Subscribes to a key. Delivers `Subscribed` each time the subscription goes live, then each event once and in order,
   * with a `Gap` wherever events were lost.
   */
  readonly subscribe: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: SubscribeOptions<Topic.PresenceInput<T>> & Abortable
  ) => AsyncIterable<Delivery<Topic.Event<T>, Topic.Presence<T>>>
  /** Fetches the events that the server still holds for a key, oldest first, or one page of them. */
  readonly history: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: CallOptions & Abortable & HistoryOptions
  ) => Promise<History<Topic.Event<T>>>
  /**
   * Sets this client's presence on a key that it subscribes to, and restores it after a reconnect. The value lasts as
   * long as the latest subscriber that passed `presence`. If none did, it lasts as long as the key has a subscriber.
   */
  readonly track: <T extends C["topics"][number]>(topic: T, key: string, value: Topic.PresenceInput<T>) => Promise<void>
  /** Ends this client's presence on a key, whoever set it, and keeps its subscriptions. */
  readonly untrack: (topic: C["topics"][number], key: string) => Promise<void>
  /** Whether the client is connected, and if not, why. */
  readonly status: Watchable<Status>
  /** The id of the current connection. It is also this client's member id in `Presence`. */
  readonly connectionId: string | undefined
  /** Connects now, replacing any current connection. It also restarts a client whose sign-in was refused. */
  readonly reconnect: () => void
  /** Closes the client permanently. Its calls and subscriptions throw, and its stores fail. */
  readonly close: () => void
}

/** Returns a client at once, and connects in the background. Calls wait for the connection. */
export const make = <C extends Contract.Any>(contract: C, options: ClientOptions): PromiseClient<C> => {
  const members = promiseMembers(contract, options)
  const core = coreOf(members)
  const watch = (actor: Actor.Any, key: string, view: string, options?: StoreOptions & Abortable) =>
    toStore(() => openStore(core, actor, key, view, options), options)
  const job = jobMembers(core, toPromise, toIterable, toStore)
  const client = Object.assign(members, { watch, job }, disposes(members.close))
  return client as Record<keyof PromiseClient<C>, unknown> as PromiseClient<C>
}

const toStore = (open: () => ClosableStore<unknown>, options: Abortable = {}) => {
  const store = open()
  const { get, subscribe, close } = store
  const { signal } = options
  signal?.addEventListener("abort", close)
  store.onEnd(() => signal?.removeEventListener("abort", close))
  if (signal?.aborted) close()
  return { get, subscribe, close, ...disposes(close), ...toIterable(() => new LatestValue(store), options) }
}
