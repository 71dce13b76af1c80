// The public types of collections, which hold what would make an actor's state grow without end.
import type * as Effect from "effect/Effect"

/**
 * The key of an entry: a safe integer, or well-formed text of at most 1,024 bytes with no NUL. Integers come first, in
 * numeric order, and then strings, by code point. `1` and `"1"` are different keys.
 */
export type EntryKey = string | number

/** One entry of a collection. */
export interface Entry<Value> {
  /** The key that it was set under. */
  readonly key: EntryKey
  /** The value, as its schema decodes it. */
  readonly value: Value
}

/** Which entries `range` returns. */
export interface RangeOptions {
  /** Only keys greater than this, with or without `reverse`. */
  readonly after?: EntryKey | undefined
  /** Only keys less than this, with or without `reverse`. */
  readonly before?: EntryKey | undefined
  /** At most this many entries. Without it, a range that holds more than `maxRangeEntries` is a defect. */
  readonly limit?: number | undefined
  /** Starts from the greatest key, and goes down. */
  readonly reverse?: boolean | undefined
}

/**
 * One of an actor's collections, during one turn. Reads include the turn's own writes, and writes are committed with
 * the rest of the turn. If the store fails during a read, the handler is interrupted and the message's sender gets
 * `ActorUnavailable`.
 */
export interface Collection<Value> {
  /** Returns the value under a key, or undefined if there is none. */
  readonly get: (key: EntryKey) => Effect.Effect<Value | undefined>
  /** Adds an entry, or replaces its value. */
  readonly set: (key: EntryKey, value: Value) => Effect.Effect<void>
  /** Removes an entry, if there is one. */
  readonly delete: (key: EntryKey) => Effect.Effect<void>
  /** Returns entries in the order of their keys. */
  readonly range: (options?: RangeOptions) => Effect.Effect<Array<Entry<Value>>>
}

/** What `self` also has if the actor declares collections. `Entries` gives the type of each one's values, by name. */
export interface WithCollections<Entries> {
  /** The actor's collections, by name. */
  readonly collections: { readonly [Name in keyof Entries]: Collection<Entries[Name]> }
}
