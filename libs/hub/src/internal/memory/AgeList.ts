// What the memory broker needs in order to stay within its cap: items in order of age.
/** An item that takes memory. It holds its own links, so it can be in only one `AgeList` at a time. */
export interface Aged<A> {
  older: A | undefined
  newer: A | undefined
  readonly bytes: number
}

/**
 * A doubly linked list from oldest to newest. A Map also keeps order, but is slow to find its first item after many
 * removals.
 */
export class AgeList<A extends Aged<A>> {
  oldest: A | undefined = undefined
  private newest: A | undefined = undefined

  add(item: A): void {
    item.older = this.newest
    if (this.newest === undefined) this.oldest = item
    else this.newest.newer = item
    this.newest = item
  }

  /** Does nothing if the item is not listed. */
  remove(item: A): void {
    const { older, newer } = item
    if (older !== undefined) older.newer = newer
    else if (this.oldest === item) this.oldest = newer
    else return
    if (newer !== undefined) newer.older = older
    else this.newest = older
    item.older = item.newer = undefined
  }
}
