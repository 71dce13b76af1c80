// What weft knows about V8's heap: how large it may grow, how full it is, and how much of it a string takes.
const MiB = 1024 * 1024

/** V8's limit includes the young generation, which holds nothing for long. It is at most this large by default. */
const MAX_YOUNG_BYTES = 192 * MiB

/** The part of Node's `process` that is used here. This library is compiled without Node's types, as browsers load it. */
interface Process {
  readonly env: { readonly NODE_OPTIONS?: string }
  readonly execArgv: ReadonlyArray<string>
  getBuiltinModule?(name: "node:v8"): { getHeapStatistics(): Record<"heap_size_limit" | "used_heap_size", number> }
}

const nodeProcess = () => (globalThis as { process?: Process }).process

// The module is not imported, because a browser's bundler would try to resolve it.
const heapStatistics = () => nodeProcess()?.getBuiltinModule?.("node:v8").getHeapStatistics()

/** How much long-lived data the heap can hold before the process ends. Outside Node it is Infinity. */
export const heapLimitBytes = (): number => {
  const limit = heapStatistics()?.heap_size_limit
  if (limit === undefined) return Infinity
  const { env, execArgv } = nodeProcess()!
  const flags = [env.NODE_OPTIONS, ...execArgv].join(" ")
  const flagMiB = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1])
  return flagMiB > 0 ? Math.min(flagMiB * MiB, limit) : Math.max(limit - MAX_YOUNG_BYTES, limit / 4)
}

/** Whether more than half of the heap is in use. That includes garbage, and is always false outside Node. */
export const isHeapTight = (): boolean => {
  const heap = heapStatistics()
  return heap !== undefined && heap.used_heap_size > heap.heap_size_limit / 2
}

/** What a string's characters take: one byte each if all are in Latin-1, and otherwise two. */
export const textBytes = (text: string): number => (/[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length)
