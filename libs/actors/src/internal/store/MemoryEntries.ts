// The entries of one actor's collections, in `MemoryStore`.
import { textBytes } from "#runtime"
import { byKey } from "./keyOrder.ts"
import { SortedList } from "./SortedList.ts"
import type { EntryChanges, EntryRange, StoredEntry } from "./Store.ts"

/** Roughly what an entry takes besides its text. */
const OVERHEAD_BYTES = 128

const bytesOf = (key: string, json: string | undefined): number =>
  json === undefined ? 0 : OVERHEAD_BYTES + textBytes(key) + textBytes(json)

export class MemoryEntries {
  /** Roughly how much memory the entries take. */
  bytes = 0
  private readonly collections = new Map<string, SortedList<{ readonly key: string }, StoredEntry>>()

  get(collection: string, key: string): StoredEntry | undefined {
    return this.collections.get(collection)?.get({ key })
  }

  range({ collection, from, to, reverse, limit, maxBytes }: EntryRange): Array<StoredEntry> {
    const found: Array<StoredEntry> = []
    let bytes = 0
    for (const entry of this.collections.get(collection)?.between({ key: from }, { key: to }, reverse) ?? []) {
      if (found.length >= limit || bytes > maxBytes) break
      found.push(entry)
      bytes += Buffer.byteLength(entry.json)
    }
    return found
  }

  /** By how much `bytes` would grow if these changes were applied. */
  growthOf({ clear, writes }: EntryChanges): number {
    let growth = clear ? -this.bytes : 0
    for (const { collection, key, json } of writes)
      growth += bytesOf(key, json) - (clear ? 0 : bytesOf(key, this.get(collection, key)?.json))
    return growth
  }

  /** `growth` is what `growthOf` returned for these changes. */
  apply({ clear, writes }: EntryChanges, growth: number): void {
    this.bytes += growth
    if (clear) this.collections.clear()
    for (const { collection, key, version, json } of writes) {
      let list = this.collections.get(collection)
      if (list === undefined) this.collections.set(collection, (list = new SortedList(byKey)))
      if (json === undefined) list.remove({ key })
      else list.put({ key, version, json })
    }
  }
}
