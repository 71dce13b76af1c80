// The two ends of an ask, which is a message whose sender waits for the reply. These types hold what `deadlocks.ts`
// needs in order to see who is waiting for whom.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { MessageRefused } from "../../errors.ts"
import type { Versioning } from "../definition/Versioning.ts"
import { addressText, type Message, type Outcome, type Reply } from "../message.ts"

/** The host of one type of actor, as a sender of messages sees it. */
export interface Recipient {
  readonly name: string
  readonly isClustered: boolean
  /** The versions of each message. */
  readonly messages: ReadonlyMap<string, { readonly versioning: Versioning }>
  /** See `Host.post`. */
  post(key: string, message: Message, reply: Reply): Outcome | (() => boolean | void)
  /** Posts the message when the Effect runs, and withdraws it if the Effect is interrupted. */
  send(key: string, message: Message): Effect.Effect<Outcome>
  /** The handler or `wake` that an actor is running on this node, if any. */
  runningIn(key: string): Asker | undefined
}

/** An ask that has no reply yet. */
export interface PendingAsk {
  readonly asker: Asker
  readonly recipient: Recipient
  readonly key: string
  /** Whether it comes from a fiber that the handler forked. If so, the handler may well return without the reply. */
  readonly isForked: boolean
  /** Withdraws the message and fails the ask. If the message's turn has begun, does neither and returns false. */
  refuse(error: MessageRefused): boolean
}

let lastId = 0

/** One run of a handler or of `wake`. Its actor is busy until it ends, and it may ask other actors meanwhile. */
export class Asker {
  readonly key: string
  /** False once the run has ended or timed out. */
  isOpen = true
  /** The fiber that the user's function was called on. */
  fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  pendingAsks: Set<PendingAsk> | undefined = undefined
  /** Its entry in `Message.chain`. It is made at the first ask, since most runs make none. */
  private chainEntry: string | undefined = undefined
  private readonly actor: string
  /** The chain of the message that it is handling: the runs that are waiting for it. */
  private readonly waiters: Message["chain"]

  constructor(actor: string, key: string, waiters: Message["chain"]) {
    this.actor = actor
    this.key = key
    this.waiters = waiters
  }

  /** The `chain` for the asks that it sends: those who wait for it, and then itself. */
  get chain(): ReadonlyArray<string> {
    this.chainEntry ??= `${++lastId} ${addressText(this.actor, this.key)}`
    return [...(this.waiters ?? []), this.chainEntry]
  }

  /** The length of `chain`, without building it. */
  get depth(): number {
    return (this.waiters?.length ?? 0) + 1
  }

  /** Whether `other` is this run, or a run whose ask led to this one. */
  isCausedBy(other: Asker): boolean {
    return other === this || (other.chainEntry !== undefined && this.waiters?.includes(other.chainEntry) === true)
  }
}

/**
 * Holds a run until it ends. A context must not refer to the run directly: V8 often allocates contexts in its old
 * generation, where each would keep a whole finished turn alive, and make every young collection longer.
 */
export interface AskerSlot {
  asker: Asker | undefined
}

/** The run that the current fiber is part of. From it, an ask knows who is waiting for the reply. */
export const CurrentAsker = Context.Reference<AskerSlot | undefined>("weft/Actors/CurrentTurn", {
  defaultValue: () => undefined
})
