// Asks V8 how full its heap is, for what the memory budget cannot count.

/** Whether the heap is nearly full. That includes garbage, and is always false outside Node. */
export const isHeapTight = (): boolean => {
  const heap = globalThis.process?.getBuiltinModule?.("node:v8").getHeapStatistics()
  return heap !== undefined && heap.used_heap_size > heap.heap_size_limit / 2
}
