// How the memory broker recognises an append that it has already stored. An append can carry a publish id, which a user
// chose, or a sequence number from an actor's outbox. Both are remembered for ten minutes.
import type { Position } from "weft"
import { textBytes } from "#runtime"
import type { Address, Sequence } from "../../Broker.ts"
import { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"
import { type Aged, AgeList } from "./AgeList.ts"

const REMEMBER_MILLIS = 10 * 60_000
/** What the objects around a publish id take on the heap, rounded up. */
const ID_BYTES = 224
/** An actor needs its sequence record for about a second, so only a store that fails to write comes near this. */
const MAX_UNRELEASED = 500_000
/** The latest released records are kept too, for a second writer that read the outbox just before it was cleared. */
const MAX_RELEASED = 2048

/** An append that was stored. */
interface Seen extends Aged<Seen> {
  readonly name: string
  readonly position: Position
  /** The sender's latest sequence number, or 0 for a publish id. */
  readonly sequence: number
  readonly expiresAt: number
}

/** Records that can be found by name, and dropped oldest first. */
class Records {
  readonly byName = new Map<string, Seen>()
  readonly byAge = new AgeList<Seen>()
  bytes = 0

  add(record: Seen): void {
    this.byName.set(record.name, record)
    this.byAge.add(record)
    this.bytes += record.bytes
  }

  remove(name: string): void {
    const record = this.byName.get(name)
    if (record === undefined) return
    this.byName.delete(name)
    this.byAge.remove(record)
    this.bytes -= record.bytes
  }

  expire(now: number): void {
    for (let oldest; (oldest = this.byAge.oldest) !== undefined && oldest.expiresAt < now;) this.remove(oldest.name)
  }
}

/** One string for a publish id or a sender, on one log. The length in front keeps different pairs apart. */
export const recordName = (id: string | Sequence, log: Address): string =>
  typeof id === "string" ? `${id.length}.${id}${nameOf(log)}` : `s${id.sender.length}.${id.sender}${nameOf(log)}`

/**
 * Publish ids may use up to half of `maxHistoryBytes`. Sequence records are weft's own, so they have their own bound
 * and take nothing from it. Dropping a record early would let a repeat through unnoticed, so at a bound new ones are
 * refused.
 */
export class RepeatFilter {
  private readonly ids = new Records()
  /** The latest sequence of each sender on each log, until the sender releases it. */
  private readonly unreleased = new Records()
  private readonly released = new Records()
  private readonly maxHistoryBytes: number

  constructor(maxHistoryBytes: number) {
    this.maxHistoryBytes = maxHistoryBytes
  }

  /** The memory that counts toward `maxHistoryBytes`. */
  get bytes(): number {
    return this.ids.bytes
  }

  get isEmpty(): boolean {
    return this.ids.byName.size + this.unreleased.byName.size + this.released.byName.size === 0
  }

  /** Returns the earlier position for a repeat, an error if there is no room to remember the append, or undefined. */
  check(name: string, id: string | Sequence, now: number): Position | BrokerError | undefined {
    this.expire(now)
    return typeof id === "string" ? this.checkId(name) : this.checkSequence(name, id.sequence)
  }

  remember(name: string, id: string | Sequence, position: Position, now: number): void {
    const isId = typeof id === "string"
    const bytes = isId ? ID_BYTES + textBytes(name) : 0
    const sequence = isId ? 0 : id.sequence
    const expiresAt = now + REMEMBER_MILLIS
    const seen = { older: undefined, newer: undefined, bytes, name, position, sequence, expiresAt }
    if (isId) return this.ids.add(seen)
    this.unreleased.remove(name)
    this.released.remove(name)
    this.unreleased.add(seen)
  }

  /** See `Broker.release`. */
  release(address: Address, id: Sequence): void {
    const { unreleased, released } = this
    const latest = unreleased.byName.get(recordName(id, address))
    if (latest === undefined || latest.sequence > id.sequence) return
    unreleased.remove(latest.name)
    released.add(latest)
    if (released.byName.size > MAX_RELEASED) released.remove(released.byAge.oldest!.name)
  }

  expire(now: number): void {
    this.ids.expire(now)
    this.unreleased.expire(now)
    this.released.expire(now)
  }

  private checkId(name: string): Position | BrokerError | undefined {
    const { ids, maxHistoryBytes } = this
    const seen = ids.byName.get(name)
    if (seen !== undefined) return seen.position
    if (ids.bytes + ID_BYTES + textBytes(name) <= maxHistoryBytes / 2) return undefined
    return new BrokerError({
      reason: "full",
      detail:
        `the ${ids.byName.size} publish ids of the last ten minutes fill half of maxHistoryBytes (${maxHistoryBytes}). ` +
        `Raise it, or give ids only to publishes that may be repeated.`
    })
  }

  private checkSequence(name: string, sequence: number): Position | BrokerError | undefined {
    const unreleased = this.unreleased.byName.get(name)
    const latest = unreleased ?? this.released.byName.get(name)
    if (latest !== undefined && sequence <= latest.sequence) return latest.position
    if (unreleased !== undefined || this.unreleased.byName.size < MAX_UNRELEASED) return undefined
    return new BrokerError({
      reason: "full",
      detail: `${MAX_UNRELEASED} events of actors are not yet cleared from their outboxes. Check that the actors' store takes writes.`
    })
  }
}
