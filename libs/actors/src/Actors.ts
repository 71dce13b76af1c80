// The public functions that run actors and send them messages. To see how a message is handled, read
// `internal/Host.ts`, then `internal/mailbox/Activation.ts`, then `internal/turn/takeTurn.ts`.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Record from "effect/Record"
import type * as Scope from "effect/Scope"
import type { Actor, Call } from "weft"
import type { Hub } from "weft/hub"
import type { Inferred } from "#contract"
import { currentTraceparent } from "#runtime"
import type { ActorError, ActorUnavailable, MessageRefused } from "./errors.ts"
import { asksOf, encodeInput } from "./internal/asks/asks.ts"
import { Behavior } from "./internal/definition/Behavior.ts"
import type { Definition, Limits } from "./internal/definition/Definition.ts"
import { type Hosted, hostOf, runHost } from "./internal/Registry.ts"
import type { ActorStore } from "./internal/store/Store.ts"
import type { Asks, Self, Tells } from "./Self.ts"

export type { Definition, Hosted, Limits }

/** A handler for each message. It may use a `Scope`, which closes before the commit, and may fail as its asks do. */
export type Handlers<A extends Actor.Any, State, Resources = unknown> = {
  readonly [Name in keyof A["messages"]]: (
    input: Call.Input<A["messages"][Name]>,
    // `Resources` is never while `wake` is missing or not yet inferred. That would leave an Effect.fn's parameters
    // untyped.
    self: Self<A, State, [Resources] extends [never] ? unknown : Resources>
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

/** Runs the actors of one type. When it closes, running turns get five seconds to commit. */
export const layer = <A extends Actor.Any, State, Resources = unknown, R = never, On = unknown>(
  actor: A,
  // `Handlers` is intersected with `On` instead of constraining it. Only then does the compiler infer an inline `wake`
  // before it types `self`.
  definition: Definition<State, On & Handlers<A, State, Resources>, Resources, R>
): Layer.Layer<
  Hosted<A["name"]>,
  never,
  ActorStore | Hub.Hub | Exclude<Inferred<R> | Needs<On, Handlers<A, State, Resources>>, Scope.Scope>
> => {
  const behavior = new Behavior(actor, definition as Definition<unknown, object, unknown, unknown>)
  return Layer.effect(hostOf<A["name"]>(actor.name), runHost(behavior))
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
        const message = { name, input: encodeInput(name, call, value), traceparent: currentTraceparent(fiber) }
        const posted = host.post(key, message, (outcome) => {
          // A `TurnFailed` has been logged already.
          if (outcome._tag === "Replied" || outcome._tag === "TurnFailed") return
          host.log("Warn", "A tell failed.", key, Cause.fail(outcome._tag === "Declared" ? outcome.error : outcome))
        })
        return typeof posted === "function" ? Effect.void : Effect.fail(posted)
      })
  ) as Tells<A, ActorUnavailable | MessageRefused, Hosted<A["name"]>>
