import { describe, expect, it, vi } from "vitest"
import { textBytes } from "./heap.ts"
import { MemoryBudget, MemoryLevel } from "./MemoryBudget.ts"

const MB = 1_000_000

describe("MemoryBudget", () => {
  it("allows anything up to three quarters, then an equal share of the rest, and always a little", () => {
    const budget = new MemoryBudget(80 * MB)
    budget.connections = 100
    budget.pools.requests.add(60 * MB)
    expect(budget.allows(20 * MB)).toBe(true)
    budget.pools.requests.add(10 * MB)
    expect([budget.allows(100_000), budget.allows(100_001)]).toEqual([true, false])
    budget.pools.requests.add(20 * MB)
    expect([budget.allows(8192), budget.allows(8193)]).toEqual([true, false])
  })

  it("reports a denial, even if the total has grown too little for the reclaimers to run again", async () => {
    const budget = new MemoryBudget(80 * MB)
    const [reclaim, onDenied] = [vi.fn<() => void>(), vi.fn<() => void>()]
    Object.assign(budget, { connections: 100, onDenied }).pools.requests.add(60 * MB)
    await Promise.resolve()
    budget.reclaimers.add(reclaim)
    budget.pools.requests.add(1)
    expect([budget.allows(10_000), budget.allows(MB)]).toEqual([true, false])
    await Promise.resolve()
    expect(reclaim).not.toHaveBeenCalled()
    expect(onDenied).toHaveBeenCalledOnce()
  })

  it("asks a pool for no more than the total is over, and never for its last eighth", () => {
    const { actors, history, stored } = new MemoryBudget(80 * MB).pools
    actors.add(30 * MB)
    history.add(9 * MB)
    expect(actors.excess(MemoryLevel.half)).toBe(0)
    stored.add(6 * MB)
    expect(actors.excess(MemoryLevel.half)).toBe(5 * MB)
    stored.add(30 * MB)
    expect([actors.excess(MemoryLevel.half), history.excess(MemoryLevel.half)]).toEqual([20 * MB, 0])
  })

  it("runs the reclaimers after the running code, above half, once for each step of growth", async () => {
    const budget = new MemoryBudget(64 * MB)
    const reclaim = vi.fn<() => void>()
    budget.reclaimers.add(reclaim)
    const callsAfter = async (megabytes: number): Promise<number> => {
      const before = reclaim.mock.calls.length
      budget.pools.buffers.add(megabytes * MB)
      expect(reclaim).toHaveBeenCalledTimes(before)
      await Promise.resolve()
      return reclaim.mock.calls.length - before
    }
    const calls: Array<number> = []
    for (const megabytes of [32, 8, 2, 1, -9, 3]) calls.push(await callsAfter(megabytes))
    expect(calls).toEqual([0, 1, 0, 1, 0, 1])
  })

  it("takes the smallest size that is set, and goes back to its default", () => {
    const budget = new MemoryBudget(10)
    const [large, small] = [budget.limitTo(30), budget.limitTo(20)]
    expect(budget.maxBytes).toBe(20)
    small()
    expect(budget.maxBytes).toBe(30)
    large()
    expect(budget.maxBytes).toBe(10)
  })

  it("counts two bytes a character for text outside Latin-1", () => {
    expect([textBytes("café"), textBytes("caf€")]).toEqual([4, 8])
  })
})
