// Measures how many events each key of a topic gets. Rates are smoothed over a few seconds, so that a list which is
// sorted by them holds still long enough to be read.
import type { Broker } from "weft/hub"

/** Clients choose keys, so only this many are measured at once. */
export const MAX_KEYS = 4000

/** The weight that a rate keeps after each interval. */
const DECAY = 0.7

/** A key is forgotten below this many events per second. */
const MIN_RATE = 0.02

export interface KeyRate extends Broker.Address {
  eventsPerSecond: number
  bytesPerSecond: number
}

/** A key's rate, and what it has had in this interval. An event from this node to its own subscribers is in both. */
interface Entry extends KeyRate {
  readonly published: Tally
  readonly arrived: Tally
}

interface Tally {
  events: number
  /** Of the events' JSON text. Its length stands for its size, which would take a pass over the text to find. */
  bytes: number
}

export const nameOf = ({ topic, key }: Broker.Address): string => `${topic}.${key}`

export class KeyRates {
  private readonly entries = new Map<string, Entry>()
  /** The sum of the weights of the intervals so far. Without it, every rate would start too low. */
  private weight = 0

  get byName(): ReadonlyMap<string, KeyRate> {
    return this.entries
  }

  onPublished(address: Broker.Address, json: string): void {
    count(this.entryOf(address)?.published, json)
  }

  onArrived(address: Broker.Address, json: string): void {
    count(this.entryOf(address)?.arrived, json)
  }

  endInterval(seconds: number): void {
    this.weight = this.weight * DECAY + 1
    for (const [name, entry] of this.entries) {
      const { published, arrived } = entry
      const { events, bytes } = published.events > arrived.events ? published : arrived
      entry.eventsPerSecond += (events / seconds - entry.eventsPerSecond) / this.weight
      entry.bytesPerSecond += (bytes / seconds - entry.bytesPerSecond) / this.weight
      published.events = published.bytes = arrived.events = arrived.bytes = 0
      if (entry.eventsPerSecond < MIN_RATE) this.entries.delete(name)
    }
    if (this.entries.size <= MAX_KEYS / 2) return
    // This leaves room, so that a crowd of quiet keys cannot hide one that has just become busy.
    const quietFirst = [...this.entries.values()].sort((a, b) => a.eventsPerSecond - b.eventsPerSecond)
    for (const entry of quietFirst.slice(0, -MAX_KEYS / 2)) this.entries.delete(nameOf(entry))
  }

  private entryOf(address: Broker.Address): Entry | undefined {
    const name = nameOf(address)
    const known = this.entries.get(name)
    if (known !== undefined || this.entries.size >= MAX_KEYS) return known
    const { topic, key } = address
    const [published, arrived] = [0, 0].map(() => ({ events: 0, bytes: 0 }))
    const entry = { topic, key, eventsPerSecond: 0, bytesPerSecond: 0, published, arrived }
    this.entries.set(name, entry)
    return entry
  }
}

const count = (tally: Tally | undefined, json: string): void => {
  if (tally === undefined) return
  tally.events++
  tally.bytes += json.length
}
