// A route's `rateLimit`: a token bucket for each key, shared by all the connections on this node.
import type * as Clock from "effect/Clock"
import { type ErrorReply, errors } from "#rpc"
import { checkLimit, monotonicMillis } from "#runtime"
import { KeyedBuckets } from "../KeyedBuckets.ts"
import type { TokenBucket } from "../TokenBucket.ts"

/** One limit as a user writes it, without the types of a particular route. */
export interface RateLimitOptions {
  readonly by: (request: object) => unknown
  readonly perSecond: number
  readonly burst?: number | undefined
}

/** The buckets of one limit. */
class Buckets {
  readonly perSecond: number
  private readonly buckets: KeyedBuckets
  private readonly by: RateLimitOptions["by"]

  constructor({ by, perSecond, burst }: RateLimitOptions) {
    if (typeof by !== "function") {
      throw new TypeError("rateLimit needs a function named by, which returns a request's key, such as the user's id.")
    }
    if (typeof perSecond !== "number" || !(perSecond > 0)) {
      throw new RangeError(`rateLimit.perSecond is ${perSecond}. Give a number above 0, or Infinity for no limit.`)
    }
    this.by = by
    this.perSecond = perSecond
    this.buckets = new KeyedBuckets(perSecond, checkLimit("rateLimit.burst", burst ?? Math.ceil(2 * perSecond)))
  }

  /** Returns the request's bucket, refilled, or undefined if the request is exempt. */
  find(request: object, now: number): TokenBucket | undefined {
    const key = toKey(this.by(request))
    return key === undefined ? undefined : this.buckets.find(key, now)
  }
}

const toKey = (given: unknown): string | number | undefined => {
  if (given === undefined || typeof given === "number" || typeof given === "string") return given
  // An async `by` is a mistake, but its rejection must not end the process.
  if (given instanceof Promise) given.catch(() => {})
  throw new TypeError("The function by of a rateLimit must return a string, a number, or undefined for no limit.")
}

// A route is started once for each server that serves it, and they must all count in the same buckets. Times from
// different clocks cannot be compared, so each clock has its own.
const shared = new WeakMap<Clock.Clock, WeakMap<RateLimitOptions, Buckets>>()

const bucketsOf = (options: RateLimitOptions, clock: Clock.Clock): Buckets => {
  const byOptions = shared.get(clock) ?? new WeakMap<RateLimitOptions, Buckets>()
  const buckets = byOptions.get(options) ?? new Buckets(options)
  shared.set(clock, byOptions.set(options, buckets))
  return buckets
}

export class RateLimiter {
  private readonly limits: ReadonlyArray<Buckets>
  private readonly clock: Clock.Clock

  /** Throws for a limit that makes no sense. */
  constructor(limits: ReadonlyArray<RateLimitOptions>, clock: Clock.Clock) {
    this.limits = [...new Set(limits)].map((options) => bucketsOf(options, clock))
    this.clock = clock
  }

  /** Counts a request against every limit. If one has no room, counts it against none, and returns the refusal. */
  take(request: object): ErrorReply | undefined {
    const now = monotonicMillis(this.clock)
    const buckets = this.limits.map((limit) => limit.find(request, now))
    const waits = this.limits.map(({ perSecond }, index) => buckets[index]?.waitMillis(perSecond) ?? 0)
    const longest = Math.max(...waits)
    if (longest > 0) return errors.rateLimited(this.limits[waits.indexOf(longest)].perSecond, longest)
    for (const bucket of buckets) bucket?.take()
    return undefined
  }
}
