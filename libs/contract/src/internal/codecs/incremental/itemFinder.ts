/** After this many searches through the old list, an index of it is cheaper. */
const MAX_SEARCHES = 16

/**
 * Returns a function that finds each item of a new list in the old one, by identity. Call it for the items in order. It
 * returns -1 for an item that is not there. Items mostly follow one another as before, which takes one comparison each.
 */
export const itemFinder = (before: ReadonlyArray<unknown>): ((item: unknown) => number) => {
  let next = 0
  let searches = 0
  let index: Map<unknown, number> | undefined
  return (item) => {
    if (next < before.length && before[next] === item) return next++
    if (++searches > MAX_SEARCHES) index ??= new Map(before.map((other, at) => [other, at]))
    const found = index === undefined ? before.indexOf(item) : (index.get(item) ?? -1)
    next = found < 0 ? next + 1 : found + 1
    return found
  }
}
