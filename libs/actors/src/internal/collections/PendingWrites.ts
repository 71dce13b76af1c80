// The entries that one turn has set or deleted, and that are not committed yet.
import { byKey } from "../store/keyOrder.ts"
import { SortedList } from "../store/SortedList.ts"
import type { EntryRange, EntryWrite } from "../store/Store.ts"

/** What each write counts besides its text, so that the limit on bytes also bounds the number of writes. */
const OVERHEAD_BYTES = 64

const bytesOf = (write: EntryWrite | undefined): number =>
  write === undefined ? 0 : OVERHEAD_BYTES + Buffer.byteLength(write.key) + Buffer.byteLength(write.json ?? "")

export class PendingWrites {
  private bytes = 0
  private readonly collections = new Map<string, SortedList<{ readonly key: string }, EntryWrite>>()
  private readonly actor: string
  private readonly maxBytes: number

  constructor(actor: string, maxBytes: number) {
    this.actor = actor
    this.maxBytes = maxBytes
  }

  get isEmpty(): boolean {
    return this.collections.size === 0
  }

  all(): Array<EntryWrite> {
    return [...this.collections.values()].flatMap((list) => [...list.ascending()])
  }

  get(collection: string, key: string): EntryWrite | undefined {
    return this.collections.get(collection)?.get({ key })
  }

  /** The writes that can affect a range, in its order: all of them, up to the `limit`th that sets an entry. */
  within({ collection, from, to, reverse, limit }: EntryRange): Array<EntryWrite> {
    const found: Array<EntryWrite> = []
    let sets = 0
    for (const write of this.collections.get(collection)?.between({ key: from }, { key: to }, reverse) ?? []) {
      if (sets >= limit) break
      found.push(write)
      if (write.json !== undefined) sets++
    }
    return found
  }

  /** Replaces any earlier write to the same entry. Throws, and changes nothing, if the writes would be too large. */
  add(write: EntryWrite): void {
    const bytes = this.bytes + bytesOf(write) - bytesOf(this.get(write.collection, write.key))
    if (bytes > this.maxBytes) {
      throw new RangeError(
        `One turn of ${this.actor} writes ${bytes} bytes of entries; maxWriteBytes is ${this.maxBytes}. Spread them over several turns.`
      )
    }
    this.bytes = bytes
    let list = this.collections.get(write.collection)
    if (list === undefined) this.collections.set(write.collection, (list = new SortedList(byKey)))
    list.put(write)
  }

  clear(): void {
    this.bytes = 0
    this.collections.clear()
  }
}
