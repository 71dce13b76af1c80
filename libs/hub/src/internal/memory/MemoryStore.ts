// The memory broker's storage for all logs: appending, reading, watching, expiry and eviction.
import type * as Clock from "effect/Clock"
import type { Position } from "weft"
import { memory, MemoryLevel, Timer } from "#runtime"
import type { Listener, Log, Page, Range, Sequence, Stored } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"
import { AgeList } from "./AgeList.ts"
import { Entry, type Evictable, MemoryLog } from "./MemoryLog.ts"
import { recordName, RepeatFilter } from "./RepeatFilter.ts"

const SWEEP_MILLIS = 60_000
/** A sweep pauses after this many logs, so that it does not block the event loop. */
const SWEEP_STEP = 1000

/**
 * Keeps events, positions and publish ids within `maxBytes` together, by evicting the oldest events and logs.
 * It evicts sooner when the memory budget is short.
 */
export class MemoryStore {
  readonly repeats: RepeatFilter
  private readonly logs = new Map<string, MemoryLog>()
  /** The memory of the logs and their events. */
  private logBytes = 0
  /**
   * What may be evicted, oldest first. A log moves to the end whenever it is used, so it comes after all of its events
   * and is empty by the time its turn comes. A watched log is not listed, because it must keep its position.
   */
  private readonly evictable = new AgeList<Evictable>()
  private readonly maxBytes: number
  private readonly positionTtlMillis: number
  /** Every use of a log drops what has expired in it. The periodic sweep only frees memory that nobody asks about. */
  private readonly sweeper: Timer
  /** The logs that a paused sweep has yet to visit. */
  private unswept: MapIterator<MemoryLog> | undefined = undefined
  private closed = false
  /** What the memory budget has been told that it takes. */
  private heldBytes = 0

  constructor(clock: Clock.Clock, maxBytes: number, positionTtlMillis: number) {
    this.repeats = new RepeatFilter(maxBytes)
    this.maxBytes = maxBytes
    this.positionTtlMillis = positionTtlMillis
    this.sweeper = new Timer(clock, () => this.sweep())
    memory.reclaimers.add(this.evict)
  }

  /** The memory of events, logs and publish ids together. */
  get bytes(): number {
    return this.logBytes + this.repeats.bytes
  }

  append(address: Log, json: string, id: string | Sequence | undefined): Position | BrokerError {
    const now = this.sweeper.now()
    const idName = id === undefined ? "" : recordName(id, address)
    const repeatOrError = id === undefined ? undefined : this.repeats.check(idName, id, now)
    if (repeatOrError !== undefined) return repeatOrError
    const log = this.findOrCreate(address, now)
    const position = { epoch: log.epoch, offset: ++log.offset }
    const event = { epoch: log.epoch, offset: log.offset, json }
    const entry = new Entry(log, event, now + address.history.ttlMillis)
    log.push(entry)
    this.evictable.add(entry)
    this.logBytes += entry.bytes
    while (log.size > address.history.size) this.dropFirst(log)
    if (id !== undefined) this.repeats.remember(idName, id, position, now)
    this.touch(log, now)
    for (const listener of log.listeners) listener.receive(event)
    return position
  }

  read(address: Log, range: Range): Page {
    const now = this.sweeper.now()
    const log = this.findOrCreate(address, now)
    const page = log.page(range)
    this.touch(log, now)
    return page
  }

  watch(address: Log, listener: Listener<Stored>): () => void {
    const now = this.sweeper.now()
    const log = this.findOrCreate(address, now)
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
    memory.reclaimers.delete(this.evict)
    this.recount()
  }

  private findOrCreate(address: Log, now: number): MemoryLog {
    const name = nameOf(address)
    let log = this.logs.get(name)
    if (log === undefined || !this.expire(log, now)) {
      this.logs.set(name, (log = new MemoryLog(name)))
      this.logBytes += log.bytes
    }
    return log
  }

  /** Marks a log as just used, and evicts until the store is within its cap. */
  private touch(log: MemoryLog, now: number): void {
    const { evictable } = this
    log.usedAt = now
    evictable.remove(log)
    if (log.listeners.length === 0) evictable.add(log)
    this.evict()
    if (this.sweeper.at === Infinity) this.sweepLater(now)
  }

  private readonly evict = (): void => {
    const { evictable } = this
    this.recount()
    const maxBytes = Math.min(this.maxBytes, this.bytes - memory.pools.history.excess(MemoryLevel.half))
    while (this.bytes > maxBytes && evictable.oldest !== undefined) {
      if (evictable.oldest instanceof Entry) this.dropFirst(evictable.oldest.log)
      else this.dropLog(evictable.oldest)
    }
    this.recount()
  }

  private recount(): void {
    this.heldBytes = memory.pools.history.resize(this.heldBytes, this.closed ? 0 : this.bytes)
  }

  /**
   * Drops a log's expired events, and the log itself if it has been empty and unused for too long. Returns whether it
   * stays.
   */
  private expire(log: MemoryLog, now: number): boolean {
    while (log.size > 0 && log.first!.expiresAt < now) this.dropFirst(log)
    if (log.size > 0 || log.listeners.length > 0 || now - log.usedAt <= this.positionTtlMillis) return true
    this.dropLog(log)
    return false
  }

  private dropFirst(log: MemoryLog): void {
    const entry = log.first!
    log.shift()
    this.evictable.remove(entry)
    this.logBytes -= entry.bytes
  }

  private dropLog(log: MemoryLog): void {
    this.logs.delete(log.name)
    this.evictable.remove(log)
    this.logBytes -= log.bytes
  }

  private sweep(): void {
    const now = this.sweeper.now()
    this.repeats.expire(now)
    const logs = (this.unswept ??= this.logs.values())
    let count = 0
    // Returning from this loop does not close a Map's iterator, so the next step continues where this one stopped.
    for (const log of logs) {
      this.expire(log, now)
      if (++count === SWEEP_STEP) return this.sweeper.setAt(now + 1)
    }
    this.unswept = undefined
    this.recount()
    this.sweepLater(now)
  }

  /** Sets the timer only if a sweep could free something, because an idle hub should hold no timer. */
  private sweepLater(now: number): void {
    const holdsAny = this.evictable.oldest !== undefined || !this.repeats.isEmpty
    if (!this.closed && holdsAny) this.sweeper.setAt(now + SWEEP_MILLIS)
  }
}
