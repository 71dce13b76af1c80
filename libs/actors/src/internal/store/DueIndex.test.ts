import { expect, it } from "vitest"
import type { Wakeup } from "./Store.ts"
import { DueIndex } from "./DueIndex.ts"

it("agrees with a sorted list while its chunks split and empty", () => {
  let seed = 7
  const random = (below: number) => (seed = (seed * 48_271) % 2_147_483_647) % below
  const [table, model] = [new DueIndex(), new Map<string, number>()]
  for (let round = 1; round <= 6; round++) {
    for (let step = 0; step < 3000; step++) {
      const [key, to] = [`k${random(3000)}`, random(6) < round ? undefined : random(500)]
      table.move(key, model.get(key), to)
      if (to === undefined) model.delete(key)
      else model.set(key, to)
    }
    const sorted = Array.from(model, ([key, wakeAt]) => ({ key, wakeAt })).sort(
      (a, b) => a.wakeAt - b.wakeAt || (a.key < b.key ? -1 : 1)
    )
    const paged: Array<Wakeup> = []
    for (let page; (page = table.page(paged.at(-1), 300)).length > 0;) paged.push(...page)
    expect(paged).toEqual(sorted)
    const due = sorted.filter(({ wakeAt }) => wakeAt < 100 * round).map(({ key }) => key)
    expect(table.takeBefore(100 * round, Infinity)).toEqual(due)
    for (const key of due) model.delete(key)
    expect(table.first).toBe(sorted[due.length]?.wakeAt ?? Infinity)
  }
})
