// Counts the buffers of unsent output against the memory budget. One that many sockets share counts once.
import { memory } from "#runtime"

/** A buffer that a backlog holds until it has been written. */
export interface HeldBuffer {
  readonly buffer: Buffer
  readonly isShared: boolean
  /** How many backlogs hold it. */
  holders: number
}

/** The shared buffers that are held, by their memory. Each socket may have its own view of that. */
const shared = new Map<ArrayBufferLike, HeldBuffer>()

export const hold = (buffer: Buffer, isShared: boolean): HeldBuffer => {
  let held = isShared ? shared.get(buffer.buffer) : undefined
  if (held === undefined) {
    held = { buffer, isShared, holders: 0 }
    if (isShared) shared.set(buffer.buffer, held)
    memory.pools.buffers.add(buffer.length)
  }
  held.holders++
  return held
}

export const release = (held: HeldBuffer): void => {
  if (--held.holders > 0) return
  if (held.isShared) shared.delete(held.buffer.buffer)
  memory.pools.buffers.add(-held.buffer.length)
}
