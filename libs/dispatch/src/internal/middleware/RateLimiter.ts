// A route's `rateLimit`: a token bucket for each key, shared by all the connections on this node.
import { createHash } from "node:crypto"
import type * as Clock from "effect/Clock"
import { type ErrorReply, errors } from "#rpc"
import { checkLimit, monotonicMillis } from "#runtime"
import { TokenBucket } from "../TokenBucket.ts"

/** One limit as a user writes it, without the types of a particular route. */
export interface RateLimitOptions {
  readonly by: (request: object) => unknown
  readonly perSecond: number
  readonly burst?: number | undefined
}

/** How many keys one generation of buckets holds. A limit keeps two generations. */
export const GENERATION_KEYS = 50_000

/** A longer key is kept as its hash, because a client may have chosen it. */
const MAX_KEY_LENGTH = 64

/** The buckets of one limit. */
class Buckets {
  readonly perSecond: number
  private readonly burst: number
  private readonly by: RateLimitOptions["by"]
  // A bucket that is used moves to `recent`. Dropping `older` thus forgets the keys that have been unused for longest,
  // with no timer and no search.
  private recent = new Map<unknown, TokenBucket>()
  private older = new Map<unknown, TokenBucket>()
  private rotatedAt = -Infinity

  constructor({ by, perSecond, burst }: RateLimitOptions) {
    if (typeof by !== "function") {
      throw new TypeError("rateLimit needs a function named by, which returns a request's key, such as the user's id.")
    }
    if (typeof perSecond !== "number" || !(perSecond > 0)) {
      throw new RangeError(`rateLimit.perSecond is ${perSecond}. Give a number above 0, or Infinity for no limit.`)
    }
    this.by = by
    this.perSecond = perSecond
    this.burst = checkLimit("rateLimit.burst", burst ?? Math.ceil(2 * perSecond))
  }

  /** Returns the request's bucket, refilled, or undefined if the request is exempt. */
  find(request: object, now: number): TokenBucket | undefined {
    const key = toKey(this.by(request))
    if (key === undefined) return undefined
    // After this long, every bucket in `older` is full, and so is no different from a new one.
    if (now - this.rotatedAt >= (this.burst * 1000) / this.perSecond) this.rotate(now)
    let bucket = this.recent.get(key)
    if (bucket === undefined) {
      bucket = this.older.get(key) ?? new TokenBucket()
      if (this.recent.size >= GENERATION_KEYS) this.rotate(now)
      this.recent.set(key, bucket)
    }
    bucket.refill(now, this.perSecond, this.burst)
    return bucket
  }

  private rotate(now: number): void {
    this.older = this.recent
    this.recent = new Map()
    this.rotatedAt = now
  }
}

const toKey = (given: unknown): string | number | undefined => {
  if (given === undefined || typeof given === "number") return given
  if (typeof given === "string") {
    return given.length <= MAX_KEY_LENGTH ? given : createHash("sha256").update(given, "utf16le").digest("base64")
  }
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
