// From the way a request ended to the text of its reply.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import type { RequestId } from "#rpc"
import type { Job } from "./Job.ts"
import type { Peer, Shared } from "./Method.ts"
import { originOf } from "./observe.ts"
import { cancelled, defect, errorReply, fits, Refusal, resultReply } from "./replies.ts"

/** The result as JSON text, or the error. */
export type Outcome = string | Refusal

// Replacing an error this short would save next to nothing, and hide what happened.
const SHORT_ERROR_LENGTH = 256

export const outcomeOf = (shared: Shared, peer: Peer, job: Job, exit: Exit.Exit<unknown, unknown>): Outcome => {
  try {
    if (exit._tag === "Success") return job.method.encodeResult(exit.value)
    const { cause } = exit
    if (job.interrupted && Cause.hasInterruptsOnly(cause)) return cancelled
    const failure = Cause.hasDies(cause) ? undefined : cause.reasons.find(Cause.isFailReason)
    const refusal =
      failure && (failure.error instanceof Refusal ? failure.error : job.method.encodeError?.(failure.error))
    return refusal ?? report(shared, peer, job, cause)
  } catch (error) {
    return report(shared, peer, job, Cause.die(error))
  }
}

export const replyTo = (shared: Shared, peer: Peer, job: Job, id: RequestId, outcome: Outcome): string => {
  const isResult = typeof outcome === "string"
  const reply = isResult ? resultReply(id, outcome) : errorReply(id, outcome)
  const { maxMessageBytes } = shared.limits
  const room = job.batch === undefined ? maxMessageBytes : maxMessageBytes - job.batch.replyBytes - 1
  if (fits(reply, room) || (isResult ? job.method.anySize : outcome.json.length <= SHORT_ERROR_LENGTH)) return reply
  const detail = `A reply of ${Buffer.byteLength(reply)} bytes takes its message past maxMessageBytes, which is ${maxMessageBytes}.`
  return errorReply(id, report(shared, peer, job, Cause.die(new RangeError(detail))))
}

const report = (shared: Shared, peer: Peer, job: Job, cause: Cause.Cause<unknown>): Refusal => {
  const message = `${job.method.name} ended in a defect or an error that it does not declare.`
  return defect(shared.log("Error", message, originOf(peer.context), cause))
}
