// An index of keys by the time at which each is due, for `MemoryStore`. It is a sorted list, ordered by time and then
// by key. The list is split into short chunks, so that adding or removing an entry shifts only a few others.
import type { Wakeup } from "./Store.ts"

/** A chunk is split in two when it reaches twice this length. */
const CHUNK_LENGTH = 256

const compare = (a: Wakeup, b: Wakeup): number => a.wakeAt - b.wakeAt || (a.key < b.key ? -1 : a.key > b.key ? 1 : 0)

/**
 * Binary search: returns the first index for which `holds` is true, or `length`. It must be true for all later ones.
 */
const search = (length: number, holds: (index: number) => boolean): number => {
  let low = 0
  for (let high = length; low < high;) {
    const middle = (low + high) >> 1
    if (holds(middle)) high = middle
    else low = middle + 1
  }
  return low
}

export class DueIndex {
  /** No chunk is ever empty. */
  private readonly chunks: Array<Array<Wakeup>> = []

  /** Changes a key's time. `from` must be its current time. Undefined means that the key is not in the index. */
  move(key: string, from: number | undefined, to: number | undefined): void {
    if (from === to) return
    if (from !== undefined) this.remove({ key, wakeAt: from })
    if (to !== undefined) this.add({ key, wakeAt: to })
  }

  /** Returns up to `limit` entries in order, starting after `after`. */
  page(after: Wakeup | undefined, limit: number): Array<Wakeup> {
    const page: Array<Wakeup> = []
    let [chunk, index] = after === undefined ? [0, 0] : this.positionAfter(after)
    for (; chunk < this.chunks.length && page.length < limit; chunk++, index = 0)
      page.push(...this.chunks[chunk].slice(index, index + limit - page.length))
    return page
  }

  /** Removes and returns the keys whose time is before `now`. It stops at the first chunk that reaches `limit`. */
  takeBefore(now: number, limit: number): Array<string> {
    const keys: Array<string> = []
    while (keys.length < limit && this.first < now) {
      const [chunk] = this.chunks
      const count = search(chunk.length, (index) => chunk[index].wakeAt >= now)
      for (const { key } of chunk.splice(0, count)) keys.push(key)
      if (chunk.length === 0) this.chunks.shift()
    }
    return keys
  }

  /** The earliest time, or Infinity. */
  get first(): number {
    return this.chunks.length === 0 ? Infinity : this.chunks[0][0].wakeAt
  }

  private add(entry: Wakeup): void {
    if (this.chunks.length === 0) return void this.chunks.push([entry])
    const [chunk, index] = this.positionAfter(entry)
    const entries = this.chunks[chunk]
    entries.splice(index, 0, entry)
    if (entries.length === 2 * CHUNK_LENGTH) this.chunks.splice(chunk + 1, 0, entries.splice(CHUNK_LENGTH))
  }

  private remove(entry: Wakeup): void {
    const [chunk, index] = this.positionAfter(entry)
    if (this.chunks[chunk].length === 1) this.chunks.splice(chunk, 1)
    else this.chunks[chunk].splice(index - 1, 1)
  }

  /** Returns the position just after the place where the entry is, or would be. */
  private positionAfter(entry: Wakeup): [chunk: number, index: number] {
    const { chunks } = this
    const chunk = Math.max(0, search(chunks.length, (index) => compare(chunks[index][0], entry) > 0) - 1)
    const entries = chunks[chunk] ?? []
    return [chunk, search(entries.length, (index) => compare(entries[index], entry) > 0)]
  }
}
