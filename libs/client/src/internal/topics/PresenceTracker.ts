// This client's presence on one key: what its subscribers want it to be, and what the server holds.
import type * as Clock from "effect/Clock"
import * as Result from "effect/Result"
import { Timer } from "#runtime"
import { type ClientError, NotStarted, OutcomeUnknown } from "../../errors.ts"
import type { Settle } from "../calls/PendingCall.ts"
import type { Subscriber } from "./Subscriber.ts"

/** Compared by identity, so each `track` counts as a change. */
interface Value {
  readonly json: unknown
}

/** A reason to be present. */
interface Claim {
  /** The subscriber that it ends with. Without one, it lasts as long as the key has any subscriber. */
  readonly owner: Subscriber | undefined
  value: Value | undefined
  /** What it returns to if `value` is refused: the last one accepted, or else the one that its owner came with. */
  fallback: Value | undefined
}

interface Waiter {
  readonly claim: Claim | undefined
  readonly timer: Timer
  readonly settle: Settle
  sent: boolean
}

/** A request that brings the server in line. */
export interface Update {
  /** Undefined to end the presence. */
  readonly value: Value | undefined
  /** Whether it repeats what the server once accepted, so that no caller waits to hear of a failure. */
  readonly restores: boolean
  /** Takes the server's final answer. */
  done(error: ClientError | undefined): void
}

const UNKNOWN: Value = { json: undefined }

/** The latest claim that has a value decides. Changes that pile up are sent as the latest alone. */
export class PresenceTracker {
  private claims: Array<Claim> = []
  private onServer: Value | undefined = undefined
  private readonly accepted = new WeakSet<Value>()
  private readonly waiters = new Set<Waiter>()
  private readonly clock: Clock.Clock
  private readonly onLost: (owner: Subscriber | undefined, error: ClientError) => void

  /** `onLost` hears of a claim that the server has refused, and that has nothing to return to. */
  constructor(clock: Clock.Clock, onLost: (owner: Subscriber | undefined, error: ClientError) => void) {
    this.clock = clock
    this.onLost = onLost
  }

  /** Whether the server may hold a value. */
  get mayBePresent(): boolean {
    return this.onServer !== undefined
  }

  /** A subscriber has come with a value. */
  claim(owner: Subscriber, json: unknown): void {
    const value = { json }
    this.claims.push({ owner, value, fallback: value })
  }

  /** A subscriber has gone. */
  release(owner: Subscriber): void {
    this.claims = this.claims.filter((claim) => claim.owner !== owner)
  }

  /** Changes the value of the latest claim. */
  set(json: unknown, timeoutMillis: number, settle: Settle): void {
    if (this.claims.length === 0) this.claims.push({ owner: undefined, value: undefined, fallback: undefined })
    const claim = this.claims.at(-1)!
    claim.value = { json }
    this.wait(claim, timeoutMillis, settle)
  }

  /** Ends the presence. The claims stay, so that a later `set` still ends with their owner. */
  clear(timeoutMillis: number, settle: Settle): void {
    for (const claim of this.claims) claim.value = claim.fallback = undefined
    this.wait(undefined, timeoutMillis, settle)
    if (!this.mayBePresent) this.settleAll(Result.void)
  }

  /** What the server has to be told, if anything. The caller must send it, and have no other update in flight. */
  nextUpdate(): Update | undefined {
    const claim = this.claims.filter(({ value }) => value !== undefined).at(-1)
    const value = claim?.value
    const before = this.onServer
    if (value === before) {
      this.settleAll(Result.void)
      return undefined
    }
    this.onServer = UNKNOWN
    const waiters = Array.from(this.waiters)
    for (const waiter of waiters) waiter.sent = true
    const done = (error: ClientError | undefined): void => {
      if (error === undefined || claim === undefined || value === undefined) {
        this.onServer = value
        if (value !== undefined) this.accepted.add(value)
        if (claim?.value !== undefined) claim.fallback = value
        return this.settle(waiters, error === undefined ? Result.void : Result.fail(error))
      }
      if (error._tag === "RequestRefused") this.onServer = before
      const own = waiters.filter((waiter) => waiter.claim === claim)
      this.settle(own, Result.fail(error))
      if (value === claim.fallback) this.onLost(claim.owner, error)
      else if (value === claim.value) claim.value = claim.fallback
    }
    return { value, restores: value !== undefined && this.accepted.has(value), done }
  }

  /** The server may hold a value that an earlier subscription to the key left behind. */
  assumePresent(): void {
    this.onServer ??= UNKNOWN
  }

  /** The next connection starts with no presence. */
  disconnect(): void {
    this.onServer = undefined
  }

  settleAll(result: Result.Result<void, unknown>): void {
    this.settle(Array.from(this.waiters), result)
  }

  private wait(claim: Claim | undefined, timeoutMillis: number, settle: Settle): void {
    // After a timeout the change is still wanted, and goes out when it can.
    const timer = new Timer(this.clock, () => {
      const error = waiter.sent ? new OutcomeUnknown({ reason: "timeout" }) : new NotStarted({ reason: "timeout" })
      this.settle([waiter], Result.fail(error))
    })
    const waiter: Waiter = { claim, timer, settle, sent: false }
    timer.setIn(timeoutMillis)
    this.waiters.add(waiter)
  }

  private settle(waiters: ReadonlyArray<Waiter>, result: Result.Result<void, unknown>): void {
    for (const waiter of waiters) {
      if (!this.waiters.delete(waiter)) continue
      waiter.timer.clear()
      waiter.settle(result)
    }
  }
}
