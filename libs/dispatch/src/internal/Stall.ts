import type * as Clock from "effect/Clock"
import type { MessageSink } from "#rpc"
import { Timer } from "#runtime"

const POLL_MILLIS = 50

/**
 * Watches an outbox whose peer has left too many replies unread. Events can keep it from ever draining although the
 * peer reads, so every byte that is seen to leave counts too.
 */
export class Stall {
  private queued: number
  private readonly timer: Timer

  constructor(outlet: MessageSink, clock: Clock.Clock, onProgress: (bytes: number) => void) {
    this.queued = outlet.queuedBytes
    this.timer = new Timer(clock, () => {
      const left = this.queued - outlet.queuedBytes
      this.queued = outlet.queuedBytes
      this.timer.setIn(POLL_MILLIS)
      if (left > 0) onProgress(left)
    })
    this.timer.setIn(POLL_MILLIS)
  }

  stop(): void {
    this.timer.clear()
  }
}
