import type { Job } from "./Job.ts"
import type { Method } from "./Method.ts"
import { HELLO } from "./methods/hello.ts"

/**
 * Decides when each of a connection's requests may start. By default they form one queue. After `split`, topic requests
 * and actor messages form a second queue, and neither queue waits for the other. A first hello holds up both.
 */
export class RequestOrder {
  private isSplit = false
  // Each queue exists only while something waits in it.
  private main: Array<Job> | undefined
  private passing: Array<Job> | undefined
  // Running requests that later ones wait for. They are counted apart before `split` too, since it may come while they run.
  private runningMain = 0
  private runningPassing = 0
  private runningHellos = 0

  split(): void {
    if (this.isSplit) return
    this.isSplit = true
    const waiting = this.main ?? []
    this.main = undefined
    for (const job of waiting) this.add(job)
  }

  /** Whether a request that arrives now may start at once. */
  isClearFor(method: Method): boolean {
    if (this.passes(method)) return this.passing === undefined && this.isPassingFree
    return this.main === undefined && this.isMainFree
  }

  /** A waiting request that may start now. */
  get next(): Job | undefined {
    if (this.main !== undefined && this.isMainFree) return this.main[0]
    return this.passing !== undefined && this.isPassingFree ? this.passing[0] : undefined
  }

  /** A waiting request, whether or not it may start. */
  get first(): Job | undefined {
    return (this.main ?? this.passing)?.[0]
  }

  add(job: Job): void {
    if (this.passes(job.method)) (this.passing ??= []).push(job)
    else (this.main ??= []).push(job)
  }

  /** The job must be waiting. */
  remove(job: Job): void {
    if (this.passes(job.method)) this.passing = without(this.passing!, job)
    else this.main = without(this.main!, job)
  }

  /** Counts a request that has begun to run (1) or has ended (-1). */
  countRunning(method: Method, change: 1 | -1): void {
    if (method.concurrent) return
    if (method.passesCalls) this.runningPassing += change
    else this.runningMain += change
    if (method.name === HELLO) this.runningHellos += change
  }

  private passes(method: Method): boolean {
    return this.isSplit && method.passesCalls === true
  }

  private get isMainFree(): boolean {
    return this.runningMain === 0 && (this.isSplit || this.runningPassing === 0)
  }

  private get isPassingFree(): boolean {
    return this.runningPassing === 0 && this.runningHellos === 0
  }
}

const without = (queue: Array<Job>, job: Job): Array<Job> | undefined => {
  if (queue.length === 1) return undefined
  if (queue[0] === job) queue.shift()
  else queue.splice(queue.indexOf(job), 1)
  return queue
}
