// The clients with which server code calls a route as a given user. They are the ordinary typed client, on a connection
// in memory for each request.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Actor, Call, Contract, History, HistoryOptions, Job, Topic } from "weft"
import type { AskOptions, CallOptions, ClientError, FollowOptions, PromiseClient } from "weft/client"
import {
  type Destination,
  environmentOf,
  type ExposedNames,
  type ExposedView,
  shortConnectionMembers,
  toEffect,
  toIterable,
  toPromise,
  toStream,
  type ValueOf
} from "#client"
import { type Identity, trustIdentity } from "#dispatch"
import type * as Route from "../Route.ts"
import { ContractKey } from "./route/Endpoint.ts"
import { Server } from "./service.ts"
import { localTransports } from "./transports/memory/LocalTransport.ts"
import { MemoryChannel } from "./transports/memory/MemoryChannel.ts"

/** What a route sees of a request from server code, besides its user. */
export interface LocalOptions {
  /** Such as `"/rooms/7"` for the route `"/rooms/:id"`. By default the route's path, if it has no parameters. */
  readonly path?: string | undefined
  /** For a route whose `handshake` or handlers read headers. They sign nobody in. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** The address of whoever the request is made for, such as a page's visitor. Default none. */
  readonly remoteAddress?: string | undefined
}

/** Calls a route of the running server as one user. It holds nothing open, so there is nothing to close. */
export interface LocalClient<C extends Contract.Any> {
  /** A function for each call of the contract. Interrupting its Effect or Stream cancels the call. */
  readonly calls: {
    readonly [Name in keyof C["calls"]]: (
      input: Call.Input<C["calls"][Name]>,
      options?: CallOptions
    ) => C["calls"][Name] extends { readonly _tag: "StreamCall" }
      ? Stream.Stream<Call.Output<C["calls"][Name]>, Call.Error<C["calls"][Name]> | ClientError, Server>
      : Effect.Effect<Call.Output<C["calls"][Name]>, Call.Error<C["calls"][Name]> | ClientError, Server>
  }
  /** Returns a function for each exposed message of one actor. */
  readonly actor: <A extends C["actors"][number]["actor"]>(
    actor: A,
    key: string
  ) => {
    readonly [Name in ExposedNames<C, A>]: (
      input: Call.Input<A["messages"][Name]>,
      options?: AskOptions
    ) => Effect.Effect<Call.Output<A["messages"][Name]>, Call.Error<A["messages"][Name]> | ClientError, Server>
  }
  /** Returns the functions that start, follow and cancel one job, under the route's rule. */
  readonly job: <J extends C["jobs"][number]>(
    job: J,
    key: string
  ) => {
    /** Starts the job for this user, and succeeds once that is stored. */
    readonly start: (input: Job.Input<J>, options?: CallOptions) => Effect.Effect<void, ClientError, Server>
    /** Emits each item once and in order, and last the end. */
    readonly follow: (options?: FollowOptions) => Stream.Stream<Job.Update<J>, ClientError, Server>
    /** Ends the job as `cancelled`. */
    readonly cancel: (options?: CallOptions) => Effect.Effect<void, ClientError, Server>
  }
  /** Fetches the events that the server still holds for a key, oldest first, or one page of them. */
  readonly history: <T extends C["topics"][number]>(
    topic: T,
    key: string,
    options?: CallOptions & HistoryOptions
  ) => Effect.Effect<History<Topic.Event<T>>, ClientError, Server>
  /** A view's value now, narrowed for this user. Render it, and give it to the `watch` of that user as `initial`. */
  readonly snapshot: <A extends C["actors"][number]["actor"], View extends string>(
    actor: A,
    key: string,
    view: ExposedView<C, A, View>,
    options?: CallOptions
  ) => Effect.Effect<Actor.Snapshot<ValueOf<A, View>>, ClientError, Server>
}

/** A `LocalClient` with promises and async iterators. */
export interface LocalPromiseClient<C extends Contract.Any> extends Pick<
  PromiseClient.PromiseClient<C>,
  "calls" | "actor" | "history"
> {
  /** Returns the functions that start, follow and cancel one job, under the route's rule. */
  readonly job: <J extends C["jobs"][number]>(job: J, key: string) => Omit<PromiseClient.JobHandle<J>, "watch">
  /** A view's value now, narrowed for this user. Render it, and give it to the `watch` of that user as `initial`. */
  readonly snapshot: <A extends C["actors"][number]["actor"], View extends string>(
    actor: A,
    key: string,
    view: ExposedView<C, A, View>,
    options?: CallOptions & PromiseClient.Abortable
  ) => Promise<Actor.Snapshot<ValueOf<A, View>>>
}

type MaybeIdentity = Identity<unknown> | undefined

export const localClient = (route: Route.Any, identity: MaybeIdentity, options: LocalOptions): unknown => {
  const destination = Server.useSync((server) => destinationOf(server, route, identity, options))
  return shortConnectionMembers(
    contractOf(route),
    (operationTo) => Effect.flatMap(destination, (found) => toEffect(operationTo(found))),
    (open) => Stream.unwrap(Effect.map(destination, (found) => toStream((traceparent) => open(found, traceparent))))
  )
}

export const localPromiseClient = (
  server: Server["Service"],
  route: Route.Any,
  identity: MaybeIdentity,
  options: LocalOptions
): unknown => {
  const contract = contractOf(route)
  const destination = destinationOf(server, route, identity, options)
  return shortConnectionMembers(
    contract,
    (operationTo, abortable) => toPromise(operationTo(destination), abortable),
    (open, abortable) => toIterable(() => open(destination), abortable)
  )
}

const contractOf = (route: Route.Any): Contract.Any => {
  const contract = route[ContractKey]
  if (contract !== undefined) return contract
  throw new TypeError(`${route.path} is a raw route, which needs a WebSocket. Give one from Route.contract.`)
}

const destinationOf = (
  server: Server["Service"],
  route: Route.Any,
  identity: MaybeIdentity,
  options: LocalOptions
): Destination => {
  if (identity !== undefined && typeof identity?.id !== "string") {
    throw new TypeError("clientFor takes what authenticate returns: { id, user }, where id is a string.")
  }
  const local = localTransports.get(server)
  if (local === undefined) throw new TypeError("clientFor needs the Server service that weft made, and not a copy.")
  // Even without an identity this replaces the usual sign-in, so that a token among the headers is never used.
  const signIn = () => (identity === undefined ? Effect.undefined : trustIdentity(identity))
  const accept = local.accepting(route, { ...options, signIn })
  return {
    env: environmentOf(local.context),
    version: contractOf(route).version,
    transport: (_, listener) => {
      const channel = new MemoryChannel(listener)
      accept(channel)
      return channel.socket
    }
  }
}
