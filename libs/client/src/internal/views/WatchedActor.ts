// Connects this client's messages to one actor with its watches of that actor. It tells the watches what becomes of
// each message, and holds back a message's outcome until the stores show it. It exists only while there is a watch.
import { Timer, type TimerClock } from "#runtime"
import type { CallObserver, PendingCall } from "../calls/PendingCall.ts"
import type { Store } from "./Store.ts"
import type { Watch } from "./Watch.ts"

/** The longest that an outcome is held back, if the message's own deadline is later. */
const MAX_HOLD_MILLIS = 30_000

/** The outcome of a message that has succeeded, and the stores that do not show it yet. */
interface HeldOutcome {
  stores: Array<Store>
  readonly timer: Timer
  readonly settle: () => void
}

export class WatchedActor implements CallObserver {
  readonly messages = new Set<PendingCall>()
  readonly watches = new Set<Watch>()
  readonly #held = new Set<HeldOutcome>()
  readonly #clock: TimerClock
  readonly #onUnwatched: () => void

  /** `onUnwatched` is called when the last watch has ended. */
  constructor(clock: TimerClock, onUnwatched: () => void) {
    this.#clock = clock
    this.#onUnwatched = onUnwatched
  }

  /** Starts to follow an unsettled message, and has the stores predict it. */
  add(pending: PendingCall): void {
    pending.observer = this
    this.messages.add(pending)
    for (const store of this.#stores()) store.predicted.add(pending)
    this.#refresh()
  }

  onRequeued(pending: PendingCall): void {
    if (!pending.isInDoubt) for (const watch of this.watches) watch.uncertain.delete(pending)
    this.#refresh()
  }

  onEnded(pending: PendingCall, settle: () => void): void {
    const unaware = pending.isCommitted ? this.#stores().filter((store) => !store.predicted.shows(pending)) : []
    this.messages.delete(pending)
    for (const watch of this.watches) watch.endMessage(pending)
    this.#refresh()
    const stores = unaware.filter((store) => store.isHeldBack)
    if (stores.length === 0) return settle()
    // The message did succeed, so at the deadline it is the stores that give way: they stop claiming to be live.
    const timer = new Timer(this.#clock, () => {
      for (const store of outcome.stores) store.markStale()
      outcome.stores = []
      this.#refresh()
    })
    const outcome: HeldOutcome = { stores, timer, settle }
    timer.setAt(Math.min(pending.deadline, timer.now() + MAX_HOLD_MILLIS))
    this.#held.add(outcome)
  }

  /** A watch has refreshed its stores, or lost one. */
  onChange(watch: Watch): void {
    if (watch.stores.size === 0 && this.watches.delete(watch) && this.watches.size === 0) this.#onUnwatched()
    for (const outcome of this.#held) {
      outcome.stores = outcome.stores.filter((store) => store.isHeldBack)
      if (outcome.stores.length > 0) continue
      this.#held.delete(outcome)
      outcome.timer.clear()
      outcome.settle()
    }
  }

  #stores(): Array<Store> {
    return Array.from(this.watches).flatMap((watch) => Array.from(watch.stores))
  }

  #refresh(): void {
    for (const watch of this.watches) watch.refresh()
  }
}
