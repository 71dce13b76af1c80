// The public errors with which starting, following or cancelling a job can fail.
import * as Data from "effect/Data"
import type { ActorError } from "weft/actors"

/** No job has this key, or the one that was being followed has been removed. */
export class JobNotFound extends Data.TaggedError("JobNotFound")<{
  /** The name of the job's type. */
  readonly job: string
}> {
  override get message(): string {
    return `There is no such ${this.job} job. It was never started, or it has ended and been removed (keepFor).`
  }
}

/** The key names a job that was started with other input, or by another user. */
export class JobConflict extends Data.TaggedError("JobConflict")<{
  /** The name of the job's type. */
  readonly job: string
  /** What differs from the first start. If both do, it is the user. */
  readonly reason: "input" | "user"
}> {
  override get message(): string {
    const how = this.reason === "input" ? "with other input" : "by another user"
    return `A ${this.job} job with this key was started ${how}. Give each job a key of its own.`
  }
}

/** Too many jobs are running. Nothing was stored, so it is safe to start the job again. */
export class TooManyJobs extends Data.TaggedError("TooManyJobs")<{
  /** The name of the job's type. */
  readonly job: string
  /** The option whose limit was reached. */
  readonly limit: "maxRunning" | "maxRunningPerUser" | "maxMemoryBytes"
  /** How long to wait before starting it again. */
  readonly retryAfterMillis: number
}> {
  override get message(): string {
    const who = this.limit === "maxRunningPerUser" ? "This user" : "The server"
    return `${who} has too many ${this.job} jobs running (${this.limit}). Wait for one to end, or cancel one.`
  }
}

/** Every way in which starting, following or cancelling can fail. A job is kept by an actor, so it shares their errors. */
export type JobError = JobNotFound | JobConflict | TooManyJobs | ActorError
