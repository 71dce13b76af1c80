// Spreads periodic work on many items evenly over time.
import { systemClock } from "./systemClock.ts"
import { Timer, type TimerClock } from "./Timer.ts"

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
export const makeStaggeredPoller = <A>(
  periodMillis: number,
  batchSize: number,
  poll: (items: Array<A>) => void,
  clock: TimerClock = systemClock
) => {
  const batches = new Map<A, Batch<A>>()
  /** The batches that are not full. */
  const withRoom = new Set<Batch<A>>()
  let batchesCreated = 0
  let closed = false

  /** Adds an item. It is first polled within one period. */
  const add = (item: A): void => {
    if (closed) return
    const [batch = createBatch()] = withRoom
    batches.set(item, batch)
    if (batch.items.add(item).size === batchSize) withRoom.delete(batch)
  }

  const remove = (item: A): void => {
    const batch = batches.get(item)
    if (batch === undefined) return
    batches.delete(item)
    batch.items.delete(item)
    if (batch.items.size > 0) return void withRoom.add(batch)
    withRoom.delete(batch)
    batch.timer.clear()
  }

  const close = (): void => {
    closed = true
    for (const item of batches.keys()) remove(item)
  }

  const createBatch = (): Batch<A> => {
    const items = new Set<A>()
    const timer = new Timer(clock, () => {
      // The batch keeps its time in the period even if this call is late. Otherwise all the batches that one pause of
      // the process had delayed would run together from then on.
      timer.setIn(periodMillis - (Math.max(0, timer.now() - dueAt) % periodMillis))
      dueAt = timer.at
      poll(Array.from(items))
    })
    timer.setIn(periodMillis * (1 - ((batchesCreated++ * GOLDEN) % 1)))
    let dueAt = timer.at
    const batch = { items, timer }
    withRoom.add(batch)
    return batch
  }

  return { add, remove, close }
}
