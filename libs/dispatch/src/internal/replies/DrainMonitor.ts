// Reports when a client that was behind on its replies reads some of them.
//
// Waiting for the sink to drain is not enough, because a steady flow of events can keep it backed up although the
// client is reading. So the size of its queue is polled too.
import type * as Clock from "effect/Clock"
import type { MessageSink } from "#rpc"
import { Timer } from "#runtime"

const POLL_MILLIS = 50

export type DrainMonitor = ReturnType<typeof makeDrainMonitor>

/** `onProgress` receives the number of bytes by which the queue has shrunk, or 0 when the sink has drained. */
export const makeDrainMonitor = (sink: MessageSink, clock: Clock.Clock, onProgress: (bytes: number) => void) => {
  /** The size of the sink's queue at the last poll. */
  let queuedBytes = 0
  const timer = new Timer(clock, () => {
    const sentBytes = queuedBytes - sink.queuedBytes
    schedulePoll()
    if (sentBytes > 0) onProgress(sentBytes)
  })

  const schedulePoll = (): void => {
    queuedBytes = sink.queuedBytes
    timer.setIn(POLL_MILLIS)
  }

  // It is always the same function, so the sink lists it only once.
  const onDrained = (): void => {
    onProgress(0)
    if (timer.at !== Infinity) sink.whenDrained(onDrained)
  }

  /** Reports progress until `stop`. Calling it again in the meantime changes nothing. */
  const start = (): void => {
    if (timer.at === Infinity) schedulePoll()
    sink.whenDrained(onDrained)
  }

  // A sink cannot forget a waiter, so one more report may follow `stop`.
  return { start, stop: (): void => timer.clear() }
}
