// One key's log in the memory broker. `MemoryStore` decides what is added and what is dropped.
import { randomUUID } from "node:crypto"
import { textBytes } from "#runtime"
import type { Listener, Page, Range, Stored } from "../../Broker.ts"
import type { Aged } from "./AgeList.ts"

// What the objects around a log and around an event take on the heap, rounded up.
const LOG_BYTES = 384
const ENTRY_BYTES = 192

/** Whatever the memory broker may evict to make room. */
export type Evictable = MemoryLog | Entry

/**
 * An event in history. The links are kept apart from `Stored`, so that a reader who holds one event does not keep
 * others alive.
 */
export class Entry implements Aged<Evictable> {
  older: Evictable | undefined = undefined
  newer: Evictable | undefined = undefined
  readonly bytes: number
  readonly log: MemoryLog
  readonly event: Stored
  readonly expiresAt: number

  constructor(log: MemoryLog, event: Stored, expiresAt: number) {
    this.bytes = ENTRY_BYTES + textBytes(event.json)
    this.log = log
    this.event = event
    this.expiresAt = expiresAt
  }
}

/** One key's position and history. */
export class MemoryLog implements Aged<Evictable> {
  older: Evictable | undefined = undefined
  newer: Evictable | undefined = undefined
  readonly bytes: number
  readonly name: string
  readonly epoch: string = randomUUID().slice(-12)
  offset = 0
  usedAt = 0
  /** This array is replaced and never changed, so that a listener may leave during an announcement. */
  listeners: ReadonlyArray<Listener<Stored>> = NO_LISTENERS
  /** A queue of the kept events. The slots before `start` belong to dropped events, and are cut off now and then. */
  private entries: Array<Entry | undefined> = []
  private start = 0

  constructor(name: string) {
    this.name = name
    this.bytes = LOG_BYTES + textBytes(name)
  }

  get size(): number {
    return this.entries.length - this.start
  }

  get first(): Entry | undefined {
    return this.entries[this.start]
  }

  push(entry: Entry): void {
    // Pushing to an empty array makes V8 reserve room for many items, and most logs hold few.
    if (this.entries.length === 0) this.entries = [entry]
    else this.entries.push(entry)
  }

  /** Drops the oldest event. */
  shift(): void {
    this.entries[this.start++] = undefined
    if (2 * this.start < this.entries.length) return
    this.entries = this.entries.slice(this.start)
    this.start = 0
  }

  page(range: Range): Page {
    const { epoch, offset, size, start } = this
    const oldest = offset - size + 1
    const from = Math.max(0, "last" in range ? size - range.last : range.after + 1 - oldest)
    const to = "last" in range ? size : from + range.limit
    return { epoch, offset, oldest, events: this.entries.slice(start + from, start + to).map((entry) => entry!.event) }
  }
}

const NO_LISTENERS: ReadonlyArray<Listener<Stored>> = []
