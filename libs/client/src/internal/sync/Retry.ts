// Decides whether a subscription, a watch or a job's follower repeats a request that failed, and how long it waits first.
import type { Failure } from "#rpc"
import { type Backoff, backoffMillis, Timer } from "#runtime"
import type { Environment } from "../Environment.ts"

const BACKOFF: Backoff = { minMillis: 250, maxMillis: 10_000, jitter: 0.5 }
/** How often a request that has never succeeded is repeated after a defect, before the user is told. */
const MAX_DEFECT_RETRIES = 3

type Outcome = Pick<Failure, "kind" | "retryAfterMillis">

export class Retry {
  #failures = 0
  #defects = 0
  readonly #timer: Timer
  readonly #random: () => number

  /** `onDue` is called when a wait is over. */
  constructor({ clock, random }: Environment, onDue: () => void) {
    this.#timer = new Timer(clock, onDue)
    this.#random = random
  }

  get isWaiting(): boolean {
    return this.#timer.at !== Infinity
  }

  /**
   * Takes a request's outcome. Starts a wait and returns true if it is to be retried, and returns false if the outcome
   * is final. A request that `restores` what the server once accepted is retried after any failure but a refusal.
   */
  schedule(failure: Outcome | undefined, restores: boolean): boolean {
    if (failure === undefined || failure.kind === "refused" || (!restores && this.#isLastDefect(failure))) {
      this.reset()
      return false
    }
    const millis = backoffMillis(BACKOFF, this.#failures++, this.#random)
    this.#timer.setIn(failure.retryAfterMillis ?? millis)
    return true
  }

  /** Forgets the failures so far. */
  reset(): void {
    this.#failures = this.#defects = 0
  }

  clear(): void {
    this.#timer.clear()
  }

  /** Counts any failure that is not known to be temporary as a defect, and returns whether there are too many. */
  #isLastDefect({ kind }: Outcome): boolean {
    if (kind === "never started" || kind === "outcome unknown" || kind === "cancelled") return false
    return ++this.#defects > MAX_DEFECT_RETRIES
  }
}
