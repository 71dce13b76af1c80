// The public functions that run actors, send them messages and watch them. To see how a message is handled, read
// `internal/Host.ts`, then `internal/mailbox/Activation.ts`, then `internal/turn/takeTurn.ts`.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Record from "effect/Record"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Actor, Call } from "weft"
import type { Hub } from "weft/hub"
import { type AnythingIfDefault, type Codec, type FirstReading, type Hint, type Inferred, viewCodec } from "#contract"
import { currentTraceparent } from "#runtime"
import type { WithCollections } from "./Collection.ts"
import { type ActorError, ActorUnavailable, type MessageRefused, type StoreError } from "./errors.ts"
import { asksOf, encodeInput } from "./internal/asks/asks.ts"
import { Behavior } from "./internal/definition/Behavior.ts"
import type { Definition, Limits, Versions } from "./internal/definition/Definition.ts"
import { dryRunLayer } from "./internal/dryRun/dryRunLayer.ts"
import type { DryRunProblem, DryRunReport } from "./internal/dryRun/Report.ts"
import type { Host } from "./internal/Host.ts"
import { inspect as inspectOn } from "./internal/inspect/inspect.ts"
import type { Inspection } from "./internal/inspect/Inspection.ts"
import { listActors, type ListOptions } from "./internal/listActors.ts"
import { type Hosted, hostOf, runHost } from "./internal/Registry.ts"
import type { ActorStore } from "./internal/store/Store.ts"
import { currentClient, senderOf, turnAnnotations } from "./internal/turn/sender.ts"
import { watchStream } from "./internal/views/watchStream.ts"
import type { Asks, Self, Tells } from "./Self.ts"

export type { Definition, DryRunProblem, DryRunReport, Hosted, Inspection, Limits, ListOptions, Versions }

// The `self` of a handler. It has `collections` only if the definition declares some.
type SelfOf<A extends Actor.Any, State, Resources, Entries> = [keyof Entries] extends [never]
  ? Self<A, State, Resources>
  : Self<A, State, Resources> & WithCollections<Entries>

/** A handler for each message. It may use a `Scope`, which closes before the commit, and may fail as its asks do. */
export type Handlers<A extends Actor.Any, State, Resources = unknown, Entries = {}> = {
  readonly [Name in keyof A["messages"]]: (
    input: Call.Input<A["messages"][Name]>,
    // `Resources` and `Entries` are never while `wake` or `collections` is missing or not yet inferred. That would
    // leave an Effect.fn's parameters untyped.
    self: SelfOf<A, State, [Resources] extends [never] ? unknown : Resources, [Entries] extends [never] ? {} : Entries>
  ) => Effect.Effect<Call.Output<A["messages"][Name]>, Call.Error<A["messages"][Name]> | ActorError, unknown>
}

// The services that the handlers need. After a mistake in a handler, the compiler takes `On` to be the constraint,
// whose services are unknown. This is then never, so that the user sees no second, confusing error about missing
// services.
type Needs<On, Constraint> = Constraint extends On
  ? never
  : {
      [Name in keyof On]: On[Name] extends (...args: never) => Effect.Effect<unknown, unknown, infer R> ? R : never
    }[keyof On]

// The `views` of a definition, given the actor's codecs. They may be left out only if the actor declares none.
type ViewFunctions<Codecs, State> = ([keyof Codecs] extends [never] ? unknown : { readonly views: unknown }) & {
  /** A pure function for each of the actor's views. It must not change the state, which is frozen. */
  readonly views?: {
    readonly [Name in keyof Codecs]: (state: State) => Codecs[Name] extends Codec<infer Value> ? Value : never
  }
}

// The compiler reads a definition from top to bottom, and settles `Resources` at the first handler that takes `self`.
type WakeNotInferred =
  "For self.resources, write wake above on. If it is wrapped, as by Effect.fn, assign it to a constant first."

// The service that a layer gives to its own handlers. A name that is not a literal would match every other type too.
type OwnHost<Name extends string> = string extends Name ? never : Hosted<Name>

/**
 * Runs the actors of one type. When it closes, running turns get five seconds to commit. It can fail only if it
 * declares collections, and the store cannot keep them.
 */
export const layer = <
  A extends Actor.Any,
  State,
  Resources = Hint<WakeNotInferred>,
  R = never,
  On = unknown,
  Views = {},
  Entries = {},
  Keys extends PropertyKey = never,
  Whole = never
>(
  // The views are inferred on their own, so that a function that is generic in `A` need not give any.
  actor: A & { readonly views: Views },
  // `Handlers` is intersected with `On` instead of constraining it. Only then does the compiler infer an inline `wake`
  // before it types `self`.
  definition:
    | FirstReading<Keys, Whole>
    | (Definition<
        State,
        On & Handlers<A, State, Resources, Inferred<Entries>>,
        AnythingIfDefault<Resources, Hint<WakeNotInferred>>,
        R,
        Entries,
        keyof Inferred<A>["messages"]
      > &
        ViewFunctions<Inferred<Views>, Inferred<State>>)
): Layer.Layer<
  Hosted<A["name"]>,
  [keyof Entries] extends [never] ? never : StoreError,
  | ActorStore
  | Hub.Hub
  | Exclude<
      Exclude<Inferred<R> | Needs<On, Handlers<A, State, Resources, Inferred<Entries>>>, Scope.Scope>,
      OwnHost<A["name"]>
    >
> => {
  const behavior = new Behavior(actor, definition as Definition<unknown, object, unknown, unknown>)
  // The compiler cannot tell that this fails only if there are collections.
  const host = runHost(behavior) as Effect.Effect<Host, never, ActorStore | Hub.Hub | Scope.Scope>
  return Layer.effect(hostOf<A["name"]>(actor.name), host)
}

/** One actor's messages, as functions that wait for its reply: `Actors.ask(Room, "lobby").Post(draft)`. */
export const ask = <A extends Actor.Any>(actor: A, key: string): Asks<A, Hosted<A["name"]>> =>
  asksOf(actor, key, (context) => Context.getUnsafe(context, hostOf(actor.name)), undefined)

/**
 * One actor's messages, as functions that succeed once the message is in the mailbox. Until its turn commits, it is
 * only in memory and can be lost. To be sure that it arrives, use `ask`, or `self.tell` within a turn.
 */
export const tell = <A extends Actor.Any>(
  actor: A,
  key: string
): Tells<A, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  Record.map(
    actor.messages,
    (call, name) => (value: unknown) =>
      Effect.withFiber((fiber) => {
        const host = Context.getUnsafe(fiber.context, hostOf(actor.name))
        const input = encodeInput(name, call, value)
        const message = { name, input, onBehalfOf: currentClient(fiber), traceparent: currentTraceparent(fiber) }
        const posted = host.post(key, message, (outcome) => {
          // A `TurnFailed` has been logged already.
          if (outcome._tag === "Replied" || outcome._tag === "TurnFailed") return
          const cause = Cause.fail(outcome._tag === "Declared" ? outcome.error : outcome)
          const turn = turnAnnotations({ message: name, caller: senderOf(message, undefined) })
          host.log("Warn", "A tell failed.", key, cause, turn)
        })
        return typeof posted === "function" ? Effect.void : Effect.fail(posted)
      })
  ) as Tells<A, ActorUnavailable | MessageRefused, Hosted<A["name"]>>

/**
 * Returns a page of the keys of stored actors, ordered by code point. It wakes none of them. An actor is stored from
 * the first time that it sets its state or an entry, until it calls `self.delete`.
 */
export const list = <A extends Actor.Any>(
  actor: A,
  options: ListOptions = {}
): Effect.Effect<Array<string>, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  hostOf<A["name"]>(actor.name).use((host) => listActors(host.environment, options))

/**
 * Reads all that is stored for a layer's actors and jobs, and reports what their code could not read or would lose
 * fields of. It changes nothing: no stored actor wakes, and messages sent while the layer is built go to an empty store.
 */
export const dryRun = <A, E, R>(
  layer: Layer.Layer<A, E, R>,
  options: {
    /** How many problems the report lists. All are counted. Default 1,000. */
    readonly maxProblems?: number | undefined
  } = {}
): Effect.Effect<DryRunReport, E | StoreError, R> => dryRunLayer(layer, options.maxProblems ?? 1000)

/**
 * Says what an actor is doing and what is stored of it, from any node. It neither joins the mailbox nor wakes the actor,
 * and answers within two seconds. No route's rules apply, so show the result only to operators.
 */
export const inspect = <A extends Actor.Any>(
  actor: A,
  key: string
): Effect.Effect<Inspection, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  hostOf<A["name"]>(actor.name).use((host) => inspectOn(host, key))

/**
 * Emits a view's value, and then its latest value after each change. It never wakes the actor, and no route's rules or
 * `narrow` apply. It can fail only before the first value, and waits through later outages. A view that throws is a
 * defect. It ends when the actor's layer closes.
 */
export const watch = <A extends Actor.Any, Name extends keyof A["views"] & string>(
  actor: A,
  key: string,
  view: Name
): Stream.Stream<Actor.View<A, Name>, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  Stream.map(snapshots(actor, key, view), ({ value }) => value)

/** A view's value now, with its revision. Render it on the server, and give it to the client's `watch` as `initial`. */
export const snapshot = <A extends Actor.Any, Name extends keyof A["views"] & string>(
  actor: A,
  key: string,
  view: Name
): Effect.Effect<Actor.Snapshot<Actor.View<A, Name>>, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  Effect.flatMap(Stream.runHead(snapshots(actor, key, view)), (first) =>
    Option.isSome(first)
      ? Effect.succeed({ ...first.value })
      : Effect.fail(new ActorUnavailable({ actor: actor.name, reason: "stopping", retryAfterMillis: 250 }))
  )

const snapshots = <A extends Actor.Any, Name extends keyof A["views"] & string>(actor: A, key: string, view: Name) =>
  Stream.unwrap(
    hostOf<A["name"]>(actor.name).useSync((host) =>
      watchStream(host.replicas, key, view, viewCodec(host.environment.behavior.actor, view))
    )
  ) as Stream.Stream<Actor.Snapshot<Actor.View<A, Name>>, ActorUnavailable | MessageRefused, Hosted<A["name"]>>
