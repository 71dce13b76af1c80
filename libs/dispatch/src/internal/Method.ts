// The interface between a session and the things that a request can name. Calls, topic requests, actor messages,
// watches, job requests and the hello are all methods.
import type * as Effect from "effect/Effect"
import type { ErrorReply, Outcome, RequestEnvelope, RequestId } from "#rpc"
import type { Connection } from "./Connection.ts"

/** The work of one request. Its types were checked against the contract, and are not tracked here. */
export type Work = Effect.Effect<unknown, unknown, unknown>

export interface Method {
  readonly name: string
  /** For an actor's message, the name of the actor's type. */
  readonly actor?: string
  /** Later requests may start while it runs. */
  readonly concurrent?: boolean
  /** With `waitForCalls: false`, it does not wait for calls, and calls do not wait for it. */
  readonly bypassesCalls?: boolean
  /** Other messages belong to its request or must follow its reply, so it needs an id and cannot be in a batch. */
  readonly mustBeAlone?: boolean
  /** Although it `mustBeAlone`, its reply is of use with nothing after it, as in a JSON response over HTTP. */
  readonly canAnswerOnce?: boolean
  /** What a repeated request does: it runs again, or is recognized by its `once` id. Without it, a repeat is harmless. */
  readonly onRepeat?: "runs" | "deduplicated" | undefined
  /** It is a stream call: it sends items against credit, and may never end by itself. */
  readonly isStream?: boolean
  /** Its reply if a shutdown cuts it short. By default that says that the outcome is unknown. */
  readonly abortReply?: ErrorReply
  /** Its result may be larger than `maxMessageBytes`, because other limits bound it. */
  readonly allowsLargeResult?: boolean
  /** Nothing depends on the moment of its reply, so a result may wait for its connection's turn to be encoded. */
  readonly replyMayWait?: boolean
  /**
   * Starts a request. Returning an Exit saves the cost of a fiber. A failure that is an `ErrorReply` is sent as it is,
   * and a throw is a defect.
   */
  start(params: object, connection: Connection, request: MethodRequest): Work
  /** Runs just before the reply is written, and returns it. A method without it must succeed with JSON text. */
  encodeResult?(value: unknown): Outcome
  /** Returns the reply for a failure that is not an `ErrorReply`, or undefined if the client may not see it. */
  encodeError?(error: unknown): ErrorReply | undefined
  /** Runs once for each `start`, straight after the reply. `succeeded` is whether a result was delivered. */
  afterReply?(connection: Connection, succeeded: boolean): void
}

/** Returns the method that a request names, if there is one. */
export type FindMethod = (name: string, connection: Connection) => Method | undefined

/** What a method sees of its request. */
export interface MethodRequest {
  /** A notification has none. */
  readonly id: RequestId | undefined
  /** It is there only during `start`. */
  meta: unknown
  /** Parses the request again. It is set if the connection holds so much input that requests should wait as text. */
  reparse: (() => RequestEnvelope) | undefined
  /** Whether it has been replied to. That happens before the work ends if the request is aborted. */
  answered: boolean
  /** How many more items a stream call may send. */
  credit: number
  /** Called once, when the client grants more credit. */
  onCredit: (() => void) | undefined
  /** Called after the work has ended and the reply is written. `wasAborted` is whether the reply came first. */
  onEnded?: (wasAborted: boolean) => void
  /** For an actor's message, the actor's key. */
  key?: string
  /** Identifies the request's span, on a route with a tracer. */
  traceparent?: string
}
