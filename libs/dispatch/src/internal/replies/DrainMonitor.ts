// Reports when a client that was behind on its replies reads some of them.
//
// Waiting for the sink to drain is not enough, because a steady flow of events can keep it backed up although the
// client is reading. So the size of its queue is polled too.
import type * as Clock from "effect/Clock"
import type { MessageSink } from "#rpc"
import { Timer } from "#runtime"

const POLL_MILLIS = 50

export class DrainMonitor {
  /** The size of the sink's queue at the last poll. */
  private queuedBytes = 0
  private readonly sink: MessageSink
  private readonly timer: Timer
  // It is always the same function, so the sink lists it only once.
  private readonly onDrained: () => void

  /** `onProgress` receives the number of bytes by which the queue has shrunk, or 0 when the sink has drained. */
  constructor(sink: MessageSink, clock: Clock.Clock, onProgress: (bytes: number) => void) {
    this.sink = sink
    this.timer = new Timer(clock, () => {
      const sentBytes = this.queuedBytes - sink.queuedBytes
      this.schedulePoll()
      if (sentBytes > 0) onProgress(sentBytes)
    })
    this.onDrained = () => {
      onProgress(0)
      if (this.timer.at !== Infinity) sink.whenDrained(this.onDrained)
    }
  }

  /** Reports progress until `stop`. Calling it again in the meantime changes nothing. */
  start(): void {
    if (this.timer.at === Infinity) this.schedulePoll()
    this.sink.whenDrained(this.onDrained)
  }

  /** A sink cannot forget a waiter, so one more report may follow. */
  stop(): void {
    this.timer.clear()
  }

  private schedulePoll(): void {
    this.queuedBytes = this.sink.queuedBytes
    this.timer.setIn(POLL_MILLIS)
  }
}
