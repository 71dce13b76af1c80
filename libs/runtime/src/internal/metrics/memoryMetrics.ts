import { memory } from "../MemoryBudget.ts"
import { counter, gauge, type MetricSource } from "./Family.ts"

const byKind = (field: "bytes" | "refusals") =>
  Object.entries(memory.pools).map(([kind, pool]) => [{ kind }, () => pool[field]] as const)

/** The metrics of the process's memory budget. */
export const memoryMetrics: MetricSource = {
  families: () => [
    gauge("memory_budget_bytes", "The process's memory budget.", [[{}, budgetBytes]]),
    gauge("memory_held_bytes", "Memory that counts against the budget, by kind.", byKind("bytes")),
    counter("memory_refusals_total", "Refusals and closes for want of memory, by kind.", byKind("refusals"))
  ]
}

/** Infinity turns the budget off, and JSON has no such number. */
const budgetBytes = (): number => Math.min(memory.maxBytes, Number.MAX_SAFE_INTEGER)
