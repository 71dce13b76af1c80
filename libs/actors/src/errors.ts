// The public errors with which a message to an actor, or the store of actors, can fail.
import * as Data from "effect/Data"
import type { OutcomeUnknown } from "weft"

const unavailable = {
  "mailbox full": "its mailbox is full (maxMailboxMessages)",
  "outbox full":
    "its publishes and tells are not being taken, and its outbox is full (maxOutboxMessages, maxOutboxBytes)",
  "once full": "it holds as many once ids as it may (maxOnceBytes)",
  "too many awake": "too many actors of its type are awake and busy (maxAwake, or the memory budget)",
  restarting: "it has failed again and again, and waits before it restarts",
  contended: "another writer keeps committing first",
  store: "its store cannot be read, or is full",
  unreachable: "the node that runs it does not answer",
  stopping: "this node is shutting down"
}

/** The actor cannot accept the message now. Nothing was committed, so it is safe to send again. */
export class ActorUnavailable extends Data.TaggedError("ActorUnavailable")<{
  /** The name of the actor's type. */
  readonly actor: string
  /** Why the actor is unavailable. */
  readonly reason: keyof typeof unavailable
  /** How long to wait before sending again. */
  readonly retryAfterMillis: number
}> {
  override get message(): string {
    return `The actor ${this.actor} is unavailable: ${unavailable[this.reason]}. Try again in ${this.retryAfterMillis} ms.`
  }
}

/** The message can never be accepted as it is, so sending it again will not help. */
export class MessageRefused extends Data.TaggedError("MessageRefused")<{
  /** The name of the actor's type. */
  readonly actor: string
  /** Asks would wait for each other, the `once` id was used for another message, or the input or a name is wrong. */
  readonly reason: "cycle" | "once reused" | "invalid input" | "unknown"
  readonly message: string
}> {}

const failed = {
  defect: "its handler died",
  timeout: "it ran past turnTimeout",
  ask: "an ask of its own failed",
  state: "the stored state or an entry does not decode, and is left as it is"
}

/** The turn failed, and nothing of it was committed. The log has the cause, under `ref`. */
export class TurnFailed extends Data.TaggedError("TurnFailed")<{
  /** The name of the actor's type. */
  readonly actor: string
  /** The handler died, ran out of time or passed on a failed ask, or the stored state or an entry does not decode. */
  readonly reason: keyof typeof failed
  readonly ref: string
}> {
  override get message(): string {
    return `A turn of ${this.actor} failed: ${failed[this.reason]}. The log has the cause, under the ref ${this.ref}.`
  }
}

/** Every way in which a message can fail, other than with an error that it declares. */
export type ActorError = ActorUnavailable | MessageRefused | TurnFailed | OutcomeUnknown

/** The actors' store failed. If the reason is `full` or `newer format`, nothing was written. */
export class StoreError extends Data.TaggedError("StoreError")<{
  /** After `unavailable`, a write may or may not have happened. */
  readonly reason: "unavailable" | "full" | "newer format"
  readonly message: string
  readonly cause?: unknown
}> {}
