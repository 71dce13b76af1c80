import type * as Clock from "effect/Clock"
import type { Position } from "weft"
import { Timer } from "#runtime"
import type { Address, Listener, Log, Page, Range, Sequence, Stored } from "../../Broker.ts"
import { BrokerError } from "../../errors.ts"
import { nameOf } from "../nameOf.ts"
import { type Aged, AgeList, heapBytes } from "./AgeList.ts"
import { Entry, type Kept, MemoryLog } from "./MemoryLog.ts"
import { Senders } from "./Senders.ts"

const SWEEP_MILLIS = 60_000
/** A sweep gives way after this many logs. */
const SWEEP_STEP = 1000
const ID_MILLIS = 10 * 60_000
const ID_BYTES = 224

interface SeenId extends Aged<SeenId> {
  readonly name: string
  readonly position: Position
  readonly expiresAt: number
}

/** The memory broker's logs and publish ids, under one cap. */
export class MemoryStore {
  /** Events, keys and ids together. */
  bytes = 0
  private readonly logs = new Map<string, MemoryLog>()
  // A log stands behind all of its events, so it is empty when its turn comes. A watched log is not listed.
  private readonly kept = new AgeList<Kept>()
  private readonly ids = new Map<string, SeenId>()
  private readonly idsByAge = new AgeList<SeenId>()
  private idBytes = 0
  private readonly senders = new Senders()
  private readonly maxBytes: number
  private readonly quietMillis: number
  // Every use checks its own deadlines. The sweep only gives back memory that nobody asks about.
  private readonly sweeper: Timer
  private unswept: MapIterator<MemoryLog> | undefined = undefined
  private closed = false

  constructor(clock: Clock.Clock, maxBytes: number, quietMillis: number) {
    this.maxBytes = maxBytes
    this.quietMillis = quietMillis
    this.sweeper = new Timer(clock, () => this.sweep())
  }

  append(address: Log, json: string, id: string | Sequence | undefined): Position | BrokerError {
    const now = this.sweeper.now()
    const idName = id === undefined ? "" : nameOfId(id, address)
    if (id !== undefined) {
      const answer = typeof id === "string" ? this.checkId(idName, now) : this.senders.check(idName, id.sequence, now)
      if (answer !== undefined) return answer
    }
    const log = this.find(address, now)
    const position = { epoch: log.epoch, offset: ++log.offset }
    const event = { epoch: log.epoch, offset: log.offset, json }
    const entry = new Entry(log, event, now + address.history.ttlMillis)
    log.push(entry)
    this.kept.add(entry)
    this.bytes += entry.bytes
    while (log.size > address.history.size) this.dropFirst(log)
    if (typeof id === "string") this.rememberId(idName, position, now)
    else if (id !== undefined) this.senders.remember(idName, id.sequence, position, now + ID_MILLIS)
    this.touch(log, now)
    for (const listener of log.listeners) listener.receive(event)
    return position
  }

  release(address: Address, id: Sequence): void {
    this.senders.release(nameOfId(id, address), id.sequence)
  }

  read(address: Log, range: Range): Page {
    const now = this.sweeper.now()
    const log = this.find(address, now)
    const page = log.page(range)
    this.touch(log, now)
    return page
  }

  watch(address: Log, listener: Listener<Stored>): () => void {
    const now = this.sweeper.now()
    const log = this.find(address, now)
    log.listeners = log.listeners.concat(listener)
    this.touch(log, now)
    return () => {
      if (!log.listeners.includes(listener)) return
      log.listeners = log.listeners.filter((other) => other !== listener)
      this.touch(log, this.sweeper.now())
    }
  }

  close(): void {
    this.closed = true
    this.sweeper.clear()
  }

  private find(address: Log, now: number): MemoryLog {
    const name = nameOf(address)
    let log = this.logs.get(name)
    if (log === undefined || !this.expire(log, now)) {
      this.logs.set(name, (log = new MemoryLog(name)))
      this.bytes += log.bytes
    }
    return log
  }

  private touch(log: MemoryLog, now: number): void {
    const { kept } = this
    log.usedAt = now
    kept.remove(log)
    if (log.listeners.length === 0) kept.add(log)
    while (this.bytes > this.maxBytes && kept.oldest !== undefined) {
      if (kept.oldest instanceof Entry) this.dropFirst(kept.oldest.log)
      else this.dropLog(kept.oldest)
    }
    if (this.sweeper.at === Infinity) this.sweepLater(now)
  }

  /** Drops what is past its time, and says whether the log itself is left. */
  private expire(log: MemoryLog, now: number): boolean {
    while (log.size > 0 && log.first!.expiresAt < now) this.dropFirst(log)
    if (log.size > 0 || log.listeners.length > 0 || now - log.usedAt <= this.quietMillis) return true
    this.dropLog(log)
    return false
  }

  private dropFirst(log: MemoryLog): void {
    const entry = log.first!
    log.shift()
    this.kept.remove(entry)
    this.bytes -= entry.bytes
  }

  private dropLog(log: MemoryLog): void {
    this.logs.delete(log.name)
    this.kept.remove(log)
    this.bytes -= log.bytes
  }

  // Dropping an id early would let a repeat through unnoticed, so at their share of the cap new ones are refused.
  private checkId(name: string, now: number): Position | BrokerError | undefined {
    this.expireIds(now)
    const seen = this.ids.get(name)
    if (seen !== undefined) return seen.position
    if (this.idBytes + ID_BYTES + heapBytes(name) <= this.maxBytes / 2) return undefined
    return new BrokerError({
      reason: "full",
      detail:
        `the ${this.ids.size} publish ids of the last ten minutes fill half of maxHistoryBytes (${this.maxBytes}). ` +
        `Raise it, or give ids only to publishes that may be repeated.`
    })
  }

  private rememberId(name: string, position: Position, now: number): void {
    const bytes = ID_BYTES + heapBytes(name)
    const seen: SeenId = {
      older: undefined,
      newer: undefined,
      bytes,
      name,
      position,
      expiresAt: now + ID_MILLIS
    }
    this.ids.set(name, seen)
    this.idsByAge.add(seen)
    this.idBytes += bytes
    this.bytes += bytes
  }

  private expireIds(now: number): void {
    for (let seen; (seen = this.idsByAge.oldest) !== undefined && seen.expiresAt < now;) this.forgetId(seen)
  }

  private forgetId(seen: SeenId): void {
    this.ids.delete(seen.name)
    this.idsByAge.remove(seen)
    this.idBytes -= seen.bytes
    this.bytes -= seen.bytes
  }

  private sweep(): void {
    const now = this.sweeper.now()
    this.expireIds(now)
    this.senders.expire(now)
    const logs = (this.unswept ??= this.logs.values())
    let count = 0
    // Leaving this loop does not end a Map's iterator.
    for (const log of logs) {
      this.expire(log, now)
      if (++count === SWEEP_STEP) return this.sweeper.setAt(now + 1)
    }
    this.unswept = undefined
    this.sweepLater(now)
  }

  // Watched logs with no events have nothing to give back, and an idle hub should hold no timer.
  private sweepLater(now: number): void {
    const holdsAny = this.kept.oldest !== undefined || this.ids.size > 0 || this.senders.size > 0
    if (!this.closed && holdsAny) this.sweeper.setAt(now + SWEEP_MILLIS)
  }
}

const nameOfId = (id: string | Sequence, log: Address): string =>
  typeof id === "string" ? `${id.length}.${id}${nameOf(log)}` : `s${id.sender.length}.${id.sender}${nameOf(log)}`
