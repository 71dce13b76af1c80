import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Record from "effect/Record"
import type * as Scope from "effect/Scope"
import type { Actor, Call } from "weft"
import type { Hub } from "weft/hub"
import type { Inferred, SchemaFor } from "#contract"
import { currentTraceparent } from "#runtime"
import type { ActorError, ActorUnavailable, MessageRefused } from "./errors.ts"
import { asksOf, encodeInput } from "./internal/asks/asks.ts"
import { Behavior } from "./internal/definition/Behavior.ts"
import { Host, type Hosted, hostOf } from "./internal/Host.ts"
import { runtimeOf } from "./internal/Registry.ts"
import type { ActorStore } from "./internal/store/Store.ts"
import type { Asks, Self, Tells } from "./Self.ts"

export type { Hosted }

/** Bounds on each actor of a type. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface Limits {
  /** Messages that wait for their turn. Default 1,024. */
  readonly maxMailboxMessages?: number | undefined
  /** With this many publishes and tells undelivered, no turn starts. Default 1,024. */
  readonly maxOutboxMessages?: number | undefined
  /** The same, by their size. Default 4 MiB. */
  readonly maxOutboxBytes?: number | undefined
  /**
   * The once records of the last ten minutes, each counted as its reply and 128 bytes. Those that weft keeps
   * for tells and for routing have as much room again. Default 64 MiB.
   */
  readonly maxOnceBytes?: number | undefined
  /** The state as JSON. Default 16 MiB. */
  readonly maxStateBytes?: number | undefined
  /** Default 1,024. */
  readonly maxAlarms?: number | undefined
  /** Actors of this type that are awake on one node. Beyond it, idle ones sleep early. Default 250,000. */
  readonly maxAwake?: number | undefined
  /** Default 30 seconds. */
  readonly turnTimeout?: Duration.Input | undefined
  /** How long it stays awake with no message. Default 60 seconds. */
  readonly idleTimeout?: Duration.Input | undefined
}

/** A handler for each message. It may use `Scope`, which closes before the commit, and pass on the failure of an ask. */
export type Handlers<A extends Actor.Any, State, Resources = unknown> = {
  readonly [Name in keyof A["messages"]]: (
    input: Call.Input<A["messages"][Name]>,
    // With no `wake`, or one not yet inferred, it is never, which would leave the parameters of an Effect.fn untyped.
    self: Self<A, State, [Resources] extends [never] ? unknown : Resources>
  ) => Effect.Effect<Call.Output<A["messages"][Name]>, Call.Error<A["messages"][Name]> | ActorError, unknown>
}

/** How the actors of one type behave. */
export interface Definition<State, On, Resources, R> extends Limits {
  /** The schema by which the state is stored and read back. */
  readonly state: SchemaFor<State>
  /** The state of an actor that has none stored. */
  readonly initial: (key: string) => NoInfer<State>
  /** Stored beside the state. Raise it when the schema no longer reads what is stored. Default 1. */
  readonly version?: number | undefined
  /** For each older version, a function from its JSON to that of the next. */
  readonly upgrades?: Readonly<Record<number, (json: never) => unknown>> | undefined
  /**
   * Runs before an actor's first turn, in a scope that closes when it sleeps or restarts. Gives `self.resources`.
   * For that to have its type, write this above `on`. Where it or a handler uses `Effect.fn`, make it a constant first.
   */
  readonly wake?:
    | ((self: { readonly key: string; readonly state: NoInfer<State> }) => Effect.Effect<Resources, never, R>)
    | undefined
  /** A handler for each message. */
  readonly on: On
}

// After a mistake the compiler falls back on the constraint, whose unknown services would cause a second, baffling error.
type Needs<On, Constraint> = Constraint extends On
  ? never
  : {
      [Name in keyof On]: On[Name] extends (...args: never) => Effect.Effect<unknown, unknown, infer R> ? R : never
    }[keyof On]

/** Runs the actors of one type. When it closes, running turns get five seconds to commit. */
export const layer = <A extends Actor.Any, State, Resources = unknown, R = never, On = unknown>(
  actor: A,
  // `Handlers` is no constraint on `On`, because only so does the compiler read an inline `wake` before it types `self`.
  definition: Definition<State, On & Handlers<A, State, Resources>, Resources, R>
): Layer.Layer<
  Hosted<A["name"]>,
  never,
  ActorStore | Hub.Hub | Exclude<Inferred<R> | Needs<On, Handlers<A, State, Resources>>, Scope.Scope>
> => {
  const behavior = new Behavior(actor, definition as Definition<unknown, object, unknown, unknown>)
  const start = Effect.map(Effect.context<ActorStore | Hub.Hub>(), (context) => {
    const runtime = runtimeOf(context)
    if (runtime.hosts.has(actor.name))
      throw new Error(`Two layers run actors named ${actor.name} on one store. Remove or rename one.`)
    const host = new Host(runtime, behavior, context)
    runtime.hosts.set(actor.name, host)
    host.waker.sweep()
    return host
  })
  const stop = (host: Host): Effect.Effect<void> =>
    Effect.map(host.stop, () => {
      host.runtime.hosts.delete(actor.name)
      host.runtime.stopped.add(actor.name)
      host.flushLog()
    })
  return Layer.effect(hostOf<A["name"]>(actor.name), Effect.acquireRelease(start, stop))
}

const hostIn = (context: Context.Context<never>, { name }: Actor.Any): Host => Context.getUnsafe(context, hostOf(name))

/** One actor's messages, as functions that wait for its reply: `Actors.ask(Room, "lobby").Post(draft)`. */
export const ask = <A extends Actor.Any>(actor: A, key: string): Asks<A, Hosted<A["name"]>> =>
  asksOf(actor, key, (context) => hostIn(context, actor), undefined)

/**
 * One actor's messages, as functions that succeed once the message is in the mailbox. Until its turn commits, it is
 * only in memory: to be sure of it, ask, or tell from within a turn.
 */
export const tell = <A extends Actor.Any>(
  actor: A,
  key: string
): Tells<A, ActorUnavailable | MessageRefused, Hosted<A["name"]>> =>
  Record.map(
    actor.messages,
    (call, name) => (value: unknown) =>
      Effect.withFiber((fiber) => {
        const host = hostIn(fiber.context, actor)
        const message = { name, input: encodeInput(name, call, value), traceparent: currentTraceparent(fiber) }
        const posted = host.post(key, message, (outcome) => {
          if (outcome._tag === "Replied" || outcome._tag === "TurnFailed") return
          host.log("Warn", "A tell failed.", key, Cause.fail(outcome._tag === "Declared" ? outcome.error : outcome))
        })
        return typeof posted === "function" ? Effect.void : Effect.fail(posted)
      })
  ) as Tells<A, ActorUnavailable | MessageRefused, Hosted<A["name"]>>
