// The interface between actors and a cluster. `libs/cluster` implements `Placement`, and calls back through
// `LocalHost`.
import type * as Clock from "effect/Clock"
import type { Behavior } from "./definition/Behavior.ts"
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
  /** Lets routed messages reach the host, until the returned function is called. */
  attach(host: LocalHost): () => void
}
