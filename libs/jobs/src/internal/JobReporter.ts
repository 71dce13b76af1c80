// Reports what happens to the jobs of one type on this node: it keeps their counts, and logs their failures.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import { Histogram, logText, RateLimitedLog } from "#runtime"
import type { StoredEnd } from "./actor/protocol.ts"
import { LimitExceeded } from "./LimitExceeded.ts"

const DURATION_MILLIS = [100, 1000, 5000, 15_000, 60_000, 300_000, 900_000, 3_600_000]

export class JobReporter {
  /** How many items have been stored. */
  items = 0
  /** How many ends this node has stored, by status. */
  readonly ends = { done: 0, failed: 0, cancelled: 0, interrupted: 0 }
  /** How many starts were refused, by the limit that they met. */
  readonly refusals = { maxRunning: 0, maxRunningPerUser: 0, maxMemoryBytes: 0 }
  /** How long those jobs took, from their start. */
  readonly durations = new Histogram(DURATION_MILLIS)
  readonly lines: RateLimitedLog
  private readonly job: string

  constructor(job: string, context: Context.Context<never>) {
    this.job = job
    this.lines = new RateLimitedLog(context)
  }

  /**
   * Logs why a job failed, and returns the end that refers to that line. Lines with the same `message` share a rate
   * limit, so it must hold nothing that a client chose.
   */
  failed(key: string, message: string, cause?: Cause.Cause<unknown>): StoredEnd {
    return { status: "failed", ref: this.log("Error", key, message, cause) }
  }

  /** Like `failed`, for a job that weft ends: it has passed a limit, or has made a value that cannot be stored. */
  rejected(key: string, error: unknown): StoredEnd {
    if (!(error instanceof LimitExceeded))
      return this.failed(key, "A job has failed because it made a value that cannot be stored.", Cause.die(error))
    return this.failed(key, error.message, error.cause === undefined ? undefined : Cause.die(error.cause))
  }

  log(level: "Warn" | "Error", key: string, message: string, cause?: Cause.Cause<unknown>): string {
    const annotations = { job: this.job, key: logText(key) }
    return this.lines.write(`lines of ${this.job} like "${message}"`, level, message, annotations, cause)
  }
}
