// Lets many senders wait for room in one sink, and give up waiting. A sink cannot forget a waiter, so it is given a
// single one here, which stands for all the subscriptions and streams that wait.
import type { MessageSink } from "./Channel.ts"

const waitLists = new WeakMap<MessageSink, ReturnType<typeof makeWaitList>>()

/**
 * `waiters` holds each owner's callback, in the order that they began to wait. The sink calls `wake` when it has room.
 */
const makeWaitList = (sink: MessageSink) => {
  const waiters = new Map<object, () => void>()
  const wake = (): void => {
    // It loops over a copy, so that an owner who waits again goes to the back, and is not called twice in one round.
    for (const [owner, waiter] of Array.from(waiters)) {
      if (!waiters.delete(owner)) continue
      waiter()
      if (sink.backedUp) break
    }
    if (waiters.size > 0) sink.whenDrained(wake)
  }
  return { waiters, wake }
}

/** Calls `waiter` once, when the sink has room. Waiters take turns, and each owner has at most one. */
export const waitFor = (sink: MessageSink, owner: object, waiter: () => void): void => {
  let list = waitLists.get(sink)
  if (list === undefined) waitLists.set(sink, (list = makeWaitList(sink)))
  list.waiters.set(owner, waiter)
  sink.whenDrained(list.wake)
}

/** Forgets the owner's waiter, if it has one. */
export const stopWaiting = (sink: MessageSink, owner: object): void => void waitLists.get(sink)?.waiters.delete(owner)
