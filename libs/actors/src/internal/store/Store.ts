// The interface that a store of actors implements. `MemoryStore` and `sql/` are its implementations. A store keeps one
// row for each actor, the actors' once records, and the entries of their collections. It parses none of their JSON.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { MetricSource } from "#runtime"
import type { StoreError } from "../../errors.ts"
import type { Placement, PlacementKey } from "../Placement.ts"

/** Identifies one actor. */
export interface Address {
  /** The name of the actor's type. */
  readonly type: string
  /** Well-formed text with no NUL, of at most 1,024 bytes. */
  readonly key: string
}

/** One actor as it is stored. */
export interface Row {
  /** Rises with each commit, and is never 0. */
  readonly version: number
  /** The state as JSON. Undefined before the first `set`, and after a delete. */
  readonly state: string | undefined
  /** The `version` of the actor's definition that wrote the state. */
  readonly stateVersion: number
  /** The alarms, the outbox and the size of the once records, as JSON. See `state/agenda.ts`. */
  readonly agenda: string
  /** When the actor must next be woken, for an alarm or for its outbox, in milliseconds since 1970. */
  readonly wakeAt: number | undefined
  /**
   * Set if the row holds nothing. Until this time its version refuses outdated writers. Afterwards it may be removed.
   */
  readonly purgeAt: number | undefined
}

/** How the agenda of an actor with entries begins. */
export const HAS_ENTRIES = '{"hasEntries":true'

/** Whether a row belongs to a stored actor: one that has set its state or an entry, and has not been deleted since. */
export const isStored = (row: Row): boolean => row.state !== undefined || row.agenda.startsWith(HAS_ENTRIES)

/** One entry of a collection, as it is stored. */
export interface StoredEntry {
  /** See `collections/entryKeys.ts`. */
  readonly key: string
  /** The `version` of the collection's definition that wrote it. */
  readonly version: number
  readonly json: string
}

/** Sets an entry, or deletes it if `json` is undefined. */
export interface EntryWrite extends Omit<StoredEntry, "json"> {
  readonly collection: string
  readonly json: string | undefined
}

/** What one commit does to an actor's entries. */
export interface EntryChanges {
  /** Whether every entry of every collection is removed, before the writes. */
  readonly clear: boolean
  /** At most one for each entry. */
  readonly writes: ReadonlyArray<EntryWrite>
}

/** Up to `limit` of the keys that are at least `from` and less than `to`, in the order of `keyOrder.ts`. */
export interface KeyRange {
  readonly from: string
  readonly to: string
  readonly limit: number
}

export interface EntryRange extends KeyRange {
  readonly collection: string
  readonly reverse: boolean
  /** The result ends with the entry that takes the total size of its JSON, in UTF-8, above this. */
  readonly maxBytes: number
}

/** Some entries, and the version of their actor's row (or 0) in the commit that they were read from. */
export interface EntryRead {
  readonly version: number
  readonly entries: ReadonlyArray<StoredEntry>
}

/** The part of a store that reads collections. They are written by `Store.commit`. */
export interface EntryStore {
  /** Creates whatever the store needs for entries, and checks that it can be used. It must succeed before any read. */
  readonly open: Effect.Effect<void, StoreError>
  readonly get: (address: Address, collection: string, key: string) => Effect.Effect<EntryRead, StoreError>
  readonly range: (address: Address, range: EntryRange) => Effect.Effect<EntryRead, StoreError>
}

/** The reply to a message, kept in case the same message is sent again. */
export interface OnceRecord {
  /** ASCII, at most 64 characters. */
  readonly id: string
  /** A hash of the message's name and input. It shows when an id is reused for a different message. */
  readonly digest: string
  readonly reply: string
  /** The record must be kept until this time, and may be removed afterwards. */
  readonly expiresAt: number
}

/** One atomic write to one actor. */
export interface Commit {
  /** The version that the writer saw, or 0 if there was no row. */
  readonly expected: number
  /** The new row. Without one, the version is checked and nothing is written. */
  readonly row?: Row | undefined
  /** True if the row's state is the one that is stored already, so that it need not be written again. */
  readonly keepsState?: boolean | undefined
  /** Whether the row's `agenda`, `wakeAt` and `purgeAt` are the stored ones, so that a store need not write them. */
  readonly keepsAgenda?: boolean | undefined
  /** Changes to write together with the row. */
  readonly entries?: EntryChanges | undefined
  /** A record to write together with the row. It replaces any record with the same id. */
  readonly once?: OnceRecord | undefined
  /** The ids of once records to remove together with the write of the row. */
  readonly removedOnce?: ReadonlyArray<string> | undefined
}

/** An actor that must be woken at a certain time. */
export interface Wakeup {
  readonly key: string
  readonly wakeAt: number
}

/** Every operation must end within a deadline. In return, callers interrupt none of them until the store closes. */
export interface Store {
  /** Whether other processes may write to it, in which case it has to be polled for alarms. */
  readonly shared: boolean
  readonly load: (address: Address) => Effect.Effect<Row | undefined, StoreError>
  /** May return a record that has expired. */
  readonly findOnce: (address: Address, id: string) => Effect.Effect<OnceRecord | undefined, StoreError>
  /**
   * Writes the whole commit durably and returns true. If the stored version is not the expected one, writes nothing and
   * returns false. After a failure, the commit may or may not have been written, unless `wroteNothing` says so.
   */
  readonly commit: (address: Address, commit: Commit) => Effect.Effect<boolean, StoreError>
  /**
   * Returns a page of the rows of a type that have a `wakeAt`, ordered by that and then by key, starting after `after`.
   */
  readonly wakes: (
    type: string,
    after: Wakeup | undefined,
    limit: number
  ) => Effect.Effect<ReadonlyArray<Wakeup>, StoreError>
  /** Returns the keys of a type's rows for which `isStored` is true. */
  readonly list: (type: string, range: KeyRange) => Effect.Effect<Array<string>, StoreError>
  readonly entries: EntryStore
  /** Set if its operations are measured. */
  readonly metrics?: MetricSource
}

const unwritten = new WeakSet<StoreError>()

/** Records that the commit which failed with this error is known to have written nothing. */
export const markUnwritten = (error: StoreError): StoreError => {
  unwritten.add(error)
  return error
}

/** Whether a commit that failed with this error is known to have written nothing, so that its message can be resent. */
export const wroteNothing = (error: StoreError): boolean => error.reason === "full" || unwritten.has(error)

export const StoreKey: unique symbol = Symbol.for("weft/ActorStore/Store")

/** The service that stores actors. Its members are internal, and not part of the API. */
export class ActorStore extends Context.Service<
  ActorStore,
  { readonly [StoreKey]: Store; readonly [PlacementKey]?: Placement }
>()("weft/ActorStore") {}
