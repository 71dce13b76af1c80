// Holds the requests that wait to be sent, in the order in which they were made. A request that is waiting to be
// retried keeps its place, and blocks the later ones that must not overtake it.

export interface Queued {
  /** Rises with each request that the client makes. */
  readonly order: number
  /** Requests with the same sequence never overtake each other. */
  readonly sequence: string | undefined
  /** Set if it is a message to an actor. */
  readonly actor: string | undefined
  /** Set while it waits to be retried. It then blocks its own sequence, or with `blocksAll`, every later request. */
  readonly delay: { readonly blocksAll: boolean } | undefined
}

export class SendQueue<A extends Queued> {
  readonly #items: Array<A> = []
  readonly #capacity: number

  constructor(capacity: number) {
    this.#capacity = capacity
  }

  /**
   * Whether a new request of this sequence must be rejected. Messages that wait for one unavailable actor could fill
   * the whole queue, so requests of other sequences get the same capacity again.
   */
  isFullFor(sequence: string | undefined): boolean {
    const items = this.#items
    const capacity = this.#capacity
    if (items.length < capacity) return false
    const delayed = new Set(items.filter((item) => item.delay?.blocksAll === false).map((item) => item.sequence))
    delayed.delete(undefined)
    if (items.length >= 2 * capacity || delayed.has(sequence)) return true
    return items.filter((item) => !delayed.has(item.sequence)).length >= capacity
  }

  /** Inserts a request by its `order`, so one that is retried returns to its old place. */
  insert(item: A): void {
    const items = this.#items
    let index = items.length
    while (index > 0 && items[index - 1].order > item.order) index--
    if (index === items.length) items.push(item)
    else items.splice(index, 0, item)
  }

  /** Returns false if the request was not in the queue. */
  remove(item: A): boolean {
    const index = this.#items.indexOf(item)
    if (index === 0) this.#items.shift()
    else if (index > 0) this.#items.splice(index, 1)
    return index >= 0
  }

  /**
   * Returns the first request that is neither delayed nor blocked, without removing it. The requests of `busy`
   * sequences wait, and only a message to another actor may overtake them.
   */
  next(busy?: ReadonlySet<string>): A | undefined {
    let delayed: Set<string> | undefined
    let isBehindBusy = false
    for (const item of this.#items) {
      const { delay, sequence } = item
      if (sequence !== undefined && busy?.has(sequence)) isBehindBusy = true
      else if (isBehindBusy && item.actor === undefined) break
      else if (delay === undefined) {
        if (sequence === undefined || !delayed?.has(sequence)) return item
      } else if (delay.blocksAll) break
      else if (sequence !== undefined) (delayed ??= new Set()).add(sequence)
    }
    return undefined
  }
}
