import type { Alarm } from "../store/agenda.ts"

export const backoff = (failures: number): number => Math.min(30_000, 250 * 2 ** failures)

interface Retry {
  /** Tells the alarm that failed from one that has since replaced it. */
  readonly setFor: number
  readonly failures: number
  /** On the monotonic clock, so that setting the date back does not put it off. */
  readonly at: number
}

/** One actor's alarms that have failed. Each waits by itself, so that it holds up no other. */
export class Retries {
  private readonly byName = new Map<string, Retry>()

  get size(): number {
    return this.byName.size
  }

  /** When it is to ring again, on the monotonic clock, or undefined if it has not failed. */
  retryAt(alarm: Alarm): number | undefined {
    return this.of(alarm)?.at
  }

  failed(alarm: Alarm, now: number): void {
    const failures = this.of(alarm)?.failures ?? 0
    this.byName.set(alarm.name, { setFor: alarm.at, failures: failures + 1, at: now + backoff(failures) })
  }

  /**
   * Gives the alarm that is due first, and forgets those that have been rung, replaced or cancelled. `offset` is the
   * date less the monotonic time.
   */
  first(alarms: ReadonlyArray<Alarm>, offset: number): Alarm | undefined {
    for (const [name, { setFor }] of this.byName)
      if (!alarms.some((alarm) => alarm.name === name && alarm.at === setFor)) this.byName.delete(name)
    if (alarms.length === 0) return undefined
    const dueAt = (alarm: Alarm): number => this.retryAt(alarm) ?? alarm.at - offset
    return alarms.reduce((first, alarm) => (dueAt(alarm) < dueAt(first) ? alarm : first))
  }

  private of({ name, at }: Alarm): Retry | undefined {
    const retry = this.byName.get(name)
    return retry?.setFor === at ? retry : undefined
  }
}
