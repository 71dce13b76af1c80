// A sorted list with no duplicates. It is split into short chunks, so that adding or removing an item shifts only a few
// others.

/** A chunk is split in two when it reaches twice this length. */
const CHUNK_LENGTH = 256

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

/** `Key` is the part of an item that decides its place. The list must not change while it is being iterated. */
export class SortedList<Key, Item extends Key = Key> {
  /** No chunk is ever empty. */
  private readonly chunks: Array<Array<Item>> = []
  private readonly compare: (a: Key, b: Key) => number

  constructor(compare: (a: Key, b: Key) => number) {
    this.compare = compare
  }

  get first(): Item | undefined {
    return this.chunks[0]?.[0]
  }

  get(key: Key): Item | undefined {
    const [chunk, index] = this.positionOf(key)
    return this.isAt(chunk, index, key) ? this.chunks[chunk][index] : undefined
  }

  /** Adds an item, or replaces the one that compares equal to it. */
  put(item: Item): void {
    if (this.chunks.length === 0) return void this.chunks.push([item])
    const [chunk, index] = this.positionOf(item)
    const items = this.chunks[chunk]
    items.splice(index, this.isAt(chunk, index, item) ? 1 : 0, item)
    if (items.length === 2 * CHUNK_LENGTH) this.chunks.splice(chunk + 1, 0, items.splice(CHUNK_LENGTH))
  }

  remove(key: Key): void {
    const [chunk, index] = this.positionOf(key)
    if (!this.isAt(chunk, index, key)) return
    if (this.chunks[chunk].length === 1) this.chunks.splice(chunk, 1)
    else this.chunks[chunk].splice(index, 1)
  }

  /** Removes and returns the leading items that match. It stops at the first chunk that reaches `limit`. */
  takeWhile(matches: (item: Item) => boolean, limit: number): Array<Item> {
    const taken: Array<Item> = []
    while (taken.length < limit && this.chunks.length > 0 && matches(this.chunks[0][0])) {
      const [items] = this.chunks
      const count = search(items.length, (index) => !matches(items[index]))
      taken.push(...items.splice(0, count))
      if (items.length === 0) this.chunks.shift()
    }
    return taken
  }

  /** The items that are not less than `from`, in order. Without `from`, all of them. */
  *ascending(from?: Key): Generator<Item> {
    let [chunk, index] = from === undefined ? [0, 0] : this.positionOf(from)
    for (; chunk < this.chunks.length; chunk++, index = 0)
      for (const items = this.chunks[chunk]; index < items.length; index++) yield items[index]
  }

  /** The items that are at least `from` and less than `to`, in order or in reverse. */
  *between(from: Key, to: Key, reverse = false): Generator<Item> {
    for (const item of reverse ? this.descending(to) : this.ascending(from)) {
      if (reverse ? this.compare(item, from) < 0 : this.compare(item, to) >= 0) return
      yield item
    }
  }

  /** The items that are less than `to`, greatest first. */
  private *descending(to: Key): Generator<Item> {
    let [chunk, index] = this.positionOf(to)
    for (; chunk >= 0; index = this.chunks[--chunk]?.length) while (index > 0) yield this.chunks[chunk][--index]
  }

  private isAt(chunk: number, index: number, key: Key): boolean {
    const item = this.chunks[chunk]?.[index]
    return item !== undefined && this.compare(item, key) === 0
  }

  /** Returns the place where the item with this key is, or would be inserted. */
  private positionOf(key: Key): [chunk: number, index: number] {
    const { chunks, compare } = this
    const chunk = Math.max(0, search(chunks.length, (index) => compare(chunks[index][0], key) > 0) - 1)
    const items = chunks[chunk] ?? []
    return [chunk, search(items.length, (index) => compare(items[index], key) >= 0)]
  }
}
