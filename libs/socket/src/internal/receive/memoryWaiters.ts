// Resumes the connections that stopped reading because memory was short.
import { memory } from "#runtime"

const POLL_MILLIS = 100

let waiters = new Set<{ read(): void }>()

/** Calls `read` once, soon. By then the budget has had memory reclaimed, which may have closed the waiter. */
export const waitForMemory = (waiter: { read(): void }): void => {
  if (waiters.size === 0) setTimeout(poll, POLL_MILLIS)
  waiters.add(waiter)
}

const poll = (): void => {
  const due = waiters
  waiters = new Set()
  memory.reclaimSoon()
  queueMicrotask(() => due.forEach((waiter) => waiter.read()))
}
