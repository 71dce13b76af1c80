// Requests that wait to be sent, in the order in which they were made.

export interface Queued {
  readonly order: number
  /** Requests with the same sequence never overtake each other. */
  readonly sequence: string | undefined
  /** Set while it waits to be sent again. It then holds back its sequence, or with `all` every later request. */
  readonly delay: { readonly blocksAll: boolean } | undefined
}

export class SendQueue<A extends Queued> {
  private readonly items: Array<A> = []
  private readonly capacity: number

  constructor(capacity: number) {
    this.capacity = capacity
  }

  /**
   * Whether a new request must be turned away. Messages that wait for an actor which refused them may fill the
   * capacity, so other requests have as much again.
   */
  isFullFor(sequence: string | undefined): boolean {
    const { items, capacity } = this
    if (items.length < capacity) return false
    const delayed = new Set(items.filter((item) => item.delay?.blocksAll === false).map((item) => item.sequence))
    delayed.delete(undefined)
    if (items.length >= 2 * capacity || delayed.has(sequence)) return true
    return items.filter((item) => !delayed.has(item.sequence)).length >= capacity
  }

  insert(item: A): void {
    const { items } = this
    let index = items.length
    while (index > 0 && items[index - 1].order > item.order) index--
    if (index === items.length) items.push(item)
    else items.splice(index, 0, item)
  }

  /** False if it was not here. */
  remove(item: A): boolean {
    const index = this.items.indexOf(item)
    if (index === 0) this.items.shift()
    else if (index > 0) this.items.splice(index, 1)
    return index >= 0
  }

  /** The first request that nothing holds back. */
  next(): A | undefined {
    let delayed: Set<string> | undefined
    for (const item of this.items) {
      const { delay, sequence } = item
      if (delay === undefined) {
        if (sequence === undefined || !delayed?.has(sequence)) return item
      } else if (delay.blocksAll) break
      else if (sequence !== undefined) (delayed ??= new Set()).add(sequence)
    }
    return undefined
  }
}
