// Makes the RFC 6902 operations that turn one JSON value into another. An insert, a removal or a move in a list costs
// one operation wherever it is. (A diff by index would rewrite every item behind it.)
import { escapeToken } from "effect/JsonPointer"
import { align } from "./align.ts"
import { equal, estimateLength, isList, isObject, type Json, type JsonObject, type Operation } from "./json.ts"

/** About what an operation takes as text, besides its paths and its value. */
const OPERATION_LENGTH = 28

/** Looking for moves compares every removed item with every inserted one, so it is skipped past this many pairs. */
const MAX_MOVE_PAIRS = 256 * 1024

/** Patch libraries refuse these in a path, to guard prototypes. An object that has one is replaced whole. */
const GUARDED_KEYS = ["__proto__", "constructor"]

/**
 * Returns no operations for equal values. A part is replaced whole where that is shorter than the operations on it, so
 * the result may be a single `replace` with an empty path.
 */
export const diff = (before: Json, after: Json): Array<Operation> => {
  const operations: Array<Operation> = []
  diffValue(before, after, "", operations)
  return operations
}

/** Whether a patch only replaces the whole value. */
export const isWhole = ([first]: ReadonlyArray<Operation>): boolean => first?.path === ""

const diffValue = (before: Json, after: Json, path: string, operations: Array<Operation>): void => {
  if (before === after) return
  const start = operations.length
  if (isList(before) && isList(after)) diffList(before, after, path, operations)
  else if (isObject(before) && isObject(after) && !hasGuardedKey(before) && !hasGuardedKey(after)) {
    diffObject(before, after, path, operations)
  } else {
    if (!equal(before, after)) operations.push({ op: "replace", path, value: after })
    return
  }

  if (operations.length === start) return
  let length = -(OPERATION_LENGTH + path.length)
  for (let index = start; index < operations.length; index++) length += lengthOf(operations[index])
  if (estimateLength(after, length) < length) operations.splice(start, Infinity, { op: "replace", path, value: after })
}

const lengthOf = (operation: Operation): number =>
  OPERATION_LENGTH +
  operation.path.length +
  (operation.op === "remove" ? 0 : operation.op === "move" ? operation.from.length : estimateLength(operation.value))

const hasGuardedKey = (object: JsonObject): boolean => GUARDED_KEYS.some((key) => Object.hasOwn(object, key))

/** JavaScript keeps such keys in the order of their numbers, whenever they were added. */
const isIndexKey = (key: string): boolean => /^(0|[1-9]\d{0,9})$/.test(key) && Number(key) < 2 ** 32 - 1

/**
 * RFC 6902 does not order keys, but JavaScript does, and an added key goes last. So that every copy of the value ends up
 * in the same order, a key that has to go last is moved onto itself. In other languages that does nothing.
 */
const diffObject = (before: JsonObject, after: JsonObject, path: string, operations: Array<Operation>): void => {
  const pathOf = (key: string): string => `${path}/${escapeToken(key)}`
  const keys = Object.keys(before)
  for (const key of keys) if (!Object.hasOwn(after, key)) operations.push({ op: "remove", path: pathOf(key) })
  // The old keys from this index on can still stay where they are.
  let next = 0
  for (const key in after) {
    const isNew = keys[next] !== key && !Object.hasOwn(before, key)
    if (keys[next] === key) next++
    else if (!isIndexKey(key)) {
      const index = isNew ? -1 : keys.indexOf(key, next)
      next = index < 0 ? keys.length : index + 1
      if (index < 0 && !isNew) operations.push({ op: "move", from: pathOf(key), path: pathOf(key) })
    }
    if (isNew) operations.push({ op: "add", path: pathOf(key), value: after[key] })
    else if (before[key] !== after[key]) diffValue(before[key], after[key], pathOf(key), operations)
  }
}

/** What became of the items that two lists do not have in common. The maps go from new indexes to old ones. */
interface ListChanges {
  /** Old indexes, rising. */
  readonly removed: Array<number>
  /** New indexes of the items that are new or have moved, rising, each with the old index before which it belongs. */
  readonly inserted: Array<{ readonly index: number; readonly place: number }>
  readonly moved: Map<number, number>
  readonly edited: Map<number, number>
}

const range = ({ from, to }: { readonly from: number; readonly to: number }): Array<number> =>
  Array.from({ length: to - from }, (_, offset) => from + offset)

const findChanges = (before: ReadonlyArray<Json>, after: ReadonlyArray<Json>): ListChanges => {
  const hunks = align(before, after)
  const changes: ListChanges = { removed: [], inserted: [], moved: new Map(), edited: new Map() }

  // An item that left one place and came to another has moved.
  const gone = new Set(hunks.flatMap((hunk) => range(hunk.before)))
  const come = hunks.flatMap((hunk) => range(hunk.after))
  for (const index of gone.size * come.length <= MAX_MOVE_PAIRS ? come : []) {
    for (const from of gone) {
      if (!equal(before[from], after[index])) continue
      changes.moved.set(index, from)
      gone.delete(from)
      break
    }
  }

  // Of the rest, an item that stands where another stood is taken for an edit of it.
  for (const hunk of hunks) {
    const replaced = range(hunk.before).filter((from) => gone.has(from))
    let next = 0
    for (const index of range(hunk.after)) {
      if (!changes.moved.has(index) && next < replaced.length) changes.edited.set(index, replaced[next++])
      else changes.inserted.push({ index, place: replaced[next] ?? hunk.before.to })
    }
    while (next < replaced.length) changes.removed.push(replaced[next++])
  }
  return changes
}

const diffList = (
  before: ReadonlyArray<Json>,
  after: ReadonlyArray<Json>,
  path: string,
  operations: Array<Operation>
): void => {
  const { removed, inserted, moved, edited } = findChanges(before, after)

  // From the back, so that no removal shifts the next.
  for (const from of removed.toReversed()) operations.push({ op: "remove", path: `${path}/${from}` })

  // From the front. Items that have yet to move still stand in their old places, and shift what is behind them.
  const unmoved = new Set(moved.values())
  const hasLeft = [...removed]
  for (const [done, { index, place }] of inserted.entries()) {
    const from = moved.get(index)
    if (from !== undefined) unmoved.delete(from)
    const to = `${path}/${index + count(unmoved, (other) => other < place)}`
    if (from === undefined) {
      operations.push({ op: "add", path: to, value: after[index] })
      continue
    }
    const arrivedBefore = count(inserted.slice(0, done), (other) => other.place <= from)
    const now = from + arrivedBefore - count(hasLeft, (other) => other < from)
    operations.push({ op: "move", from: `${path}/${now}`, path: to })
    hasLeft.push(from)
  }

  for (const [index, from] of edited) diffValue(before[from], after[index], `${path}/${index}`, operations)
}

const count = <A>(items: Iterable<A>, holds: (item: A) => boolean): number => {
  let total = 0
  for (const item of items) if (holds(item)) total++
  return total
}
