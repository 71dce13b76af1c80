// One user's store of a view. It works out its state from the watch that it shares with other stores and from its own
// predictions, and tells its listeners.
import type { Actor } from "weft"
import type { ClientError, WatchRevoked } from "../../errors.ts"
import type { Watchable } from "../../Status.ts"
import type { ViewState } from "../../ViewState.ts"
import type { PendingCall } from "../calls/PendingCall.ts"
import { Listeners } from "../connection/Listeners.ts"
import { PredictedValue, type Predictors } from "./PredictedValue.ts"

type State = ViewState<unknown>

/** What a store needs to know of its watch. */
export interface Source {
  /** The newest value, if there is one and it decodes. */
  readonly snapshot: Actor.Snapshot<unknown> | undefined
  /** Whether `snapshot` follows the server's value, and holds every message of this client that has succeeded. */
  readonly isLive: boolean
  /** The unsettled messages that `snapshot` may or may not hold. It holds no other unsettled message. */
  readonly uncertain: ReadonlySet<PendingCall>
  readonly error: ClientError | WatchRevoked | undefined
}

export class Store implements Watchable<State> {
  readonly predicted: PredictedValue
  /** Whether the watch is live, but has a value that the store cannot use until a message has settled. */
  isHeldBack = false
  /** Takes the store off its watch. */
  leave: () => void = () => {}
  #state: State = { _tag: "Loading", value: undefined }
  /** Whether the base has been the watch's value at some time since the watch went live. */
  #isConfirmed = false
  #hasEnded = false
  #listeners = new Listeners<State>()
  readonly #endListeners = new Listeners<void>()
  readonly #onChange: (store: Store) => void

  /** `onChange` must have `notify` called soon, at a point where it is safe to run the user's code. */
  constructor(predictors: Predictors, onChange: (store: Store) => void) {
    this.predicted = new PredictedValue(predictors)
    this.#onChange = onChange
  }

  readonly get = (): State => this.#state

  readonly subscribe = (listener: (state: State) => void): (() => void) => {
    // A listener may itself change the state. Each one is given only the newest state, and only once.
    let last: State | undefined
    const tell = (): void => {
      if (last !== this.#state) listener((last = this.#state))
    }
    const remove = this.#listeners.add(tell)
    try {
      tell()
    } catch (error) {
      remove()
      throw error
    }
    return remove
  }

  /** Calls the listener once the store has been closed, or has failed for good. */
  readonly onEnd = (listener: () => void): (() => void) => {
    if (this.#hasEnded) listener()
    return this.#endListeners.add(listener)
  }

  /** Leaves the watch, and tells no listener. The last value stays, but is not live. */
  readonly close = (): void => {
    this.#listeners = new Listeners()
    if (this.#state._tag === "Live") this.#state = { ...this.#state, _tag: "Stale" }
    this.#end()
  }

  /** Chooses the first base: the watch's value if it is safe to predict on, unless `initial` is newer. */
  start({ snapshot, uncertain }: Source, initial: Actor.Snapshot<unknown> | undefined): void {
    const isOlder = snapshot && snapshot.epoch === initial?.epoch && snapshot.revision < initial.revision
    if (snapshot && !isOlder && !this.predicted.predictsAny(uncertain)) this.predicted.rebase(snapshot)
    else if (initial !== undefined) this.predicted.startFrom(initial)
  }

  /** Brings the state up to date, after any change to the watch or to the messages. */
  refresh({ snapshot, isLive, uncertain, error }: Source): void {
    const { predicted } = this
    const current = isLive ? snapshot : undefined
    const isUsable = current !== undefined && !predicted.predictsAny(uncertain)
    if (isUsable) predicted.rebase(current)
    else predicted.fold()
    this.#isConfirmed = isUsable || (this.#isConfirmed && current !== undefined)
    this.isHeldBack = current !== undefined && current !== predicted.base
    const { base } = predicted
    if (error !== undefined) this.#set({ _tag: "Failed", value: undefined, error })
    else if (base === undefined) this.#set({ _tag: "Loading", value: undefined })
    else {
      const { epoch, revision } = base
      this.#set({ _tag: this.#isConfirmed ? "Live" : "Stale", value: predicted.get(), epoch, revision })
    }
  }

  /** Has the next `refresh` report a held-back value as stale. */
  markStale(): void {
    this.#isConfirmed = false
  }

  /** Ends the store with an error. */
  fail(error: ClientError | WatchRevoked): void {
    this.#set({ _tag: "Failed", value: undefined, error })
    this.#end()
  }

  notify(): void {
    this.#listeners.emit(this.#state)
    if (this.#hasEnded) this.#endListeners.emit()
  }

  #end(): void {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.isHeldBack = false
    this.#onChange(this)
    this.leave()
  }

  #set(state: State): void {
    const before: Record<string, unknown> = this.#state
    if (this.#hasEnded || Object.entries(state).every(([key, value]) => Object.is(before[key], value))) return
    this.#state = state
    this.#onChange(this)
  }
}
