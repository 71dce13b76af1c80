// Works out how many messages a `WriteQueue` has sent, from the number of bytes that it has sent.
import * as MutableList from "effect/MutableList"

/** Once `bytes` have been sent in total, so have `messages`. */
interface Checkpoint {
  readonly bytes: number
  readonly messages: number
}

/**
 * Counts the messages that have left a queue which is behind. To save memory it records where each turn of the event
 * loop ended, not where each message did, so the count moves one turn's messages at a time.
 */
export class SentMessages {
  count = 0
  private sentBytes = 0
  private lastCheckpointMessages = 0
  private readonly checkpoints = MutableList.make<Checkpoint>()

  /** Records that `count` will reach `messages` once `queuedBytes` more have been sent. */
  checkpoint(queuedBytes: number, messages: number): void {
    if (messages > this.lastCheckpointMessages) {
      MutableList.append(this.checkpoints, { bytes: this.sentBytes + queuedBytes, messages })
    }
    this.lastCheckpointMessages = messages
  }

  onSent(bytes: number): void {
    this.sentBytes += bytes
    while (this.checkpoints.length > 0) {
      const next = MutableList.take(this.checkpoints) as Checkpoint
      if (next.bytes > this.sentBytes) return MutableList.prepend(this.checkpoints, next)
      this.count = next.messages
    }
  }
}
