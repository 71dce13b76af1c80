// The state of one call from the moment that it is made until it settles. `Calls` decides what happens to it.
import type * as Result from "effect/Result"
import type { Actor, Call } from "weft"
import type { Failure, ToServer } from "#rpc"
import { Timer, type TimerClock } from "#runtime"
import type { CallRequest, Request } from "../connection/Connection.ts"
import type { Queued } from "./SendQueue.ts"

/** Receives the outcome of an operation, once. */
export type Settle = (result: Result.Result<unknown, unknown>) => void

/** Identifies an actor, and is the sequence of its messages. An actor's name cannot contain a dot. */
export const actorId = (actor: Actor.Any, key: string): string => `${actor.name}.${key}`

/** What to send, and whom to tell about the outcome. */
export interface CallSpec extends Pick<Request, "body" | "isCall" | "onItem"> {
  /** See `Queued.sequence`. */
  readonly sequence?: string
  readonly call: Pick<Call.Any, "output" | "error" | "idempotent"> & { readonly concurrent?: boolean }
  readonly settle: Settle
  /** Only a message to an actor has it. */
  readonly message?: Message
}

/** What a store needs in order to predict a message to an actor. */
export interface Message {
  readonly name: string
  /** The input as the user gave it. */
  readonly input: unknown
  /** Whether an earlier message had the same `once` id. */
  readonly isRepeat: boolean
}

/** Follows a message to an actor that this client watches. */
export interface CallObserver {
  /** The latest attempt is over, and the message waits to be sent again. */
  onRequeued(pending: PendingCall): void
  /** It has settled or been cancelled. The observer must call `settle`, now or later, to pass on any outcome. */
  onEnded(pending: PendingCall, settle: () => void): void
}

/** Decides what happens to a call when the server replies to it, or its deadline passes. */
export interface CallHandler {
  onReply(pending: PendingCall, result: unknown, failure: Failure | undefined): void
  onDeadline(pending: PendingCall): void
}

export class PendingCall implements CallRequest, Queued {
  readonly spec: CallSpec
  readonly body: ToServer.Body
  readonly order: number
  readonly isCall: boolean
  readonly sequence: string | undefined
  /** Fires at the deadline. */
  readonly timer: Timer
  delay: { readonly blocksAll: boolean; readonly timer: Timer } | undefined = undefined
  /** Its id on the current connection, while it is in flight. */
  id: number | undefined = undefined
  /** When the latest attempt was sent. */
  sentAt = 0
  /** When the first attempt that may have run was sent. Infinity while no earlier attempt can have run. */
  mayHaveRunAt = Infinity
  // The same two times by the date, which advances while a sleeping machine's timers stand still.
  sentDate = 0
  mayHaveRunDate = Infinity
  /** When it times out. For a stream call, this applies only while it waits to be sent. */
  deadline = Infinity
  /** Whether a stream call has received an item. If so, sending it again would repeat items. */
  hasItems = false
  /** Whether it has settled or been cancelled. The server may still send items and a reply, which are ignored. */
  isOver = false
  /** Whether the server has replied that it succeeded, even if the output did not decode. */
  isCommitted = false
  observer: CallObserver | undefined = undefined
  readonly #handler: CallHandler

  constructor(spec: CallSpec, order: number, clock: TimerClock, handler: CallHandler) {
    this.spec = spec
    this.body = spec.body
    this.order = order
    this.isCall = spec.isCall ?? false
    this.sequence = spec.sequence
    this.#handler = handler
    this.timer = new Timer(clock, () => handler.onDeadline(this))
  }

  get isStream(): boolean {
    return this.spec.onItem !== undefined
  }

  get isIdempotent(): boolean {
    return this.spec.call.idempotent
  }

  get actor(): string | undefined {
    return this.spec.message && this.sequence
  }

  get isConcurrent(): boolean {
    return this.isStream || this.actor !== undefined || this.spec.call.concurrent === true
  }

  /** Whether an earlier attempt may have run. */
  get isInDoubt(): boolean {
    return this.mayHaveRunAt !== Infinity
  }

  /** Whether any attempt may have run, including one that is in flight. */
  get mayHaveRun(): boolean {
    return this.id !== undefined || this.isInDoubt
  }

  onReply(result: unknown, failure: Failure | undefined): void {
    this.#handler.onReply(this, result, failure)
  }

  onItem(json: unknown): void {
    this.hasItems = true
    if (!this.isOver) this.spec.onItem?.(json)
  }

  endDelay(): void {
    this.delay?.timer.clear()
    this.delay = undefined
  }
}
