// Finds which items of two lists are the same, by Myers's algorithm ("An O(ND) Difference Algorithm and Its
// Variations", 1986). Its time grows with the number of differences, so a small change to a long list is cheap.
import { equal, type Json } from "./json.ts"

/** A stretch in which two lists differ: the items from `from` up to `to` of the old list give way to those of the new. */
export interface Hunk {
  readonly before: { from: number; to: number }
  readonly after: { from: number; to: number }
}

/** The search takes the square of this in time and memory. Lists that differ more are given as one hunk. */
const MAX_EDITS = 1024

/** Returns the stretches in which the lists differ, in order. All items between them are equal. */
export const align = (before: ReadonlyArray<Json>, after: ReadonlyArray<Json>): Array<Hunk> => {
  let start = 0
  let [beforeEnd, afterEnd] = [before.length, after.length]
  while (start < beforeEnd && start < afterEnd && equal(before[start], after[start])) start++
  while (start < beforeEnd && start < afterEnd && equal(before[beforeEnd - 1], after[afterEnd - 1])) {
    beforeEnd--
    afterEnd--
  }
  if (start === beforeEnd && start === afterEnd) return []
  const middle = { before: { from: start, to: beforeEnd }, after: { from: start, to: afterEnd } }
  if (start === beforeEnd || start === afterEnd) return [middle]
  const rounds = search(before, after, middle)
  return rounds === undefined ? [middle] : traceBack(rounds, middle)
}

/**
 * One round of the search. Round `n` tries every path of `n` edits, and its entry `i` is for the paths with `i`
 * removals and `n - i` insertions. The entry says how far into the old list the best of them gets.
 */
type Round = Int32Array

/** Whether the best path to an entry ends with a removal. If not, it ends with an insertion. */
const endsWithRemoval = (previous: Round, removals: number): boolean =>
  removals === previous.length || (removals > 0 && previous[removals - 1] >= previous[removals])

/** Returns all the rounds before the one that reaches the end of both lists. */
const search = (before: ReadonlyArray<Json>, after: ReadonlyArray<Json>, middle: Hunk): Array<Round> | undefined => {
  const [beforeEnd, afterEnd] = [middle.before.to, middle.after.to]
  const rounds: Array<Round> = [Int32Array.of(middle.before.from)]
  for (let edits = 1; edits <= MAX_EDITS; edits++) {
    const previous = rounds[edits - 1]
    const round = new Int32Array(edits + 1)
    for (let removals = 0; removals <= edits; removals++) {
      let x = endsWithRemoval(previous, removals) ? previous[removals - 1] + 1 : previous[removals]
      let y = x + edits - 2 * removals
      while (x < beforeEnd && y < afterEnd && equal(before[x], after[y])) {
        x++
        y++
      }
      if (x === beforeEnd && y === afterEnd) return rounds
      round[removals] = x
    }
    rounds.push(round)
  }
  return undefined
}

/** Follows the best path back from the end, and joins the edits that touch into hunks. */
const traceBack = (rounds: ReadonlyArray<Round>, middle: Hunk): Array<Hunk> => {
  const hunks: Array<Hunk> = []
  let removals = (rounds.length + middle.before.to - middle.after.to) / 2
  for (let edits = rounds.length - 1; edits >= 0; edits--) {
    const isRemoval = endsWithRemoval(rounds[edits], removals)
    if (isRemoval) removals--
    const x = rounds[edits][removals]
    const y = x + edits - 2 * removals
    const before = { from: x, to: isRemoval ? x + 1 : x }
    const after = { from: y, to: isRemoval ? y : y + 1 }
    const next = hunks.at(-1)
    if (next?.before.from === before.to) [next.before.from, next.after.from] = [x, y]
    else hunks.push({ before, after })
  }
  return hunks.reverse()
}
