// The interface between actors and a cluster. `libs/cluster` implements `Placement`, and calls back through
// `LocalHost`.
import type * as Clock from "effect/Clock"
import type * as Effect from "effect/Effect"
import type { Behavior } from "./definition/Behavior.ts"
import type { Activity, NoActivity } from "./inspect/Inspection.ts"
import type { Message, Outcome, Reply } from "./message.ts"
import type { Reporter } from "./Reporter.ts"

export const PlacementKey: unique symbol = Symbol.for("weft/ActorStore/Placement")

/** The actors of one type on this node, as a cluster sees them. */
export interface LocalHost extends Pick<Behavior, "name" | "limits" | "messages">, Pick<Reporter, "unavailable"> {
  readonly clock: Clock.Clock
  /** Like `Host.post`, but always puts the message in a mailbox on this node. */
  accept(key: string, message: Message, reply: Reply): Outcome | (() => boolean)
  /** Reports routed messages, by id, of which no copy can still arrive. The actor may remove their once records. */
  settle(key: string, routed: ReadonlyArray<string>): void
  /** Logs that a message got no answer in time, and returns the outcome that refers to that line. */
  timedOut(key: string, message: Message): Outcome
  /** What an actor is doing on this node. */
  activityOf(key: string): Activity
  /** Call this when actors have moved between nodes. */
  ownershipChanged(): void
}

/**
 * Decides which node runs each actor, and routes messages there. Without a placement, this process runs every actor.
 * A placement may be wrong for a while: if two nodes run one actor, the store's version check keeps its state correct.
 */
export interface Placement {
  /** Whether this node should run the actor, as far as it knows. */
  owns(actor: string, key: string): boolean
  /** Like `Host.post`, but sends the message to the node that owns the actor, where it arrives through `accept`. */
  post(host: LocalHost, key: string, message: Message, reply: Reply): Outcome | (() => void)
  /** Asks the node that owns the actor for its `activityOf`. The caller limits the wait. */
  askOwner?(actor: string, key: string): Effect.Effect<Activity | NoActivity>
  /** This node's messages for an actor that wait behind the one that is being delivered. */
  queuedFor?(actor: string, key: string): number
  /** The sum of `queuedFor` over the actors of a type. */
  queuedOfType?(actor: string): number
  /** Lets routed messages reach the host, until the returned function is called. */
  attach(host: LocalHost): () => void
}
