import { expect, it } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { TestClock } from "effect/testing"
import { GENERATION_KEYS } from "#runtime"
import { RateLimiter, type RateLimitOptions } from "./RateLimiter.ts"

const by = (request: object) => Reflect.get(request, "key") as unknown

/** Returns a function that makes a request with a key, and returns the wait that it is told, or 0. */
const make = (...limits: Array<RateLimitOptions>) =>
  Effect.map(Clock.Clock, (clock) => {
    const limiter = new RateLimiter(limits, clock)
    return (key: unknown) => limiter.take({ key })?.retryAfterMillis ?? 0
  })

it.effect("a request that one limit refuses counts against none, and is told the longest wait", () =>
  Effect.gen(function* () {
    const take = yield* make({ by, perSecond: 1, burst: 1 }, { by: () => "all", perSecond: 0.1, burst: 2 })
    expect(["a", "a", "a", "b", "b", "c"].map(take)).toEqual([0, 1000, 1000, 0, 10_000, 10_000])
  })
)

it.effect("a key that keeps asking gets its rate and no more, however time is cut", () =>
  Effect.gen(function* () {
    const take = yield* make({ by, perSecond: 10, burst: 5 })
    let allowed = 0
    for (let step = 0; step <= 100; step++) {
      while (take("a") === 0) allowed++
      yield* TestClock.adjust(125)
    }
    expect(allowed).toBe(5 + 125)
  })
)

it.effect("at its bound it forgets the keys that have been unused for longest", () =>
  Effect.gen(function* () {
    const take = yield* make({ by, perSecond: 1, burst: 1 })
    for (const key of ["idle", "busy"]) take(key)
    for (let key = 0; key < 2 * GENERATION_KEYS; key++) {
      take(key)
      if (key % (GENERATION_KEYS - 1) === 0) expect(take("busy")).toBe(1000)
    }
    expect(["idle", "busy"].map(take)).toEqual([0, 1000])
  })
)

it.effect("tells long keys apart, and throws for a key of another type", () =>
  Effect.gen(function* () {
    const take = yield* make({ by, perSecond: 1, burst: 1 })
    const long = "k".repeat(1000)
    expect([`${long}a`, `${long}b`, `${long}a`].map(take)).toEqual([0, 0, 1000])
    expect(() => take({})).toThrow("must return a string")
  })
)
