import { Effect } from "effect"
import { expect, vi } from "vitest"
import { Counts, redisTests } from "../../../test/support/redisNodes.ts"

const test = redisTests()

const DAY = 24 * 60 * 60_000

/** Runs the Effect while this machine's date is wrong by `millis`. */
const skewed = <A, E>(millis: number, effect: Effect.Effect<A, E>) =>
  Effect.acquireUseRelease(
    Effect.sync(() => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + millis })),
    () => effect,
    () => Effect.sync(() => vi.useRealTimers())
  )

test("a node whose date is ahead neither deletes history nor repeats a publish", function* ({ node }) {
  const hub = yield* node()
  const publish = hub.publish(Counts, "k", 1, { id: "a" })
  const first = yield* publish
  expect((yield* skewed(DAY, hub.history(Counts, "k"))).events).toHaveLength(1)
  expect(yield* skewed(DAY, publish)).toEqual(first)
})

test("what a node whose date is behind publishes is kept for the full time", function* ({ node }) {
  const hub = yield* node()
  const publish = hub.publish(Counts, "k", 1, { id: "a" })
  const first = yield* skewed(-DAY, publish)
  expect((yield* hub.history(Counts, "k")).events).toHaveLength(1)
  expect(yield* publish).toEqual(first)
})
