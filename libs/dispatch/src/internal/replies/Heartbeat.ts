// Sends a beat on a quiet connection, so that the client can tell that it is alive. A WebSocket ping would not do,
// because a browser does not show pings to scripts.
import type * as Clock from "effect/Clock"
import { BEAT, type Message, type MessageSink, type SharedMessage } from "#rpc"
import { Timer } from "#runtime"

// The interval is divided into ticks, so that sending a message only resets a count and does not read the clock. The
// price is that a beat can be up to one tick late.
const TICKS = 4

/** Wraps a connection's sink, in order to see whether anything is being sent. */
export class Heartbeat implements MessageSink {
  /** The ticks that have begun since the last message. */
  private quietTicks = 1
  private readonly sink: MessageSink
  private readonly timer: Timer

  constructor(sink: MessageSink, clock: Clock.Clock, beatMillis: number) {
    this.sink = sink
    this.timer = new Timer(clock, () => {
      this.timer.setIn(beatMillis / TICKS)
      if (++this.quietTicks <= TICKS) return
      this.quietTicks = 1
      if (!sink.backedUp) sink.write(BEAT)
    })
    this.timer.setIn(beatMillis / TICKS)
  }

  stop(): void {
    this.timer.clear()
  }

  write(message: Message): void {
    this.quietTicks = 0
    this.sink.write(message)
  }

  offer(message: SharedMessage): boolean {
    this.quietTicks = 0
    return this.sink.offer(message)
  }

  get queuedBytes(): number {
    return this.sink.queuedBytes
  }

  get backedUp(): boolean {
    return this.sink.backedUp
  }

  whenDrained(waiter: () => void): void {
    this.sink.whenDrained(waiter)
  }

  overflow(): void {
    this.sink.overflow()
  }
}
