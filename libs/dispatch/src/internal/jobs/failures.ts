// Turns the errors of starting, following and cancelling a job into the replies that a client gets.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { JobError } from "weft/jobs"
import type { JobHost } from "#jobs"
import { ErrorReply, errors } from "#rpc"
import { refusalOf } from "../actors/outcomes.ts"
import type { Work } from "../Method.ts"

/** `work` may fail with a `JobError`, or with the `ErrorReply` of a rule. */
export const withJobErrors = (host: JobHost, work: Work): Work =>
  Effect.catch(work, (error) => Exit.fail(error instanceof ErrorReply ? error : toReply(host, error as JobError)))

const toReply = (host: JobHost, error: JobError): ErrorReply => {
  switch (error._tag) {
    case "JobNotFound":
      return errors.noSuchJob(error.message)
    case "JobConflict":
      return error.reason === "user" ? errors.denied(error.message) : errors.invalidParam("input", error.message)
    case "TooManyJobs":
      if (error.limit === "maxMemoryBytes") return errors.shortOfMemory(error.retryAfterMillis)
      return errors.tooManyJobs(error.message, error.limit, host.limits[error.limit], error.retryAfterMillis)
    case "TurnFailed":
      return errors.defect(error.ref)
    case "OutcomeUnknown":
      return errors.jobOutcomeUnknown
    case "MessageRefused":
    case "ActorUnavailable":
      return refusalOf(host.actors, error)
  }
}
