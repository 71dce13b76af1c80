import { expect, it } from "vitest"
import { backoffMillis } from "./backoff.ts"

it("doubles up to the maximum, however many retries there were", () => {
  const delays = [0, 1, 2, 3, 5000].map((retries) => backoffMillis({ minMillis: 100, maxMillis: 500 }, retries))
  expect(delays).toEqual([100, 200, 400, 500, 500])
})

it("leaves the given share of the delay to chance", () => {
  const delay = (jitter, random) => backoffMillis({ minMillis: 100, maxMillis: 500, jitter }, 1, () => random)
  expect([delay(0.5, 0), delay(0.5, 1), delay(1, 0), delay(1, 0.25)]).toEqual([100, 200, 0, 50])
})
