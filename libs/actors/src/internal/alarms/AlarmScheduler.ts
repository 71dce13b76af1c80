// Wakes the sleeping actors of one type when they have an alarm due or an outbox to deliver. It polls the store for the
// rows that are due next, and sets a timer only for those due within two seconds, so the rest take no memory. An actor
// that is awake looks after its own alarms, in `Activation`.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { Timer } from "#runtime"
import type { Environment } from "../Environment.ts"
import type { Wakeup } from "../store/Store.ts"
import { DateWatch } from "./DateWatch.ts"

const POLL_MILLIS = 1000
/** A wakeup that is due within this time gets a timer. A later one is left for a later poll. */
const LOOKAHEAD_MILLIS = 2 * POLL_MILLIS
const PAGE_SIZE = 256
/** After a long outage, very many actors may be due at once. Those beyond this number wait for the next poll. */
const MAX_TIMERS = 10_000

/** The actors that a scheduler wakes. */
export interface Wakeable {
  readonly awakeCount: number
  /** Whether the actor is asleep, and this node should run it. */
  needsWaking(key: string): boolean
  /** Wakes the actor if it needs waking. Returns false if there is no room for it now. */
  wake(key: string): boolean
  /** Tells the actor, if it is awake, that the store has work due for it. */
  notifyDue(wakeup: Wakeup): void
  /** Makes every awake actor set its timer again. */
  resetTimers(): void
}

export class AlarmScheduler {
  /** Awake actors use it too. When the date jumps, all timers for alarms are set again. */
  readonly dateWatch: DateWatch
  private readonly environment: Pick<Environment, "behavior" | "reporter" | "store" | "clock" | "fork">
  private readonly actors: Wakeable
  private readonly timers = new Map<string, Timer>()
  private readonly nextPoll: Timer
  private polling: Fiber.Fiber<void> | undefined = undefined
  private isStopped = false

  constructor(environment: AlarmScheduler["environment"], actors: Wakeable) {
    this.environment = environment
    this.actors = actors
    this.nextPoll = new Timer(environment.clock, () => this.poll())
    const hasTimers = (): boolean => actors.awakeCount > 0 || this.timers.size > 0 || this.nextPoll.at !== Infinity
    this.dateWatch = new DateWatch(environment.clock, hasTimers, () => {
      actors.resetTimers()
      this.poll()
    })
  }

  /** Arranges for an actor to be woken. Returns true if it got a timer, and false if it is left for a later poll. */
  schedule({ key, wakeAt }: Wakeup): boolean {
    if (this.isStopped) return false
    const { clock, store } = this.environment
    const millis = Math.max(0, wakeAt - clock.currentTimeMillisUnsafe())
    // A shared store is polled every second anyway, so a jump of the date cannot make its alarms late.
    if (millis > LOOKAHEAD_MILLIS && !store.shared) this.dateWatch.watchUntil(wakeAt)
    if (millis > LOOKAHEAD_MILLIS || this.timers.size >= MAX_TIMERS) {
      this.pollWithin(Math.max(POLL_MILLIS, millis - POLL_MILLIS))
      return false
    }
    this.timers.get(key)?.clear()
    const timer = new Timer(clock, () => {
      this.timers.delete(key)
      if (!this.actors.wake(key)) this.pollWithin(POLL_MILLIS)
    })
    this.timers.set(key, timer)
    timer.setIn(millis)
    return true
  }

  /** Reads from the store which actors are due soon, and schedules them. Only one poll runs at a time. */
  poll(): void {
    if (this.polling !== undefined && this.polling.pollUnsafe() === undefined) return this.pollWithin(POLL_MILLIS)
    if (this.environment.store.shared) this.pollWithin(POLL_MILLIS)
    this.polling = this.environment.fork(this.readPages(undefined))
  }

  stop(): void {
    this.isStopped = true
    this.nextPoll.clear()
    for (const timer of this.timers.values()) timer.clear()
    this.timers.clear()
    this.dateWatch.stop()
  }

  private readPages(after: Wakeup | undefined): Effect.Effect<void> {
    const { behavior, reporter, store, clock } = this.environment
    return Effect.matchEffect(store.wakes(behavior.name, after, PAGE_SIZE), {
      onFailure: (error) => {
        if (!this.isStopped) reporter.log("Error", "The actors' store failed.", undefined, Cause.fail(error))
        this.pollWithin(POLL_MILLIS)
        return Effect.void
      },
      onSuccess: (page) => {
        const now = clock.currentTimeMillisUnsafe()
        if (store.shared) for (const wakeup of page) if (wakeup.wakeAt <= now) this.actors.notifyDue(wakeup)
        // The first wakeup beyond the lookahead ends the poll, even if its actor is awake or on another node. Otherwise
        // every poll would read the rows of all such actors.
        const areAllNear = page.every(
          (wakeup) =>
            (wakeup.wakeAt - now <= LOOKAHEAD_MILLIS && !this.actors.needsWaking(wakeup.key)) || this.schedule(wakeup)
        )
        return areAllNear && page.length === PAGE_SIZE && !this.isStopped ? this.readPages(page.at(-1)) : Effect.void
      }
    })
  }

  private pollWithin(millis: number): void {
    if (!this.isStopped) this.nextPoll.setAt(Math.min(this.nextPoll.at, this.nextPoll.now() + millis))
  }
}
