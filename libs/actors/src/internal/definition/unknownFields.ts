// Finds the fields of stored JSON that a schema does not know, and carries them over to the JSON that replaces it.
// Throughout, `stored` is what the store holds, `known` is `stored` after decoding and encoding it, and `next` is what a
// turn wants to store. All three are plain JSON.
import { clip } from "#runtime"

type Fields = Readonly<Record<string, unknown>>

/** A report names at most this many fields. */
const MAX_PATHS = 20
/** The fields that say which thing an object is. The items of a list are recognized by the first that they have. */
const ID_FIELDS = ["id", "_id", "key"]

const isObject = (json: unknown): json is Fields => typeof json === "object" && json !== null && !Array.isArray(json)
const has = (json: Fields, name: string): boolean => Object.hasOwn(json, name) && json[name] !== undefined
const pathTo = (path: string, name: string): string => (path === "" ? clip(name, 64) : `${path}.${clip(name, 64)}`)

/** A quick test that rules out a loss: whether `next` has every field of `stored`, and lists of the same lengths. */
export const hasEveryField = (next: unknown, stored: unknown): boolean => {
  if (typeof stored !== "object" || stored === null) return true
  if (Array.isArray(stored)) {
    if (!Array.isArray(next) || next.length !== stored.length) return false
    for (let index = 0; index < stored.length; index++) if (!hasEveryField(next[index], stored[index])) return false
    return true
  }
  if (!isObject(next)) return false
  for (const name in stored) if (!has(next, name) || !hasEveryField(next[name], (stored as Fields)[name])) return false
  return true
}

/** Returns the paths of the fields that only `stored` has, such as `cards[].due`. */
export const unknownPaths = (stored: unknown, known: unknown): Array<string> => {
  const paths = new Set<string>()
  addUnknownPaths(stored, known, "", paths)
  return [...paths]
}

const addUnknownPaths = (stored: unknown, known: unknown, path: string, paths: Set<string>): void => {
  if (Array.isArray(stored) && Array.isArray(known) && stored.length === known.length) {
    const itemPath = `${path}[]`
    stored.forEach((item, index) => addUnknownPaths(item, known[index], itemPath, paths))
  } else if (isObject(stored) && isObject(known)) {
    for (const [name, value] of Object.entries(stored)) {
      if (paths.size >= MAX_PATHS) return
      if (!has(known, name)) paths.add(pathTo(path, name))
      else if (typeof value === "object") addUnknownPaths(value, known[name], pathTo(path, name), paths)
    }
  }
}

/**
 * Returns `next` with the unknown fields put back. A field goes with its object when that is removed, or replaced by
 * one with another id or `_tag`. `lost` has the paths of the fields for which it is unclear that this was meant.
 */
export const carryOver = (stored: unknown, known: unknown, next: unknown) => {
  const lost = new Set<string>()
  return { json: merge(stored, known, next, "", lost), lost: [...lost] }
}

const merge = (stored: unknown, known: unknown, next: unknown, path: string, lost: Set<string>): unknown => {
  if (Array.isArray(stored) && Array.isArray(known) && Array.isArray(next))
    return stored.length === known.length ? mergeItems(stored, known, next, `${path}[]`, lost) : next
  if (!isObject(stored) || !isObject(known) || !isObject(next)) return next
  // The root is always the same thing, even if it has only now been given an id.
  if (known._tag !== next._tag || (path !== "" && idOf(known) !== idOf(next))) {
    addUnknownPaths(stored, known, path, lost)
    return next
  }
  const fields = Object.entries(next).map(([name, value]) =>
    has(stored, name) && has(known, name)
      ? [name, merge(stored[name], known[name], value, pathTo(path, name), lost)]
      : [name, value]
  )
  const unknown = Object.entries(stored).filter(([name]) => !has(known, name) && !has(next, name))
  return Object.fromEntries([...fields, ...unknown])
}

const idOf = (item: unknown): string | undefined => {
  if (!isObject(item)) return undefined
  const name = ID_FIELDS.find((each) => has(item, each))
  return name && JSON.stringify([name, item[name]])
}

/** An item is the same as a stored one if it is equal, or else has its id, or else has none and stands in its place. */
const mergeItems = (
  stored: ReadonlyArray<unknown>,
  known: ReadonlyArray<unknown>,
  next: ReadonlyArray<unknown>,
  path: string,
  lost: Set<string>
): unknown => {
  if (hasEveryField(known, stored)) return next
  const unmatched = new Set(known.keys())
  /** For each item of `next`, the index of the stored item that it is. */
  const origins = Array.from(next, (): number | undefined => undefined)
  const matchBy = (identify: (item: unknown, index: number) => string | undefined): void => {
    const candidates = new Map<string | undefined, Array<number>>()
    for (const index of [...unmatched].toReversed()) {
      const identity = identify(known[index], index)
      if (identity !== undefined && candidates.get(identity)?.push(index) === undefined)
        candidates.set(identity, [index])
    }
    next.forEach((item, index) => {
      origins[index] ??= candidates.get(identify(item, index))?.pop()
      unmatched.delete(origins[index] ?? -1)
    })
  }
  // Items that have stayed in place come first, so that of two equal items the right one is taken for the edited one.
  if (known.length === next.length) matchBy((item, index) => `${index} ${JSON.stringify(item)}`)
  matchBy((item) => JSON.stringify(item))
  matchBy(idOf)
  if (known.length === next.length) matchBy((item, index) => (idOf(item) === undefined ? `${index}` : undefined))
  // A new item without an id may be a stored one that was both edited and moved.
  if (next.some((item, index) => origins[index] === undefined && idOf(item) === undefined))
    for (const index of unmatched) addUnknownPaths(stored[index], known[index], path, lost)
  return next.map((item, index) => {
    const origin = origins[index]
    return origin === undefined ? item : merge(stored[origin], known[origin], item, path, lost)
  })
}

/** Lists paths for a log line or a report. A path may hold a record's key, which a user chose, so each is quoted. */
export const formatPaths = (paths: ReadonlyArray<string>): string =>
  paths.map((path) => JSON.stringify(clip(path, 256))).join(", ")
