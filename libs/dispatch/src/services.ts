// Works out which services a contract route needs, from the types of its handlers, rules and middleware.
//
// The objects of handlers and rules are each inferred as a whole, and their services are extracted afterwards. A single
// type parameter for the services would be inferred from the first handler, and would reject the others.
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { Contract } from "weft"
import type { Actors } from "weft/actors"
import type { Hub } from "weft/hub"
import type { Jobs } from "weft/jobs"
import type {
  AccessRules,
  ActorName,
  ActorRules,
  BaseContext,
  Handlers,
  JobName,
  JobRules,
  TopicName
} from "./implementation.ts"
import type { NextServices } from "./middleware.ts"

/** The services that a route needs: those that its functions use, its actors and jobs, and a hub if it has topics. */
export type Services<C extends Contract.Any, Calls, Topics, Rules, Use = [], OfJobs = unknown> =
  | Hosts<ActorName<C>>
  | JobHosts<JobName<C>>
  | Exclude<MemberServices<OfJobs, JobRules<C, BaseContext>>, Scope.Scope>
  | Exclude<MemberServices<Rules, ActorRules<C, BaseContext>>, Scope.Scope>
  | Exclude<Around<Use, MemberServices<Calls, Handlers<C, BaseContext>>>, Scope.Scope>
  | Exclude<MemberServices<Topics, AccessRules<C, BaseContext>>, Scope.Scope>
  | ([TopicName<C>] extends [never] ? never : Hub.Hub)

/** The service that says that an actor of this name is running. */
type Hosts<Name> = Name extends string ? Actors.Hosted<Name> : never

/** The service that says that a job of this name is running. */
type JobHosts<Name> = Name extends string ? Jobs.Hosted<Name> : never

// The services that an object of handlers or rules uses. After a user's mistake, the compiler infers the constraint
// instead of the object. Its services are unknown, and would cause a second, confusing error, so they count as none.
type MemberServices<Members, Constraint> = Constraint extends Members ? never : FunctionServices<Members[keyof Members]>

/** The services that one handler uses, or the functions of one rule. */
type FunctionServices<F> = F extends { readonly authorize: unknown }
  ? FunctionServices<F[keyof F]>
  : F extends (...args: never) => infer Returned
    ? EffectServices<Returned>
    : never

type EffectServices<T> =
  T extends Effect.Effect<unknown, unknown, infer R>
    ? R
    : T extends Stream.Stream<unknown, unknown, infer R>
      ? R
      : never

/** What is needed once the middleware in `Use` has been put around something that needs `R`. */
type Around<Use, R> = Use extends readonly [infer First, ...infer Rest]
  ? OwnServices<First> | NotProvidedBy<First, Around<Rest, R>>
  : // The order and the length of an array that is not a tuple are unknown, so what it provides does not count.
    R | (Use extends ReadonlyArray<infer Each> ? OwnServices<Each> : never)

// When the compiler reads the result of a generic function, it puts each type parameter's constraint in its place. So
// the services of `next` appear as `NextServices`, and the others are the middleware's own. Without that constraint
// they are all lost in `unknown`, and the compiler can only tell whether there are any.
type OwnServices<M> =
  unknown extends FunctionServices<M>
    ? NeedsAtMost<M, never, Scope.Scope> extends true
      ? Scope.Scope
      : "The services of a middleware are unknown. Give it the type Route.Middleware."
    : Exclude<FunctionServices<M>, NextServices>

/** Those of the services `R` that the middleware still needs when its `next` needs them. */
type NotProvidedBy<M, R> = R extends unknown
  ? NeedsAtMost<M, R & NextServices, OwnServices<M>> extends true
    ? never
    : R
  : never

// A type cannot call a generic function, but it can ask whether one fits a signature.
type NeedsAtMost<M, OfNext, Limit> = [M] extends [
  (request: never, next: Effect.Effect<never, never, OfNext>) => Effect.Effect<unknown, unknown, Limit>
]
  ? true
  : false
