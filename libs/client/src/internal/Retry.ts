import type * as Clock from "effect/Clock"
import { ErrorCode } from "#rpc"
import { Timer } from "#runtime"
import { detailsOf, type Failure, isPassing, isRefusal } from "./replies.ts"

/** How often a request that has never worked is repeated after a defect, before its caller is told. */
const MAX_DEFECT_RETRIES = 3

/** Decides whether a topic request that failed is sent again, and when. */
export class Retry {
  private failures = 0
  private defects = 0
  private readonly timer: Timer
  private readonly random: () => number

  constructor(clock: Clock.Clock, random: () => number, onDue: () => void) {
    this.timer = new Timer(clock, onDue)
    this.random = random
  }

  get isWaiting(): boolean {
    return this.timer.at !== Infinity
  }

  /** Starts the wait, or returns false if the answer is final. Only a refusal is final for a request that `restores`. */
  schedule(failure: Failure | undefined, restores: boolean): boolean {
    if (failure === undefined || isRefusal(failure) || (!restores && this.isLastDefect(failure))) {
      this.failures = this.defects = 0
      return false
    }
    const backoff = (0.5 + this.random() / 2) * Math.min(10_000, 250 * 2 ** this.failures++)
    this.timer.setIn(detailsOf(failure).retryAfterMillis ?? backoff)
    return true
  }

  clear(): void {
    this.timer.clear()
  }

  private isLastDefect(failure: Failure): boolean {
    if (isPassing(failure) || failure.code === ErrorCode.OutcomeUnknown || failure.code === ErrorCode.Cancelled)
      return false
    return ++this.defects > MAX_DEFECT_RETRIES
  }
}
