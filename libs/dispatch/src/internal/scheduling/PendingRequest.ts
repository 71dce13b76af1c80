// The record of a request from its admission to its end, and of the batch that it may be part of.
import type * as Fiber from "effect/Fiber"
import type { RequestId } from "#rpc"
import type { Method, MethodRequest } from "../Method.ts"

/** A request that is waiting or running. */
export interface PendingRequest extends MethodRequest {
  readonly method: Method
  /** It is dropped once the request has started, and while the request waits as text. */
  params: object | undefined
  readonly batch: Batch | undefined
  /** How much it counts against `maxPendingBytes`. */
  readonly bytes: number
  /** Runs its work, if that did not end at once. */
  fiber: Fiber.Fiber<unknown, unknown> | undefined
  interrupted: boolean
  /** When it was admitted, on a route with a meter. */
  admittedAt?: number
}

/** Collects the replies to a batch of requests, which all leave in one message. */
export interface Batch {
  readonly replies: Array<string>
  /** The ids of its requests. They stay in flight until the whole batch is answered. */
  readonly ids: Array<RequestId>
  /** Its unanswered requests, plus one while the batch is still being admitted. */
  unanswered: number
  /** The size of the message so far: a bracket, and each reply with the comma or bracket after it. */
  replyBytes: number
  /** How much it counts against `maxPendingBytes`: the size of its requests and of its replies. */
  heldBytes: number
}
