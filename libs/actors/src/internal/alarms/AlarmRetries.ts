// Remembers which of one actor's alarms have failed, and when to fire each again. Every alarm has a delay of its own,
// so one that keeps failing holds up no other. None of this is stored.
import { type Backoff, backoffMillis } from "#runtime"
import type { Alarm } from "../state/agenda.ts"

/** The delays after repeated failures of an alarm. An actor's restarts and its store maintenance use the same. */
export const FAILURE_BACKOFF: Backoff = { minMillis: 250, maxMillis: 30_000 }

interface Retry {
  /** The date that the alarm was set for. It tells the failed alarm apart from a later one with the same name. */
  readonly setFor: number
  readonly failures: number
  /** When to retry. It is on the monotonic clock, so that setting the date back does not postpone it. */
  readonly at: number
}

export class AlarmRetries {
  private readonly byName = new Map<string, Retry>()

  get size(): number {
    return this.byName.size
  }

  /** Returns when the alarm should fire again, on the monotonic clock, or undefined if it has not failed. */
  retryAt(alarm: Alarm): number | undefined {
    return this.find(alarm)?.at
  }

  recordFailure(alarm: Alarm, now: number): void {
    const failures = this.find(alarm)?.failures ?? 0
    const at = now + backoffMillis(FAILURE_BACKOFF, failures)
    this.byName.set(alarm.name, { setFor: alarm.at, failures: failures + 1, at })
  }

  /**
   * Returns the alarm that is due first, counting retry delays. It also forgets the failures of alarms that have since
   * succeeded, or been replaced or cancelled. `dateOffset` is the date minus the monotonic time.
   */
  firstDue(alarms: ReadonlyArray<Alarm>, dateOffset: number): Alarm | undefined {
    for (const [name, { setFor }] of this.byName)
      if (!alarms.some((alarm) => alarm.name === name && alarm.at === setFor)) this.byName.delete(name)
    if (alarms.length === 0) return undefined
    const dueAt = (alarm: Alarm): number => this.retryAt(alarm) ?? alarm.at - dateOffset
    return alarms.reduce((first, alarm) => (dueAt(alarm) < dueAt(first) ? alarm : first))
  }

  private find({ name, at }: Alarm): Retry | undefined {
    const retry = this.byName.get(name)
    return retry?.setFor === at ? retry : undefined
  }
}
