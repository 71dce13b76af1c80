// Tracks this client's own presence on one key. It compares the value that the subscribers want with the value that the
// server holds, and says which update to send. It sends nothing itself.
import * as Result from "effect/Result"
import { Timer, type TimerClock } from "#runtime"
import { type ClientError, NotStarted, OutcomeUnknown } from "../../errors.ts"
import type { Settle } from "../calls/PendingCall.ts"
import type { Subscriber } from "./Subscriber.ts"

/** An encoded presence value. Values are compared by identity, so every `track` counts as a change. */
interface Value {
  readonly json: unknown
}

/** A wish to be present, made by subscribing with `presence` or by calling `track`. */
interface Claim {
  /** The claim ends when this subscriber does. Without an owner, it lasts as long as the key has any subscriber. */
  readonly owner: Subscriber | undefined
  value: Value | undefined
  /**
   * The value to go back to if `value` is refused: the last one accepted, or else the one that its owner began with.
   */
  fallback: Value | undefined
}

/** A `track` or `untrack` that waits for the server's reply. */
interface Waiter {
  readonly claim: Claim | undefined
  readonly timer: Timer
  readonly settle: Settle
  sent: boolean
}

/** A change that must be sent to the server. */
export interface Update {
  /** Undefined to end the presence. */
  readonly value: Value | undefined
  /**
   * Whether the server accepted this value before, as on an earlier connection. No caller waits for the outcome then.
   */
  readonly restores: boolean
  /** Reports the outcome, once there will be no more retries. */
  done(error: ClientError | undefined): void
}

/** Stands for the server's value when that is not known. It equals no wanted value, so an update always follows. */
const UNKNOWN: Value = { json: undefined }

/** The latest claim that has a value wins. If several changes are waiting, only the latest is sent. */
export class PresenceTracker {
  #claims: Array<Claim> = []
  #onServer: Value | undefined = undefined
  readonly #accepted = new WeakSet<Value>()
  readonly #waiters = new Set<Waiter>()
  readonly #clock: TimerClock
  readonly #onLost: (owner: Subscriber | undefined, error: ClientError) => void

  /** `onLost` is called when the server refuses a claim's value and the claim has no other value to go back to. */
  constructor(clock: TimerClock, onLost: (owner: Subscriber | undefined, error: ClientError) => void) {
    this.#clock = clock
    this.#onLost = onLost
  }

  /** Adds the claim of a subscriber that passed `presence`. */
  claim(owner: Subscriber, json: unknown): void {
    const value = { json }
    this.#claims.push({ owner, value, fallback: value })
  }

  /** Removes the claim of a subscriber that has ended. */
  release(owner: Subscriber): void {
    this.#claims = this.#claims.filter((claim) => claim.owner !== owner)
  }

  /** Changes the value of the latest claim, and calls `settle` once the server has replied. */
  set(json: unknown, timeoutMillis: number, settle: Settle): void {
    if (this.#claims.length === 0) this.#claims.push({ owner: undefined, value: undefined, fallback: undefined })
    const claim = this.#claims.at(-1)!
    claim.value = { json }
    this.#wait(claim, timeoutMillis, settle)
  }

  /** Ends the presence. The claims stay, so that a later `set` still ends with their owner. */
  clear(timeoutMillis: number, settle: Settle): void {
    for (const claim of this.#claims) claim.value = claim.fallback = undefined
    this.#wait(undefined, timeoutMillis, settle)
    if (this.#onServer === undefined) this.settleAll(Result.void)
  }

  /** Returns the update to send, if any. The caller must send it, and must have no other update in flight. */
  nextUpdate(): Update | undefined {
    const claim = this.#claims.filter(({ value }) => value !== undefined).at(-1)
    const value = claim?.value
    const before = this.#onServer
    if (value === before) {
      this.settleAll(Result.void)
      return undefined
    }
    this.#onServer = UNKNOWN
    const waiters = Array.from(this.#waiters)
    for (const waiter of waiters) waiter.sent = true
    const done = (error: ClientError | undefined): void => {
      if (error === undefined || claim === undefined || value === undefined) {
        this.#onServer = value
        if (value !== undefined) this.#accepted.add(value)
        if (claim?.value !== undefined) claim.fallback = value
        return this.#settle(waiters, error === undefined ? Result.void : Result.fail(error))
      }
      if (error._tag === "RequestRefused") this.#onServer = before
      const own = waiters.filter((waiter) => waiter.claim === claim)
      this.#settle(own, Result.fail(error))
      if (value === claim.fallback) this.#onLost(claim.owner, error)
      else if (value === claim.value) claim.value = claim.fallback
    }
    return { value, restores: value !== undefined && this.#accepted.has(value), done }
  }

  /** Takes over from the tracker of an earlier subscription to the key, whose value the server may still hold. */
  inherit(earlier: PresenceTracker): void {
    if (earlier.#onServer !== undefined) this.#onServer ??= UNKNOWN
  }

  /** Notes that the connection has ended. The server drops a connection's presence with it. */
  disconnect(): void {
    this.#onServer = undefined
  }

  /** Settles every `track` and `untrack` that is waiting. */
  settleAll(result: Result.Result<void, unknown>): void {
    this.#settle(Array.from(this.#waiters), result)
  }

  #wait(claim: Claim | undefined, timeoutMillis: number, settle: Settle): void {
    // A timeout fails only the caller. The change is still wanted, and is sent when that becomes possible.
    const timer = new Timer(this.#clock, () => {
      const error = waiter.sent ? new OutcomeUnknown({ reason: "timeout" }) : new NotStarted({ reason: "timeout" })
      this.#settle([waiter], Result.fail(error))
    })
    const waiter: Waiter = { claim, timer, settle, sent: false }
    timer.setIn(timeoutMillis)
    this.#waiters.add(waiter)
  }

  #settle(waiters: ReadonlyArray<Waiter>, result: Result.Result<void, unknown>): void {
    for (const waiter of waiters) {
      if (!this.#waiters.delete(waiter)) continue
      waiter.timer.clear()
      waiter.settle(result)
    }
  }
}
