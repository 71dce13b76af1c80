import { Timer } from "#runtime"
import { realClock } from "../connection/Connection.ts"

/** Multiples of this fall evenly between 0 and 1, however many there are. */
const GOLDEN = (Math.sqrt(5) - 1) / 2

interface Batch<A> {
  readonly items: Set<A>
  readonly timer: Timer
}

/** Visits each item once a period, in batches that are spread over it, so that no step grows with the number of items. */
export class StaggeredPoller<A> {
  private readonly batches = new Map<A, Batch<A>>()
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

  /** Its first visit comes within one period. */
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
      // It keeps its place in the period, or the batches that one stall held up would stay together.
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
