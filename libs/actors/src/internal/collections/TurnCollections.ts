// The `self.collections` of one turn. Writes collect here until the turn commits. Reads go to the store, and each one
// checks that the actor is still at the version that the turn began with, so a handler never sees two commits mixed.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { shortLived } from "#runtime"
import type { Collection, Entry, EntryKey, RangeOptions } from "../../Collection.ts"
import type { StoreError } from "../../errors.ts"
import { warnOfDroppedFields } from "../definition/droppedFields.ts"
import type { StoredSchema } from "../definition/StoredSchema.ts"
import type { Environment } from "../Environment.ts"
import type { CommitFailure, CommittedState } from "../state/CommittedState.ts"
import { keyAfter } from "../store/keyOrder.ts"
import type { Address, EntryRange, EntryRead, StoredEntry } from "../store/Store.ts"
import { decodeKey, encodeKey, FIRST_KEY, LAST_KEY } from "./entryKeys.ts"
import { PendingWrites } from "./PendingWrites.ts"
import { SeenEntries } from "./SeenEntries.ts"
import { readRange } from "./readRange.ts"

/** What collections need to know of their turn. */
interface TurnStatus {
  readonly key: string
  readonly isOpen: boolean
  /** Whether the handler has called `self.delete`, which hides every stored entry. */
  readonly wasDeleted: boolean
}

export class TurnCollections {
  readonly byName: Readonly<Record<string, Collection<unknown>>>
  readonly pending: PendingWrites
  /** Why a read could not be answered. The turn then ends with this, whatever its handler goes on to do. */
  failure: CommitFailure | undefined = undefined
  /** What the turn has read from the store, so that a `set` can tell whether it drops fields of it. */
  private readonly reads = new Map<StoredSchema, SeenEntries>()
  private readonly environment: Pick<Environment, "behavior" | "reporter" | "store">
  private readonly committed: CommittedState
  private readonly turn: TurnStatus
  private readonly address: Address

  constructor(environment: TurnCollections["environment"], committed: CommittedState, turn: TurnStatus) {
    const { name, collections, limits } = environment.behavior
    this.environment = environment
    this.committed = committed
    this.turn = turn
    this.address = { type: name, key: turn.key }
    this.pending = new PendingWrites(name, limits.maxWriteBytes)
    this.byName = Object.fromEntries(Array.from(collections, (entry) => [entry[0], this.collectionOf(...entry)]))
  }

  private collectionOf(collection: string, schema: StoredSchema): Collection<unknown> {
    const write = (key: EntryKey, json: string | undefined): Effect.Effect<void> => {
      this.pending.add(shortLived({ collection, key: encodeKey(key, schema.owner), version: schema.version, json }))
      return Effect.void
    }
    const replace = (key: EntryKey, value: unknown, replaced: StoredEntry | undefined): Effect.Effect<void> => {
      const { text, dropped, hasUnknownFields } = schema.write(value, replaced)
      if (dropped !== undefined)
        warnOfDroppedFields(
          this.environment.reporter,
          this.turn.key,
          schema.versioning,
          dropped,
          hasUnknownFields ? "kept" : "value"
        )
      return write(key, text)
    }
    const set = (key: EntryKey, value: unknown): Effect.Effect<void> => {
      const storedKey = encodeKey(key, schema.owner)
      const replacing = () => replace(key, value, this.replacedBy(collection, schema, storedKey))
      // The fields that are to be kept have to be read first.
      const mustRead = schema.keepsUnknownFields && this.replacedBy(collection, schema, storedKey) === undefined
      return mustRead ? Effect.flatMap(this.get(collection, schema, storedKey), replacing) : replacing()
    }
    return shortLived<Collection<unknown>>({
      get: (key) => this.whileOpen(() => this.get(collection, schema, encodeKey(key, schema.owner))),
      set: (key, value) => this.whileOpen(() => set(key, value)),
      delete: (key) => this.whileOpen(() => write(key, undefined)),
      range: (options = {}) => this.whileOpen(() => this.range(collection, schema, options))
    })
  }

  /** The entry that a `set` would replace, if the turn has seen it and it may have fields that the schema lacks. */
  private replacedBy(collection: string, schema: StoredSchema, key: string): StoredEntry | undefined {
    const written = this.pending.get(collection, key)
    if (written === undefined) return this.turn.wasDeleted ? undefined : this.reads.get(schema)?.get(key)
    return schema.keepsUnknownFields && written.json !== undefined ? { ...written, json: written.json } : undefined
  }

  private get(collection: string, schema: StoredSchema, key: string): Effect.Effect<unknown> {
    const written = this.pending.get(collection, key)
    if (written?.json !== undefined) return Effect.succeed(schema.read(written.json, written.version))
    if (written !== undefined) return Effect.undefined
    return this.readStored(this.environment.store.entries.get(this.address, collection, key)).pipe(
      Effect.flatMap((found) => this.decode(schema, found)),
      Effect.map(([entry]) => entry?.value)
    )
  }

  private range(collection: string, schema: StoredSchema, options: RangeOptions): Effect.Effect<Array<Entry<unknown>>> {
    const { behavior, store } = this.environment
    const { maxRangeEntries, maxRangeBytes } = behavior.limits
    const { after, before, limit, reverse = false } = options
    const tooLarge = (problem: string): RangeError =>
      new RangeError(`A range of ${schema.owner} ${problem}. Read it in pages, with a smaller limit.`)
    if (limit !== undefined && !(Number.isInteger(limit) && limit >= 0))
      throw new RangeError(`A range of ${schema.owner} has the limit ${limit}. Use a whole number of 0 or more.`)
    if (limit !== undefined && limit > maxRangeEntries)
      throw tooLarge(`has the limit ${limit}; maxRangeEntries is ${maxRangeEntries}`)

    const range: EntryRange = {
      collection,
      from: after === undefined ? FIRST_KEY : keyAfter(encodeKey(after, schema.owner)),
      to: before === undefined ? LAST_KEY : encodeKey(before, schema.owner),
      reverse,
      // One more than is allowed, to learn whether there are too many.
      limit: limit ?? maxRangeEntries + 1,
      maxBytes: maxRangeBytes
    }
    const readPage = (page: EntryRange) => this.readStored(store.entries.range(this.address, page))
    return Effect.flatMap(readRange(range, this.pending.within(range), readPage), (found) => {
      if (found === undefined) throw tooLarge(`takes too many bytes; maxRangeBytes is ${maxRangeBytes}`)
      if (found.length > maxRangeEntries) throw tooLarge(`has too many entries; maxRangeEntries is ${maxRangeEntries}`)
      return this.decode(schema, found)
    })
  }

  private readStored(read: Effect.Effect<EntryRead, StoreError>): Effect.Effect<ReadonlyArray<StoredEntry>> {
    const { committed } = this
    if (this.turn.wasDeleted) return Effect.succeed([])
    return Effect.matchEffect(read, {
      onFailure: (error) => this.abort(() => committed.storeFailed(error, false)),
      onSuccess: ({ version, entries }) =>
        version === committed.version ? Effect.succeed(entries) : this.abort(() => committed.conflict())
    })
  }

  private decode(schema: StoredSchema, stored: ReadonlyArray<StoredEntry>): Effect.Effect<Array<Entry<unknown>>> {
    const entries: Array<Entry<unknown>> = []
    for (const entry of stored) {
      const key = decodeKey(entry.key)
      try {
        entries.push({ key, value: schema.read(entry.json, entry.version) })
      } catch (cause) {
        const error = new Error(`The entry ${JSON.stringify(key)} of ${schema.owner} cannot be read.`, { cause })
        return this.abort(() => this.environment.reporter.turnFailed("state", this.turn.key, Cause.die(error)))
      }
    }
    if (stored.length > 0 && this.reads.get(schema)?.add(stored) === undefined)
      this.reads.set(schema, new SeenEntries(stored))
    return Effect.succeed(entries)
  }

  /** Ends the turn. The handler is interrupted, not failed, because there is nothing that it could do about it. */
  private abort(failure: () => CommitFailure): Effect.Effect<never> {
    // A fiber that the handler forked may outlive the turn. Its read no longer concerns the actor.
    if (this.turn.isOpen) this.failure ??= failure()
    return Effect.interrupt
  }

  private whileOpen<A>(use: () => Effect.Effect<A>): Effect.Effect<A> {
    return Effect.suspend(() => {
      if (this.turn.isOpen) return this.failure === undefined ? use() : Effect.interrupt
      throw new Error("This turn is over, so its collections cannot be used. Send the actor a message instead.")
    })
  }
}
