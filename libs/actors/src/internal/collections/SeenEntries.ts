// The entries of one collection that a turn has read. They are indexed only if the turn goes on to set one, so a turn
// that only reads pays almost nothing.
import type { StoredEntry } from "../store/Store.ts"

/** Older pages are forgotten beyond this length of text, so that a turn can read more than fits in memory. */
const MAX_LENGTH = 32 * 1024 * 1024

interface Page {
  readonly entries: ReadonlyArray<StoredEntry>
  readonly length: number
}

export class SeenEntries {
  private readonly pages: Array<Page> = []
  private length = 0
  private byKey: Map<string, StoredEntry> | undefined = undefined

  constructor(entries: ReadonlyArray<StoredEntry>) {
    this.add(entries)
  }

  add(entries: ReadonlyArray<StoredEntry>): this {
    const length = entries.reduce((sum, { key, json }) => sum + 64 + key.length + json.length, 0)
    this.pages.push({ entries, length })
    this.length += length
    while (this.length > MAX_LENGTH && this.pages.length > 1) {
      const oldest = this.pages.shift()!
      this.length -= oldest.length
      for (const { key } of oldest.entries) this.byKey?.delete(key)
    }
    if (this.byKey !== undefined) for (const entry of entries) this.byKey.set(entry.key, entry)
    return this
  }

  get(key: string): StoredEntry | undefined {
    const [first] = this.pages.at(-1)!.entries
    if (first.key === key) return first
    this.byKey ??= new Map(this.pages.flatMap(({ entries }) => entries.map((entry) => [entry.key, entry] as const)))
    return this.byKey.get(key)
  }
}
