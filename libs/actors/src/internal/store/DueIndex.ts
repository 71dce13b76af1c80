// An index of keys by the time at which each is due, for `MemoryStore`. It is ordered by time and then by key.
import { SortedList } from "./SortedList.ts"
import type { Wakeup } from "./Store.ts"

const compare = (a: Wakeup, b: Wakeup): number => a.wakeAt - b.wakeAt || (a.key < b.key ? -1 : a.key > b.key ? 1 : 0)

export class DueIndex {
  private readonly list = new SortedList(compare)

  /** Changes a key's time. `from` must be its current time. Undefined means that the key is not in the index. */
  move(key: string, from: number | undefined, to: number | undefined): void {
    if (from === to) return
    if (from !== undefined) this.list.remove({ key, wakeAt: from })
    if (to !== undefined) this.list.put({ key, wakeAt: to })
  }

  /** Returns up to `limit` entries in order, starting after `after`. */
  page(after: Wakeup | undefined, limit: number): Array<Wakeup> {
    const page: Array<Wakeup> = []
    for (const wakeup of this.list.ascending(after)) {
      if (page.length >= limit) break
      if (after === undefined || compare(wakeup, after) > 0) page.push(wakeup)
    }
    return page
  }

  /** Removes and returns about `limit` of the keys whose time is before `now`, earliest first. */
  takeBefore(now: number, limit: number): Array<string> {
    return this.list.takeWhile(({ wakeAt }) => wakeAt < now, limit).map(({ key }) => key)
  }

  /** The earliest time, or Infinity. */
  get first(): number {
    return this.list.first?.wakeAt ?? Infinity
  }
}
