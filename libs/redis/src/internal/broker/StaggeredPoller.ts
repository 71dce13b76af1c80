// Spreads periodic work on many items evenly over time.
import { Timer } from "#runtime"
import { realClock } from "../connection/Connection.ts"

/** The fractional parts of this number's multiples are spread evenly between 0 and 1, however many are taken. */
const GOLDEN = (Math.sqrt(5) - 1) / 2

interface Batch<A> {
  readonly items: Set<A>
  readonly timer: Timer
}

/**
 * Passes each item to `poll` once per period. Items are grouped in batches, each with its own time in the period, so
 * the work done at one moment does not grow with the number of items.
 */
export class StaggeredPoller<A> {
  private readonly batches = new Map<A, Batch<A>>()
  /** The batches that are not full. */
  private readonly withRoom = new Set<Batch<A>>()
  private readonly periodMillis: number
  private readonly batchSize: number
  private readonly poll: (items: Array<A>) => void
  private batchesCreated = 0
  private closed = false

  constructor(periodMillis: number, batchSize: number, visit: (items: Array<A>) => void) {
    this.periodMillis = periodMillis
    this.batchSize = batchSize
    this.poll = visit
  }

  /** Adds an item. It is first polled within one period. */
  add(item: A): void {
    if (this.closed) return
    const [batch = this.createBatch()] = this.withRoom
    this.batches.set(item, batch)
    if (batch.items.add(item).size === this.batchSize) this.withRoom.delete(batch)
  }

  delete(item: A): void {
    const batch = this.batches.get(item)
    if (batch === undefined) return
    this.batches.delete(item)
    batch.items.delete(item)
    if (batch.items.size > 0) return void this.withRoom.add(batch)
    this.withRoom.delete(batch)
    batch.timer.clear()
  }

  close(): void {
    this.closed = true
    for (const item of this.batches.keys()) this.delete(item)
  }

  private createBatch(): Batch<A> {
    const { periodMillis } = this
    const items = new Set<A>()
    const timer = new Timer(realClock, () => {
      // The batch keeps its time in the period even if this call is late. Otherwise all the batches that one pause of
      // the process had delayed would run together from then on.
      timer.setIn(periodMillis - (Math.max(0, timer.now() - dueAt) % periodMillis))
      dueAt = timer.at
      this.poll(Array.from(items))
    })
    timer.setIn(periodMillis * (1 - ((this.batchesCreated++ * GOLDEN) % 1)))
    let dueAt = timer.at
    const batch = { items, timer }
    this.withRoom.add(batch)
    return batch
  }
}
