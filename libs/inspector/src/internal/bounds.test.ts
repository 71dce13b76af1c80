// The parts that keep the inspector's work and replies small.
import * as fc from "fast-check"
import { expect, it } from "vitest"
import { clip, Meter } from "#runtime"
import { MAX_ROWS, TopRows } from "./bounds.ts"
import { KeyRates, MAX_KEYS } from "./KeyRates.ts"
import { preview } from "./preview.ts"
import { readRequests } from "./Requests.ts"

it("a preview is the start of what JSON.stringify writes", () => {
  const startsAlike = (value: unknown, length: number, indent: string) => {
    const whole = JSON.stringify(value, null, indent)
    expect(preview(value, length, indent)).toEqual({ json: clip(whole, length), isCut: whole.length > length })
  }
  fc.assert(fc.property(fc.jsonValue(), fc.integer({ min: 1, max: 300 }), fc.constantFrom("", "  "), startsAlike), {
    seed: 1
  })
})

it("a preview reads no further than it shows, however long or deep the value", () => {
  const long = Object.defineProperty(Array(1000).fill("item"), 999, { get: () => expect.unreachable() })
  expect(preview(long, 100).isCut).toBe(true)
  const deep = JSON.parse("[".repeat(100_000) + "]".repeat(100_000))
  expect(preview(deep, 65_536, "  ").json).toHaveLength(65_536)
})

it("the top rows are those that a stable sort puts first", () => {
  const byCount = (a: Array<number>, b: Array<number>) => b[0] - a[0]
  const keepsFirst = (counts: Array<number>) => {
    const items = counts.map((count, index) => [count, index])
    const top = new TopRows(byCount)
    for (const item of items) top.offer(item)
    expect([top.rows, top.count]).toEqual([items.toSorted(byCount).slice(0, MAX_ROWS), items.length])
  }
  fc.assert(fc.property(fc.array(fc.nat(20), { maxLength: 300, size: "max" }), keepsFirst), { seed: 1, numRuns: 30 })
})

it("an event counts once for its key, whether it is published here, arrives here or both", () => {
  const rates = new KeyRates()
  for (const key of ["published", "both"]) rates.onPublished({ topic: "t", key }, "1234")
  for (const key of ["arrived", "both"]) rates.onArrived({ topic: "t", key }, "1234")
  rates.endInterval(0.5)
  expect([...rates.byName.values()]).toMatchObject(Array(3).fill({ eventsPerSecond: 2, bytesPerSecond: 8 }))
  for (let second = 0; second < 20; second++) rates.endInterval(1)
  expect(rates.byName.size).toBe(0)
})

it("a flood of new keys is bounded, and does not hide a busy one", () => {
  const rates = new KeyRates()
  for (let second = 0; second < 3; second++) {
    for (let index = 0; index < 2 * MAX_KEYS; index++) {
      rates.onPublished({ topic: "t", key: second > 0 && index % 100 === 99 ? "busy" : `${second} ${index}` }, "1")
    }
    expect(rates.byName.size).toBe(MAX_KEYS)
    rates.endInterval(1)
  }
  expect(rates.byName.get("t.busy")!.eventsPerSecond).toBeGreaterThan(50)
})

it("latency leaves streams out, and failures leave cancels out", () => {
  const meter = new Meter()
  for (const millis of [...Array(98).fill(1), 31, 31]) meter.method("Say").took(millis)
  for (const code of [1, -32603, -32800]) meter.method("Say").failed(code)
  meter.method("Count").took(60_000)
  const requests = readRequests([meter], new Set(["Count"]))
  expect(requests.get("Say")).toMatchObject({ count: 100, declared: 1, failed: 1 })
  expect(requests.get("Say")!.durations).toEqual({ meanMillis: 1.6, p99Millis: 50 })
  expect(requests.get("Count")).toMatchObject({ count: 1, durations: { meanMillis: null } })
})
