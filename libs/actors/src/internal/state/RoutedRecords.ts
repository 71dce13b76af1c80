// Lets an awake actor remove the once records that routing leaves, before they expire. Such a record is there to answer
// a second copy of its message. A sender that sent only one copy, and got the answer, reports the message as settled.
// No copy of it exists anywhere, so its record has no more use. All other records stay until they expire.
import type { OnceRecord } from "../store/Store.ts"
import { recordBytes } from "./agenda.ts"

/** A stored record, without its reply. `bytes` is what the agenda counts for it. */
export interface RoutedRecord extends Pick<OnceRecord, "id" | "expiresAt"> {
  readonly bytes: number
}

/** Settled records are removed once they take this much, so that some 60 commits share the cost of one DELETE. */
const REMOVE_BYTES = 8 * 1024
/** How many records may wait to be settled. That is a full batch from each of 64 nodes. */
const MAX_UNSETTLED = 4096
/** Roughly what one `RoutedRecord` takes in memory. */
const HELD_BYTES = 256
const NONE: ReadonlyArray<RoutedRecord> = []

export class RoutedRecords {
  /** By the `routed` id of their message. */
  private readonly unsettled = new Map<string, RoutedRecord>()
  private readonly settled: Array<RoutedRecord> = []
  private settledBytes = 0
  private readonly removeBytes: number

  constructor(maxOnceBytes: number) {
    this.removeBytes = Math.min(REMOVE_BYTES, maxOnceBytes / 4)
  }

  get heldBytes(): number {
    return HELD_BYTES * (this.unsettled.size + this.settled.length)
  }

  /** The size of the records that the next commit should remove. */
  get removableBytes(): number {
    return this.settledBytes >= this.removeBytes ? this.settledBytes : 0
  }

  /** The records that the next commit should remove. Pass them to `removed` if it succeeds. */
  removable(): ReadonlyArray<RoutedRecord> {
    return this.removableBytes > 0 ? [...this.settled] : NONE
  }

  removed(records: ReadonlyArray<RoutedRecord>): void {
    // More may have been settled while the store was writing.
    for (const { bytes } of this.settled.splice(0, records.length)) this.settledBytes -= bytes
  }

  /** Notes a record that has been committed. */
  add(routed: string, { id, reply, expiresAt }: OnceRecord): void {
    // Records pile up here if their senders never settle them, as nodes of the first release do not.
    if (this.unsettled.size >= MAX_UNSETTLED) this.unsettled.clear()
    this.unsettled.set(routed, { id, expiresAt, bytes: recordBytes(reply) })
  }

  /** An id that is unknown, or was settled before, is ignored. */
  settle(routed: string): void {
    const record = this.unsettled.get(routed)
    if (record === undefined) return
    this.unsettled.delete(routed)
    this.settled.push(record)
    this.settledBytes += record.bytes
  }
}
