// A store that keeps actors in this process's memory, up to a limit on their total size. Once a minute it purges the
// once records and the empty rows that have expired.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Iterable from "effect/Iterable"
import type * as Scope from "effect/Scope"
import { memory, textBytes, Timer } from "#runtime"
import { StoreError } from "../../errors.ts"
import { addressText } from "../message.ts"
import { DueIndex } from "./DueIndex.ts"
import { compareKeys } from "./keyOrder.ts"
import { MemoryEntries } from "./MemoryEntries.ts"
import { SortedList } from "./SortedList.ts"
import {
  type Address,
  type Commit,
  type EntryRead,
  type EntryStore,
  isStored,
  type KeyRange,
  type OnceRecord,
  type Row,
  type Store,
  type StoredEntry,
  type Wakeup
} from "./Store.ts"

const PURGE_MILLIS = 60_000
/** A purge removes about this many items at a time, so that it does not block the event loop. */
const PURGE_STEP = 2000
/** Roughly what a row or a record takes besides its text, with its place in the indexes. */
const ENTRY_BYTES = 256

/** The stores in memory may take this fraction of the memory budget, as nothing can make them give any back. */
const BUDGET_FRACTION = 1 / 2
/** New actors are refused sooner, so that a flood of new keys leaves room for the actors that exist. */
const NEW_ACTORS_FRACTION = 7 / 16

const rowBytes = (key: string, row: Row | undefined): number =>
  row === undefined ? 0 : ENTRY_BYTES + textBytes(key) + textBytes(row.state ?? "") + textBytes(row.agenda)

const onceBytes = (name: string, record: OnceRecord | undefined): number =>
  record === undefined ? 0 : ENTRY_BYTES + textBytes(name) + textBytes(record.reply)

/** The key of a once record in the store's map. */
const onceName = ({ type, key }: Address, id: string): string => `${id} ${addressText(type, key)}`

/** The rows of one type of actor. */
class Table {
  readonly rows = new Map<string, Row>()
  readonly byWakeAt = new DueIndex()
  readonly byPurgeAt = new DueIndex()
  readonly entries = new Map<string, MemoryEntries>()
  /** The keys of the stored actors. It is built by the first `list`, so that other programs do not pay for it. */
  storedKeys: SortedList<string> | undefined = undefined
}

/** Makes an empty store, which lasts until the scope closes. */
export const openMemoryStore = (maxBytes: number): Effect.Effect<Store, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Clock.Clock, (clock) => new MemoryStore(clock, maxBytes)),
    (store) => Effect.sync(() => store.close())
  )

export class MemoryStore implements Store {
  readonly shared = false
  readonly entries: EntryStore = {
    open: Effect.void,
    get: (address, collection, key) =>
      this.readEntries(address, (entries) => {
        const entry = entries.get(collection, key)
        return entry === undefined ? [] : [entry]
      }),
    range: (address, range) => this.readEntries(address, (entries) => entries.range(range))
  }
  private bytes = 0
  private isClosed = false
  private readonly tables = new Map<string, Table>()
  private readonly once = new Map<string, OnceRecord>()
  private readonly onceByExpiry = new DueIndex()
  private readonly clock: Clock.Clock
  private readonly maxBytes: number
  private readonly purger: Timer

  constructor(clock: Clock.Clock, maxBytes: number) {
    this.clock = clock
    this.maxBytes = maxBytes
    this.purger = new Timer(clock, () => this.purge())
  }

  load({ type, key }: Address): Effect.Effect<Row | undefined> {
    return Effect.sync(() => this.table(type).rows.get(key))
  }

  findOnce(address: Address, id: string): Effect.Effect<OnceRecord | undefined> {
    return Effect.sync(() => this.once.get(onceName(address, id)))
  }

  commit(address: Address, commit: Commit): Effect.Effect<boolean, StoreError> {
    const { expected, row, once, removedOnce, entries: changes } = commit
    return Effect.suspend(() => {
      const { key } = address
      const table = this.table(address.type)
      const old = table.rows.get(key)
      if ((old?.version ?? 0) !== expected) return Effect.succeed(false)
      if (row === undefined) return Effect.succeed(true)
      const name = once === undefined ? "" : onceName(address, once.id)
      const addedOnce = once === undefined ? 0 : onceBytes(name, once) - onceBytes(name, this.once.get(name))
      const entries = changes && (table.entries.get(key) ?? new MemoryEntries())
      const addedEntries = entries === undefined ? 0 : entries.growthOf(changes!)
      const added = rowBytes(key, row) - rowBytes(key, old) + addedOnce + addedEntries
      const message = added > 0 ? this.whyFull(added, old === undefined) : undefined
      if (message !== undefined) return Effect.fail(new StoreError({ reason: "full", message }))
      this.count(added)
      table.rows.set(key, row)
      if (entries !== undefined) {
        entries.apply(changes!, addedEntries)
        if (entries.bytes === 0) table.entries.delete(key)
        else table.entries.set(key, entries)
      }
      if (table.storedKeys !== undefined && isStored(row) !== (old !== undefined && isStored(old))) {
        if (isStored(row)) table.storedKeys.put(key)
        else table.storedKeys.remove(key)
      }
      if (removedOnce !== undefined) for (const id of removedOnce) this.removeOnce(onceName(address, id))
      if (once !== undefined) {
        this.onceByExpiry.move(name, this.once.get(name)?.expiresAt, once.expiresAt)
        this.once.set(name, once)
      }
      table.byWakeAt.move(key, old?.wakeAt, row.wakeAt)
      table.byPurgeAt.move(key, old?.purgeAt, row.purgeAt)
      if ((once !== undefined || row.purgeAt !== undefined) && this.purger.at === Infinity)
        this.purger.setIn(PURGE_MILLIS)
      return Effect.succeed(true)
    })
  }

  wakes(type: string, after: Wakeup | undefined, limit: number): Effect.Effect<ReadonlyArray<Wakeup>> {
    return Effect.sync(() => this.table(type).byWakeAt.page(after, limit))
  }

  list(type: string, { from, to, limit }: KeyRange): Effect.Effect<Array<string>> {
    return Effect.sync(() => {
      const table = this.table(type)
      if (table.storedKeys === undefined) {
        table.storedKeys = new SortedList(compareKeys)
        for (const [key, row] of table.rows) if (isStored(row)) table.storedKeys.put(key)
      }
      return Array.from(Iterable.take(table.storedKeys.between(from, to), limit))
    })
  }

  close(): void {
    this.purger.clear()
    if (!this.isClosed) memory.pools.stored.add(-this.bytes)
    this.isClosed = true
  }

  private removeOnce(name: string): void {
    const record = this.once.get(name)
    this.onceByExpiry.move(name, record?.expiresAt, undefined)
    this.count(-onceBytes(name, record))
    this.once.delete(name)
  }

  private count(bytes: number): void {
    this.bytes += bytes
    if (!this.isClosed) memory.pools.stored.add(bytes)
  }

  /** Returns the reason if there is no room for this many more bytes. */
  private whyFull(bytes: number, isNewActor: boolean): string | undefined {
    if (this.bytes + bytes > this.maxBytes) {
      return `The memory store is full; maxBytes is ${this.maxBytes}. Raise it, or keep actors in a database.`
    }
    const { stored } = memory.pools
    if (stored.bytes + bytes <= (isNewActor ? NEW_ACTORS_FRACTION : BUDGET_FRACTION) * memory.maxBytes) return undefined
    stored.refusals++
    return `The memory store has all that it may of the memory budget: ${memory.describe()}. Keep actors in a database, or give Node a larger heap.`
  }

  private readEntries(
    { type, key }: Address,
    read: (entries: MemoryEntries) => Array<StoredEntry>
  ): Effect.Effect<EntryRead> {
    return Effect.sync(() => {
      const table = this.table(type)
      const entries = table.entries.get(key)
      return { version: table.rows.get(key)?.version ?? 0, entries: entries === undefined ? [] : read(entries) }
    })
  }

  private table(type: string): Table {
    let table = this.tables.get(type)
    if (table === undefined) this.tables.set(type, (table = new Table()))
    return table
  }

  private purge(): void {
    const now = this.clock.currentTimeMillisUnsafe()
    for (const name of this.onceByExpiry.takeBefore(now, PURGE_STEP)) {
      this.count(-onceBytes(name, this.once.get(name)))
      this.once.delete(name)
    }
    let next = this.onceByExpiry.first
    for (const { rows, byPurgeAt, byWakeAt } of this.tables.values()) {
      for (const key of byPurgeAt.takeBefore(now, PURGE_STEP)) {
        const row = rows.get(key)!
        byWakeAt.move(key, row.wakeAt, undefined)
        rows.delete(key)
        this.count(-rowBytes(key, row))
      }
      next = Math.min(next, byPurgeAt.first)
    }
    if (next !== Infinity) this.purger.setIn(next < now ? 1 : PURGE_MILLIS)
  }
}
