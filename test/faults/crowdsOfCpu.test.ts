// A quick form of each crowd that would keep the thread to itself. Waits are in the server's CPU time.
import { expect, it } from "vitest"
import { meetCrowd } from "./crowds.ts"

/** Parsing one of the widest messages takes up to 200 ms more. */
const [WAIT_MILLIS, WITH_PARSING_MILLIS] = [250, 450]

it.each([
  ["calls with 100,000 unknown keys", 1.5, WITH_PARSING_MILLIS, { ok: 15 }],
  ["clients that reconnect together", 0.4, WAIT_MILLIS, { ok: 2000 }],
  ["large replies that fall due together", 0.3, WAIT_MILLIS, {}],
  ["compressed messages to a slow handler", 5, WAIT_MILLIS, { sent: 750 }],
  ["small messages on a raw route", 0.5, WAIT_MILLIS, { ok: 50 }]
])("a light client is not held up by %s", async (name, scale, maxMillis, outcomes) => {
  const { tally, longestWaitMillis } = await meetCrowd(name, 512, scale)
  expect(tally).toMatchObject(outcomes)
  expect(longestWaitMillis).toBeLessThan(maxMillis)
})

it("members that join one by one are told of each other in few messages", async () => {
  const { tally } = await meetCrowd("members that join one by one", 512, 0.5)
  expect(tally.ok).toBe(1000)
  // One message for each join and member would make 125,000.
  expect(tally["presence messages"]).toBeLessThan(40_000)
})
