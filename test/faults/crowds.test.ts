// Small crowds, each against a fresh server with a small heap. `npm run crowds` runs them all at full size.
import { describe, expect, it } from "vitest"
import { meetCrowd } from "./crowds.ts"

const HEAP_MIB = 96
const RESIDENT_MIB = 400

const meet = async (name: string, scale: number) => {
  const result = await meetCrowd(name, HEAP_MIB, scale)
  expect(result.peakResidentMiB).toBeLessThan(RESIDENT_MIB)
  const metric = (name: string, kind: string): number =>
    Number(new RegExp(`weft_memory_${name}\\{kind="${kind}"\\} (\\d+)`).exec(result.metrics)![1])
  return { ...result, metric }
}

describe.concurrent("the memory budget keeps the server up, and a well-behaved client served, through", () => {
  it("calls queued behind a slow one, each of which is answered or refused", async () => {
    const { tally, log, metric } = await meet("calls queued behind a slow one", 0.2)
    expect(Object.keys(tally).toSorted()).toEqual(["-32005", "-32800", "ok"])
    expect(metric("refusals_total", "requests")).toBe(tally["-32005"])
    expect(log).toMatch(/Memory is short.* of 48 MiB are in use \(.*requests/)
  })

  it("presence on many keys", async () => {
    const { tally, metric } = await meet("presence on many keys", 0.2)
    expect(tally.ok).toBeGreaterThan(5000)
    expect(metric("refusals_total", "subscriptions")).toBeGreaterThan(0)
  })

  it("new actors in the memory store", async () => {
    const { tally, log } = await meet("new actors in the memory store", 0.15)
    expect(Object.keys(tally).toSorted()).toEqual(["-32006", "ok"])
    expect(tally.ok).toBeGreaterThan(30_000)
    expect(log).toContain("Keep actors in a database")
  })

  it("alarms that fall due together, all of which fire", async () => {
    expect((await meet("alarms that fall due together", 0.2)).tally.ok).toBeGreaterThan(10_000)
  })

  it("large replies that are never read", async () => {
    expect((await meet("large replies that are never read", 0.2)).log).toMatch(/Memory is short.*buffers/)
  })
})
