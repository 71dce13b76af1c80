import type { MessageSink } from "./Channel.ts"

/** Who waits for each outlet. An outlet cannot forget a waiter, so it gets one for all its subscribers and streams. */
const waiting = new WeakMap<MessageSink, Waiting>()

class Waiting {
  readonly waiters = new Map<object, () => void>()
  readonly wake: () => void

  constructor(outlet: MessageSink) {
    this.wake = () => {
      for (const [owner, waiter] of Array.from(this.waiters)) {
        if (!this.waiters.delete(owner)) continue
        waiter()
        if (outlet.backedUp) break
      }
      if (this.waiters.size > 0) outlet.whenDrained(this.wake)
    }
  }
}

/** Calls back once when the outlet has room. Waiters take turns, and an owner has at most one. */
export const waitFor = (outlet: MessageSink, owner: object, waiter: () => void): void => {
  let queue = waiting.get(outlet)
  if (queue === undefined) waiting.set(outlet, (queue = new Waiting(outlet)))
  queue.waiters.set(owner, waiter)
  outlet.whenDrained(queue.wake)
}

export const stopWaiting = (outlet: MessageSink, owner: object): void => void waiting.get(outlet)?.waiters.delete(owner)
