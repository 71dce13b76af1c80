// The public types of what a route runs around its handlers: middleware, rate limits and `onConnect`.
import type * as Effect from "effect/Effect"
import type { Actor, Call, Contract, Job, Topic } from "weft"
import type { HubOrActorError } from "./HubOrActorError.ts"
import type { RequestDenied } from "./RequestDenied.ts"

/** What a client asks for. Comparing `method` with a name gives `input` that method's type. */
export type RequestDetails<C extends Contract.Any> =
  | CallDetails<C["calls"]>
  | ActorDetails<C["actors"][number]>
  | TopicDetails<C["topics"][number]>
  | JobDetails<C["jobs"][number]>

interface Details<Kind, Method, Key, Input> {
  /** The kind of request. */
  readonly kind: Kind
  /** The name of a call or a topic, or one such as `"Board.Move"` for an actor's message or view, or `"Summary.start"`. */
  readonly method: Method
  /** The key of the topic, actor or job. A call has none. */
  readonly key: Key
  /** The decoded input of a call, a message or a job's start, or the presence value that a client tracks. */
  readonly input: Input
}

type CallDetails<Calls extends Record<string, Call.Any>> = {
  [Name in keyof Calls & string]: Details<
    { Call: "call"; StreamCall: "stream" }[Calls[Name]["_tag"]],
    Name,
    undefined,
    Call.Input<Calls[Name]>
  >
}[keyof Calls & string]

type ActorDetails<Exposed> =
  Exposed extends Actor.Exposed<infer A, infer Names, infer Views>
    ? | { [Name in Names]: Details<"message", `${A["name"]}.${Name}`, string, Call.Input<A["messages"][Name]>> }[Names]
      | { [View in Views]: Details<"watch", `${A["name"]}.${View}`, string, undefined> }[Views]
    : never

type TopicDetails<T> = T extends Topic.Any
  ? | Details<"subscribe" | "history", T["name"], string, undefined>
    | Details<"track", T["name"], string, Topic.PresenceInput<T>>
  : never

type JobDetails<J> = J extends Job.Any
  ? | Details<"job", `${J["name"]}.start`, string, Job.Input<J>>
    | Details<"job", `${J["name"]}.${"follow" | "cancel"}`, string, undefined>
  : never

/** Stands for the services that the rest of a request needs, in the type of a middleware's `next`. */
export interface NextServices {
  /** Only a mark for the compiler. No value has this type. */
  readonly _tag: "NextServices"
}

/** Runs around a request. `next` is the rest of it: later middleware, then its rule or handler. */
export type Middleware<Request, Provides, Needs> = <Result, Failure, R extends NextServices>(
  request: Request,
  next: Effect.Effect<Result, Failure, R>
) => Effect.Effect<Result, Failure | Refusal, Exclude<R, Provides> | Needs>

type Refusal = RequestDenied | HubOrActorError

// A function that is written in the list is typed as a generic one, so that its result shows which services it provides.
// A wrapper such as `Effect.fn` cannot return a generic function, so it is given one case of that type. `Unwrapped` is
// never inferred, which makes it never inside a wrapper. The finished list is checked against the same case.
type ListedMiddleware<Request, Use, Unwrapped> =
  | (<Result, Failure, R extends NextServices>(
      request: Request,
      next: [Unwrapped] extends [never] ? OpaqueNext : Effect.Effect<Result, Failure, R>
    ) => [Unwrapped] extends [never] ? OpaqueOutcome : Effect.Effect<Result, Failure | Refusal, unknown>)
  | (unknown extends Use
      ? never
      : [Use] extends [never]
        ? never
        : (request: Request, next: OpaqueNext) => OpaqueOutcome)

type OpaqueNext = Effect.Effect<ResultOfNext, FailureOfNext, NextServices>
type OpaqueOutcome = Effect.Effect<ResultOfNext, FailureOfNext | Refusal, unknown>

declare const opaque: unique symbol

/** What `next` succeeds with. A middleware has no other way to get one, so it cannot forget to run `next`. */
interface ResultOfNext {
  readonly [opaque]: "result"
}

/** What `next` fails with. */
interface FailureOfNext {
  readonly [opaque]: "failure"
}

/** Limits the rate of requests that have the same key, across all connections to a route on one node. */
export interface RateLimit<Request> {
  /** Returns the key that a request counts under, such as its user's id. Undefined exempts the request. */
  readonly by: (request: Request) => string | number | undefined
  /** How many requests each key may make in a second, on average. */
  readonly perSecond: number
  /** How many requests each key may make at once. By default twice `perSecond`. */
  readonly burst?: number | undefined
}

/** What a route runs around its connections and their requests. */
export interface Hooks<C extends Contract.Any, Context, Use, RConnect, Unwrapped = true> {
  /**
   * Runs once for each connection, after sign-in and before any request starts. An Effect's `Scope` closes, and `signal`
   * aborts, when the connection ends.
   */
  readonly onConnect?:
    | ((context: Context) => Effect.Effect<unknown, unknown, RConnect> | PromiseLike<unknown> | void)
    | undefined
  /** Middleware, outermost first. Each runs around every request that `rateLimit` has let through. */
  readonly use?: (Use & ReadonlyArray<ListedMiddleware<Context & RequestDetails<C>, Use, Unwrapped>>) | undefined
  /** One rate limit or several. A request that is over one is refused, and told how long to wait. */
  readonly rateLimit?:
    | RateLimit<Context & RequestDetails<C>>
    | ReadonlyArray<RateLimit<Context & RequestDetails<C>>>
    | undefined
}
