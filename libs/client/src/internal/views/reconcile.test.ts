import * as fc from "fast-check"
import { expect, it } from "vitest"
import type { Json } from "#rpc"
import { reconcile } from "./reconcile.ts"

const key = fc.constantFrom("a", "b", "0", "__proto__")
const { json } = fc.letrec<{ json: Json }>((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, 0, 1, "a"),
    fc.array(tie("json"), { maxLength: 4 }),
    fc.array(fc.tuple(key, tie("json")), { maxLength: 3 }).map(Object.fromEntries)
  )
}))

it("returns the new value, and leaves the old one as it was", () => {
  const holds = fc.property(json, json, (before, after) => {
    const text = JSON.stringify(before)
    expect(JSON.stringify(reconcile(before, after))).toBe(JSON.stringify(after))
    expect(JSON.stringify(before)).toBe(text)
    expect(reconcile(before, JSON.parse(text))).toBe(before)
  })
  fc.assert(holds, { seed: 1, numRuns: 1000 })
})

it("keeps items that have moved, equal items, and the unchanged parts of an edited one", () => {
  const before = [{ n: 1 }, { n: 1 }, { n: 2, tags: ["x"] }, { n: 3 }]
  const after = reconcile(before, [{ n: 1 }, { n: 1 }, { n: 9, tags: ["x"] }, { n: 0 }, { n: 3 }]) as typeof before
  expect(after.map((item) => before.indexOf(item))).toEqual([0, 1, -1, -1, 3])
  expect(after[2].tags).toBe(before[2].tags)
})
