import type { Wakeup } from "./Store.ts"

const RUN_LENGTH = 256

const compare = (a: Wakeup, b: Wakeup): number => a.wakeAt - b.wakeAt || (a.key < b.key ? -1 : a.key > b.key ? 1 : 0)

/** The first index below `length` for which `holds` does, or `length`. It must hold for all later ones too. */
const search = (length: number, holds: (index: number) => boolean): number => {
  let low = 0
  for (let high = length; low < high;) {
    const middle = (low + high) >> 1
    if (holds(middle)) high = middle
    else low = middle + 1
  }
  return low
}

/** Keys in order of a time, and then of their text. They lie in short runs, so that a change moves only a few. */
export class DueIndex {
  /** None is empty. */
  private readonly runs: Array<Array<Wakeup>> = []

  /** Each time is undefined if the key has none. `from` must be the one it was last moved to. */
  move(key: string, from: number | undefined, to: number | undefined): void {
    if (from === to) return
    if (from !== undefined) this.remove({ key, wakeAt: from })
    if (to !== undefined) this.add({ key, wakeAt: to })
  }

  page(after: Wakeup | undefined, limit: number): Array<Wakeup> {
    const page: Array<Wakeup> = []
    let [run, index] = after === undefined ? [0, 0] : this.behind(after)
    for (; run < this.runs.length && page.length < limit; run++, index = 0)
      page.push(...this.runs[run].slice(index, index + limit - page.length))
    return page
  }

  /** Removes and gives the first keys whose time is before `now`: about `limit` at most. */
  takeBefore(now: number, limit: number): Array<string> {
    const keys: Array<string> = []
    while (keys.length < limit && this.first < now) {
      const [run] = this.runs
      const count = search(run.length, (index) => run[index].wakeAt >= now)
      for (const { key } of run.splice(0, count)) keys.push(key)
      if (run.length === 0) this.runs.shift()
    }
    return keys
  }

  /** The earliest time, or Infinity. */
  get first(): number {
    return this.runs.length === 0 ? Infinity : this.runs[0][0].wakeAt
  }

  private add(entry: Wakeup): void {
    if (this.runs.length === 0) return void this.runs.push([entry])
    const [run, index] = this.behind(entry)
    const entries = this.runs[run]
    entries.splice(index, 0, entry)
    if (entries.length === 2 * RUN_LENGTH) this.runs.splice(run + 1, 0, entries.splice(RUN_LENGTH))
  }

  private remove(entry: Wakeup): void {
    const [run, index] = this.behind(entry)
    if (this.runs[run].length === 1) this.runs.splice(run, 1)
    else this.runs[run].splice(index - 1, 1)
  }

  /** The place just behind where the entry is or would be. */
  private behind(entry: Wakeup): [run: number, index: number] {
    const { runs } = this
    const run = Math.max(0, search(runs.length, (index) => compare(runs[index][0], entry) > 0) - 1)
    const entries = runs[run] ?? []
    return [run, search(entries.length, (index) => compare(entries[index], entry) > 0)]
  }
}
