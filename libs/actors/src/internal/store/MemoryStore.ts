import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Timer } from "#runtime"
import { StoreError } from "../../errors.ts"
import { addressText } from "../message.ts"
import type { Address, Commit, OnceRecord, Row, Store, Wakeup } from "./Store.ts"
import { DueIndex } from "./DueIndex.ts"

const PURGE_MILLIS = 60_000
/** A purge gives way after about this many entries. */
const PURGE_STEP = 2000
// Roughly what an entry takes besides its texts.
const ENTRY_BYTES = 192

const rowBytes = (key: string, row: Row | undefined): number =>
  row === undefined ? 0 : ENTRY_BYTES + key.length + (row.state?.length ?? 0) + row.agenda.length

const onceBytes = (name: string, record: OnceRecord | undefined): number =>
  record === undefined ? 0 : ENTRY_BYTES + name.length + record.reply.length

const onceName = ({ type, key }: Address, id: string): string => `${id} ${addressText(type, key)}`

class Table {
  readonly rows = new Map<string, Row>()
  /** The keys of the rows that have a `wakeAt`, and of those that have a `purgeAt`. */
  readonly waking = new DueIndex()
  readonly empty = new DueIndex()
}

export class MemoryStore implements Store {
  readonly shared = false
  private bytes = 0
  private readonly tables = new Map<string, Table>()
  private readonly once = new Map<string, OnceRecord>()
  private readonly expiring = new DueIndex()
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

  commit(address: Address, { expected, row, once }: Commit): Effect.Effect<boolean, StoreError> {
    return Effect.suspend(() => {
      const { key } = address
      const table = this.table(address.type)
      const old = table.rows.get(key)
      if ((old?.version ?? 0) !== expected) return Effect.succeed(false)
      if (row === undefined) return Effect.succeed(true)
      const name = once === undefined ? "" : onceName(address, once.id)
      const added =
        rowBytes(key, row) -
        rowBytes(key, old) +
        (once ? onceBytes(name, once) - onceBytes(name, this.once.get(name)) : 0)
      if (added > 0 && this.bytes + added > this.maxBytes) {
        const message = `The memory store is full; maxBytes is ${this.maxBytes}. Raise it, or keep actors in a database.`
        return Effect.fail(new StoreError({ reason: "full", message }))
      }
      this.bytes += added
      table.rows.set(key, row)
      if (once !== undefined) {
        this.expiring.move(name, this.once.get(name)?.expiresAt, once.expiresAt)
        this.once.set(name, once)
      }
      table.waking.move(key, old?.wakeAt, row.wakeAt)
      table.empty.move(key, old?.purgeAt, row.purgeAt)
      if ((once !== undefined || row.purgeAt !== undefined) && this.purger.at === Infinity)
        this.purger.setIn(PURGE_MILLIS)
      return Effect.succeed(true)
    })
  }

  wakes(type: string, after: Wakeup | undefined, limit: number): Effect.Effect<ReadonlyArray<Wakeup>> {
    return Effect.sync(() => this.table(type).waking.page(after, limit))
  }

  close(): void {
    this.purger.clear()
  }

  private table(type: string): Table {
    let table = this.tables.get(type)
    if (table === undefined) this.tables.set(type, (table = new Table()))
    return table
  }

  private purge(): void {
    const now = this.clock.currentTimeMillisUnsafe()
    for (const name of this.expiring.takeBefore(now, PURGE_STEP)) {
      this.bytes -= onceBytes(name, this.once.get(name))
      this.once.delete(name)
    }
    let next = this.expiring.first
    for (const { rows, empty, waking } of this.tables.values()) {
      for (const key of empty.takeBefore(now, PURGE_STEP)) {
        const row = rows.get(key)!
        waking.move(key, row.wakeAt, undefined)
        rows.delete(key)
        this.bytes -= rowBytes(key, row)
      }
      next = Math.min(next, empty.first)
    }
    if (next !== Infinity) this.purger.setIn(next < now ? 1 : PURGE_MILLIS)
  }
}
