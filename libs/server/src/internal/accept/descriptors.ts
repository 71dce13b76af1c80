// Reads how many file descriptors this process has open, and how many it may have. Only Linux reports them, in /proc.
import { readdirSync, readFileSync, statSync } from "node:fs"

export interface DescriptorUsage {
  readonly open: number
  /** What `ulimit -n` shows. */
  readonly limit: number
}

/** After this long, both numbers are read again: other code opens files too, and `prlimit` can change the limit. */
const FRESH_MILLIS = 1000
/** Where counting is slow, the next count waits this many times as long as the last one took. */
const PAUSE_FACTOR = 20

let usage: DescriptorUsage | undefined
let staleAt = 0
let pausedUntil = 0

const readLimit = (): number | undefined => {
  const limit = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1]
  return limit === undefined ? undefined : Number(limit)
}

// From Linux 6.2, the folder's size is its number of entries. Before that it is 0, and listing takes time for each entry.
const countOpen = (): number => {
  const { size } = statSync("/proc/self/fd")
  if (size > 0) return size
  const began = performance.now()
  const { length } = readdirSync("/proc/self/fd")
  pausedUntil = began + (performance.now() - began) * PAUSE_FACTOR
  return length
}

const measure = (knownLimit?: number): void => {
  try {
    const limit = knownLimit ?? readLimit()
    usage = limit === undefined ? undefined : { open: countOpen(), limit }
  } catch (error) {
    // Reading needs a descriptor too, so EMFILE means that all are in use. Any other error means that this system does
    // not report them.
    const exhausted = (error as NodeJS.ErrnoException).code === "EMFILE"
    usage = exhausted && usage !== undefined ? { open: usage.limit, limit: usage.limit } : undefined
  }
}

/** Reads both numbers now. Returns undefined if the system does not report them. */
export const readDescriptors = (): DescriptorUsage | undefined => {
  staleAt = performance.now() + FRESH_MILLIS
  measure()
  return usage
}

/**
 * Like `readDescriptors`, but cheap enough to call for every new socket. Below half of the limit it does not count, and
 * instead assumes that each call means one more descriptor.
 */
export const estimateDescriptors = (): DescriptorUsage | undefined => {
  const now = performance.now()
  if (now >= staleAt) return readDescriptors()
  if (usage === undefined) return undefined
  const { open, limit } = usage
  if (open >= limit / 2 && now >= pausedUntil) measure(limit)
  else usage = { open: open + 1, limit }
  return usage
}
