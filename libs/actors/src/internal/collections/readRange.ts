// Reads a range of a collection as a turn sees it: the stored entries, with the turn's own writes laid over them.
import * as Effect from "effect/Effect"
import { compareKeys, keyAfter } from "../store/keyOrder.ts"
import type { EntryRange, EntryWrite, StoredEntry } from "../store/Store.ts"

const bytesOf = (entries: ReadonlyArray<StoredEntry>): number =>
  entries.reduce((sum, { json }) => sum + Buffer.byteLength(json), 0)

/**
 * Returns up to `range.limit` entries, or undefined if they take more than `range.maxBytes`. `writes` are the turn's
 * writes within the range, in its order. `readStored` is called again only if those writes hid much of a full page.
 */
export const readRange = Effect.fnUntraced(function* (
  range: EntryRange,
  writes: ReadonlyArray<EntryWrite>,
  readStored: (range: EntryRange) => Effect.Effect<ReadonlyArray<StoredEntry>>
): Effect.fn.Return<Array<StoredEntry> | undefined> {
  const { reverse, limit, maxBytes } = range
  const direction = reverse ? -1 : 1
  const found: Array<StoredEntry> = []
  let bytes = 0
  const add = ({ key, version, json }: StoredEntry | EntryWrite): void => {
    if (json === undefined || found.length >= limit) return
    found.push({ key, version, json })
    bytes += Buffer.byteLength(json)
  }

  // Each delete may hide a stored entry, so that many more are read.
  let rest = { ...range, limit: limit + writes.filter(({ json }) => json === undefined).length }
  let next = 0
  while (found.length < limit && bytes <= maxBytes) {
    const page = yield* readStored(rest)
    for (const entry of page) {
      while (next < writes.length && direction * compareKeys(writes[next].key, entry.key) < 0) add(writes[next++])
      add(writes[next]?.key === entry.key ? writes[next++] : entry)
    }
    if (page.length < rest.limit && bytesOf(page) <= maxBytes) {
      writes.slice(next).forEach(add)
      break
    }
    const { key } = page.at(-1)!
    rest = reverse ? { ...rest, to: key } : { ...rest, from: keyAfter(key) }
  }
  return bytes > maxBytes ? undefined : found
})
