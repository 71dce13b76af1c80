// The types of what a server writes to implement a contract: its handlers and access rules.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Actor, Call, Contract, Topic } from "weft"
import type { Inferred, Inferring } from "#contract"
import type { HubOrActorError } from "./HubOrActorError.ts"
import type { ContractLimits } from "./limits.ts"
import type { Hooks } from "./middleware.ts"
import type { SignInOptions } from "./signIn.ts"

/** What every transport tells handlers about their caller. */
export interface BaseContext {
  readonly connectionId: string
}

/** A handler for each call of a contract. It may use `Scope`, which closes when the call ends. */
export type Handlers<C extends Contract.Any, Context> = {
  readonly [Name in keyof C["calls"]]: (
    input: Call.Input<C["calls"][Name]>,
    context: Context
  ) => C["calls"][Name] extends { readonly _tag: "StreamCall" }
    ? | Stream.Stream<Call.Output<C["calls"][Name]>, Call.Error<C["calls"][Name]> | HubOrActorError, unknown>
      | AsyncIterable<Call.Output<C["calls"][Name]>>
      | PromiseLike<AsyncIterable<Call.Output<C["calls"][Name]>>>
    : | Effect.Effect<Call.Output<C["calls"][Name]>, Call.Error<C["calls"][Name]> | HubOrActorError, unknown>
      | PromiseLike<Call.Output<C["calls"][Name]>>
}

/** What a rule returns: a value, or an Effect or a promise of one. */
type Answer<A> = A | Effect.Effect<A, never, unknown> | PromiseLike<A>

/** Who may use a key: anyone who can connect and sign in, or only those for whom `authorize` returns true. */
export type AccessRule<Context, Presence, Input = Presence> =
  | "public"
  | {
      readonly authorize: "public" | ((key: string, context: Context) => Answer<boolean>)
      /** Returns the presence value that other members see, in place of the one that the client sent. */
      readonly presence?: ((value: Input, context: Context & { readonly key: string }) => Answer<Presence>) &
        ([Presence] extends [never] ? never : unknown)
      /** Gives each member of this route a `userId`, which the key's subscribers see. It needs `authenticate`. */
      readonly showUserId?: [Presence] extends [never] ? never : boolean
    }

/** The rule of a topic with a `presenceInput`. It must turn what a client sends into what others see. */
interface RuleWithPresenceFunction {
  /** Returns the presence value that other members see. */
  readonly presence: unknown
}

// This is apart from the rule's functions. Inside a conditional type, they would be typed before the user is inferred.
type PresenceFunctionIfNeeded<T> = [T] extends [{ readonly presenceInput: object }] ? RuleWithPresenceFunction : unknown

type TopicNamed<C extends Contract.Any, Name> = Extract<C["topics"][number], { readonly name: Name }>

/** An access rule for each topic of a contract. */
export type AccessRules<C extends Contract.Any, Context> = {
  readonly [Name in TopicName<C>]: AccessRule<
    Context,
    Topic.Presence<TopicNamed<C, Name>>,
    Topic.PresenceInput<TopicNamed<C, Name>>
  > &
    PresenceFunctionIfNeeded<TopicNamed<C, Name>>
}

/** Names a group of viewers who see the same part of a view. */
export type Audience = string | number | boolean | null

/** Shows each viewer only a part of a view. Viewers of one audience share one value, one diff and one encoding. */
export interface ViewRule<Context, Value, Viewers = Audience> {
  /** Returns the viewer's audience, such as a role or an id. It runs again when the viewer's token is renewed. */
  readonly audience: (context: Omit<Context, "signal">) => Inferring<Viewers, Audience>
  /**
   * Returns what that audience may see. It must be pure. Unless its second parameter is given a type, that is the type
   * of the route's first audience.
   */
  readonly narrow: Narrow<Value, Viewers>
}

// The compiler cannot infer a type for each view, so `Viewers` is that of the first `audience` which it reads. That types
// the parameters of every `narrow`. Another view's may be of another type, so `CheckedViews` has the last word.
type Narrow<Value, Viewers> =
  | { narrow(value: Value, audience: Viewers): Value }["narrow"]
  | ([Audience] extends [Viewers] ? never : object)

/** Who may send an actor its exposed messages and watch its exposed views, and how much of each view they see. */
export type ActorRule<Context, Exposed extends Actor.Exposed, Viewers = Audience> =
  | (NeedsCaller<Context, Exposed["actor"]> extends true ? never : "public")
  | ({
      /** Runs for every message, for every watch, and for every watch again when a token is renewed. */
      readonly authorize: "public" | ((key: string, context: Context & Asked<Exposed>) => Answer<boolean>)
      /** Narrows views. One that is left out here is shown whole to everyone whom `authorize` allows. */
      readonly views?: {
        readonly [Name in Exposed["views"][number] | (string & {})]?: ViewRule<
          Context,
          ViewValue<Exposed, Name>,
          Viewers
        >
      }
      /** Returns the fields that the actor's handlers find in `self.caller`. Runs for every message that is allowed. */
      readonly caller?: (context: Context & { readonly key: string }) => Answer<CallerValue<Exposed["actor"]>>
      /** Only topics have presence. */
      readonly presence?: never
      /** Only topics have members. */
      readonly showUserId?: never
    } & CallerRuleIfNeeded<Context, Exposed["actor"]>)

// The first branch is never taken. The compiler reads a rule before it knows the actor, and would otherwise widen a
// literal such as "editor" to a string.
type CallerValue<A extends Actor.Any> = [A] extends [never] ? Literals : Actor.CallerFields<A>

type Literals = "" | 0 | boolean | ReadonlyArray<Literals> | { readonly [field: string]: Literals }

// This is apart from the rule's functions. Inside a conditional type, they would be typed before the user is inferred.
type CallerRuleIfNeeded<Context, A extends Actor.Any> =
  NeedsCaller<Context, A> extends true
    ? { readonly caller: unknown }
    : { readonly caller?: { readonly "needs a caller schema in Actor.make, and authenticate": true } }

type NeedsCaller<Context, A extends Actor.Any> = [keyof Actor.CallerFields<A>] extends [never]
  ? false
  : "userId" extends keyof Context
    ? true
    : false

// A wrong name stands for any of the actor's views. That types its rule's parameters, and `CheckedViews` refuses it.
type ViewValue<Exposed extends Actor.Exposed, Name> = Actor.View<
  Exposed["actor"],
  Name extends keyof Exposed["actor"]["views"] ? Name : keyof Exposed["actor"]["views"]
>

/**
 * Checks each `narrow` against its own `audience`, and refuses the rule of a view that is not exposed. The compiler's own
 * check for unknown properties cannot, because `Rules` is inferred with them.
 */
type CheckedViews<C extends Contract.Any, Rules> = {
  readonly [Name in keyof Rules]: Rules[Name] extends { readonly views: infer Views }
    ? {
        readonly views: {
          readonly [View in keyof Views]: string extends View
            ? unknown
            : View extends ExposedActor<C, Name>["views"][number]
              ? NarrowFor<Views[View], ViewValue<ExposedActor<C, Name>, View>>
              : { readonly "is not exposed": View }
        }
      }
    : unknown
}

type NarrowFor<Rule, Value> = Rule extends { readonly audience: (context: never) => infer Own extends Audience }
  ? { readonly narrow: (value: Value, audience: Own) => Value }
  : unknown

// This is an alias because it is not exported. The compiler can spell out an alias in a user's declaration file, but
// would have to name an interface.
/** What a request asks of an actor. Exactly one of the two members is set. */
type Asked<Exposed extends Actor.Exposed> = {
  /** The message that is being sent. */
  readonly message: Exposed["messages"][number] | undefined
  /** The view that is being watched. */
  readonly view: Exposed["views"][number] | undefined
}

/** An access rule for each actor of a contract. */
export type ActorRules<C extends Contract.Any, Context, Viewers = Audience> = {
  readonly [Name in ActorName<C>]: ActorRule<Context, ExposedActor<C, Name>, Viewers>
}

type ExposedActor<C extends Contract.Any, Name> = Extract<
  C["actors"][number],
  { readonly actor: { readonly name: Name } }
>

/**
 * Who may start, follow and cancel a job. `"starter"` lets any user start one, and only that user follow or cancel it.
 * It needs `authenticate`.
 */
export type JobRule<Context> =
  | "public"
  | "starter"
  | {
      /** Runs before any answer about a key, and for every follow again when a token is renewed. */
      readonly authorize: "public" | "starter" | ((key: string, context: Context & AskedOfJob) => Answer<boolean>)
      /** A further condition for a start, once `authorize` has allowed it. */
      readonly mayStart?: (key: string, context: Context) => Answer<boolean>
    }

/** What a request asks of a job. */
interface AskedOfJob {
  /** What the client wants to do. */
  readonly action: "start" | "follow" | "cancel"
  /** The job that has this key, if there is one. */
  readonly job:
    | {
        /** Who started it. Undefined if that was an anonymous client, or server code that named no user. */
        readonly userId: string | undefined
      }
    | undefined
}

/** An access rule for each job of a contract. */
export type JobRules<C extends Contract.Any, Context> = { readonly [Name in JobName<C>]: JobRule<Context> }

/** The names of a contract's jobs. */
export type JobName<C extends Contract.Any> = C["jobs"][number]["name"]

/** The names of a contract's actors. */
export type ActorName<C extends Contract.Any> = C["actors"][number]["actor"]["name"]

/** The names of a contract's topics. */
export type TopicName<C extends Contract.Any> = C["topics"][number]["name"]

/**
 * The handlers, rules and limits of a route. `calls`, `topics`, `actors` and `jobs` may be left out only if the
 * contract has none.
 *
 * `Context` is used here, and not in a constraint on `Calls`, because only then does the compiler infer the user from
 * `authenticate` before it types a handler.
 */
export type Implementation<
  C extends Contract.Any,
  Context,
  Calls,
  Topics,
  Rules,
  Viewers = Audience,
  OfJobs = unknown
> = ContractLimits &
  ([keyof C["calls"]] extends [never] ? unknown : { readonly calls: unknown }) &
  ([TopicName<C>] extends [never] ? unknown : { readonly topics: unknown }) &
  ([ActorName<C>] extends [never] ? unknown : { readonly actors: unknown }) &
  ([JobName<C>] extends [never] ? unknown : { readonly jobs: unknown }) & {
    readonly calls?: Handlers<C, Context> & Inferring<Calls>
    readonly topics?: Topics & AccessRules<C, Context>
    readonly actors?: Rules & ActorRules<C, Context, Viewers> & CheckedViews<C, Inferred<Rules>>
    readonly jobs?: OfJobs & JobRules<C, Context>
    /**
     * Lets any client that may make calls fetch the contract as an AsyncAPI document, with `rpc.discover`. Off by
     * default.
     */
    readonly discover?: boolean
    /**
     * Turns away clients whose contract has a lower `version`, and they stop as outdated. A client that names no
     * version counts as 0. Default 0.
     */
    readonly minVersion?: number | undefined
    /**
     * With false, a connection's topic requests and actor messages do not wait for its calls, nor its calls for them.
     * Default true: all requests start in the order sent.
     */
    readonly waitForCalls?: boolean | undefined
    /** How long an `authorize` or `presence` rule may take before it is interrupted. Default 30 seconds. */
    readonly ruleTimeout?: Duration.Input | undefined
    /** How long a call's handler may take before it is interrupted. It does not limit stream calls. Default none. */
    readonly callTimeout?: Duration.Input | undefined
    /** The timeouts of single calls, by name, in place of `callTimeout`. A stream call may have one too. */
    readonly callTimeouts?: { readonly [Name in keyof C["calls"]]?: Duration.Input | undefined } | undefined
  }

/**
 * An `Implementation` and its sign-in options as the dispatcher reads them, without the types of a particular contract.
 */
export type RouteOptions = Omit<Implementation<Contract.Any, never, unknown, unknown, unknown>, MemberKind> &
  SignInOptions<never, unknown, unknown> &
  Hooks<Contract.Any, never, unknown, unknown> & { readonly [Name in MemberKind]?: object }

type MemberKind = "calls" | "topics" | "actors" | "jobs"
