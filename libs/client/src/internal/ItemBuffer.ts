// Holds a stream call's items or a subscription's events, until the user's Stream or async iterator reads them.
import type * as Result from "effect/Result"

/** Items that wait for a single reader. Subclasses decide how items are added, and how many may wait. */
export abstract class ItemBuffer<A> {
  /** How the sequence ended, once it has. The reader gets this after all the items. */
  ending: Result.Result<unknown, unknown> | undefined = undefined
  /** A reader that finds the buffer empty sets this. It is called once, when there is an item or an ending. */
  waiter: (() => void) | undefined = undefined
  protected items: Array<A> = []

  /** Stops whatever produces the items, because the reader has gone. It may be called at any time, and repeatedly. */
  abstract cancel(): void

  /** Removes and returns all the items that wait. */
  take(): Array<A> {
    const { items } = this
    this.items = []
    return items
  }

  /** Ends the sequence. Only the first ending counts. */
  end(ending: Result.Result<unknown, unknown>): void {
    this.ending ??= ending
    this.wake()
  }

  /**
   * Wakes the reader in a microtask. That way the user's code never runs in the middle of the client's, and a burst of
   * items is read as one chunk.
   */
  protected wake(): void {
    const { waiter } = this
    this.waiter = undefined
    if (waiter !== undefined) queueMicrotask(waiter)
  }
}
