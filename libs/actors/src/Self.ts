// The public types that a handler works with: its `self`, and the functions that send messages to actors.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Actor, Call, Topic } from "weft"
import type { ActorError } from "./errors.ts"

/** Settings of one message to an actor of type `A`. */
export interface MessageOptions<A extends Actor.Any = Actor.Any> {
  /** For ten minutes, the same message with the same id and `caller.id` gets the first reply again, and changes nothing. */
  readonly once?: string | undefined
  /** The user that the handler sees as `self.caller`: an id, and the fields that the actor declares. */
  readonly caller?: Actor.Caller<A> | undefined
}

/**
 * An actor's messages as functions that wait for the reply. Interrupting one withdraws it, unless its turn has begun.
 */
export type Asks<A extends Actor.Any, R = never> = {
  readonly [Name in keyof A["messages"]]: (
    input: Call.Input<A["messages"][Name]>,
    options?: MessageOptions<A>
  ) => Effect.Effect<Call.Output<A["messages"][Name]>, Call.Error<A["messages"][Name]> | ActorError, R>
}

/** An actor's messages as functions that wait for no reply. A turn that fails is logged. */
export type Tells<A extends Actor.Any, E = never, R = never> = {
  readonly [Name in keyof A["messages"]]: (input: Call.Input<A["messages"][Name]>) => Effect.Effect<void, E, R>
}

/**
 * An actor during one turn. All that it sets, publishes, tells and schedules is committed together when the handler
 * succeeds, and otherwise not at all. A value that its schema refuses, or that exceeds a limit, is a defect.
 */
export interface Self<A extends Actor.Any, State, Resources = unknown> {
  /** Which actor of its type this is. */
  readonly key: string
  /** The signed-in user who sent the message, if any: an id, and the fields that the actor declares as `caller`. */
  readonly caller: Actor.Caller<A> | undefined
  /** The state, including this turn's changes. Change it only through `set`. */
  readonly state: State
  /** What `wake` returned. */
  readonly resources: Resources
  /** When each alarm is due, in milliseconds since 1970. */
  readonly alarms: ReadonlyMap<string, number>
  /** Replaces the state. */
  readonly set: (state: State) => Effect.Effect<void>
  /**
   * Removes the state, the alarms and the entries of all collections. Publishes and tells still go out, and the next
   * message finds the initial state.
   */
  readonly delete: Effect.Effect<void>
  /** Publishes an event. Events go out after the commit, in order. */
  readonly publish: <E>(topic: Topic.Topic<string, E, unknown>, key: string, value: NoInfer<E>) => Effect.Effect<void>
  /** Sends a message after the commit. Messages keep their order, and each is retried until it has had its turn. */
  readonly tell: <Other extends Actor.Any>(actor: Other, key: string) => Tells<Other>
  /** Sends a message at once and waits for the reply. What the other actor does is kept even if this turn fails. */
  readonly ask: <Other extends Actor.Any>(actor: Other, key: string) => Asks<Other>
  /** Schedules a message to this actor, after a delay or at a date. It replaces any alarm with the same name. */
  readonly setAlarm: (name: string, when: Duration.Input | Date) => Tells<A>
  /** Removes the alarm of that name, if there is one. */
  readonly cancelAlarm: (name: string) => Effect.Effect<void>
}
