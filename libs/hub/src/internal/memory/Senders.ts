import type { Position } from "weft"
import { BrokerError } from "../../errors.ts"
import { type Aged, AgeList } from "./AgeList.ts"

/** Records that are still needed. An actor needs one for about a second, so only a failing store comes near this. */
const MAX_HELD = 500_000
/** The latest released records are kept too, for a second writer that read the outbox just before it was cleared. */
const MAX_RELEASED = 2048

interface Latest extends Aged<Latest> {
  readonly name: string
  readonly position: Position
  readonly sequence: number
  readonly expiresAt: number
}

/** Records from oldest to newest, by name. */
class Records {
  readonly byName = new Map<string, Latest>()
  readonly byAge = new AgeList<Latest>()

  add(record: Latest): void {
    this.byName.set(record.name, record)
    this.byAge.add(record)
  }

  remove(name: string): void {
    const record = this.byName.get(name)
    if (record === undefined) return
    this.byName.delete(name)
    this.byAge.remove(record)
  }

  expire(now: number): void {
    for (let oldest; (oldest = this.byAge.oldest) !== undefined && oldest.expiresAt < now;) this.remove(oldest.name)
  }
}

/**
 * The latest sequence of each sender on each log, by which a repeat from an actor's outbox is ignored. These records are
 * weft's own, so they have their own bound and take nothing from `maxHistoryBytes`.
 */
export class Senders {
  private readonly held = new Records()
  private readonly released = new Records()

  get size(): number {
    return this.held.byName.size + this.released.byName.size
  }

  /** Returns the latest position for a repeat, an error if there is no room, and otherwise undefined. */
  check(name: string, sequence: number, now: number): Position | BrokerError | undefined {
    this.expire(now)
    const held = this.held.byName.get(name)
    const latest = held ?? this.released.byName.get(name)
    if (latest !== undefined && sequence <= latest.sequence) return latest.position
    if (held !== undefined || this.held.byName.size < MAX_HELD) return undefined
    return new BrokerError({
      reason: "full",
      detail: `${MAX_HELD} events of actors are not yet cleared from their outboxes. Check that the actors' store takes writes.`
    })
  }

  remember(name: string, sequence: number, position: Position, expiresAt: number): void {
    this.held.remove(name)
    this.released.remove(name)
    this.held.add({ older: undefined, newer: undefined, bytes: 0, name, position, sequence, expiresAt })
  }

  release(name: string, sequence: number): void {
    const { held, released } = this
    const latest = held.byName.get(name)
    if (latest === undefined || latest.sequence > sequence) return
    held.remove(name)
    released.add(latest)
    if (released.byName.size > MAX_RELEASED) released.remove(released.byAge.oldest!.name)
  }

  expire(now: number): void {
    this.held.expire(now)
    this.released.expire(now)
  }
}
