import type * as Fiber from "effect/Fiber"
import type { RequestEnvelope, RequestId } from "#rpc"
import type { Batch } from "./Batch.ts"
import type { Method } from "./Method.ts"

/** A request that was let in. */
export interface Job {
  readonly id: RequestId | undefined
  readonly method: Method
  /** These two are there only until it has started. */
  params: object
  meta: unknown
  /** Gives them back to a job that had to wait without them. */
  recall: (() => RequestEnvelope) | undefined
  readonly batch: Batch | undefined
  readonly bytes: number
  fiber: Fiber.Fiber<unknown, unknown> | undefined
  answered: boolean
  interrupted: boolean
  /** Items that a stream call may still send. */
  credit: number
  onCredit: (() => void) | undefined
  /** Names its span, on a route with a tracer. */
  traceparent?: string
  /** When it was let in, on a route with a meter. */
  began?: number
}

const NO_PARAMS = {}

/** Parsed JSON is heavy, so a job that waits or runs for long lets go of it. */
export const dropInput = (job: Job): void => {
  job.params = NO_PARAMS
  job.meta = undefined
}

export const interrupt = (job: Job): void => {
  if (job.interrupted) return
  job.interrupted = true
  job.fiber?.interruptUnsafe()
}
