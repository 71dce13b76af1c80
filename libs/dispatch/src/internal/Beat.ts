// Sends rpc.beat on a quiet connection, because a browser cannot see pings.
import type * as Clock from "effect/Clock"
import type { Message, MessageSink, SharedMessage } from "#rpc"
import { Timer } from "#runtime"

const BEAT = '{"jsonrpc":"2.0","method":"rpc.beat"}'

// A message only resets a count, and reads no clock. The price is a beat that is up to one tick late.
const TICKS = 4

/** Stands in for a connection's outlet from its first hello on, to see whether anything is sent. */
export class Beat implements MessageSink {
  /** Ticks that have begun since the last message. */
  private quiet = 1
  private readonly outlet: MessageSink
  private readonly timer: Timer

  constructor(outlet: MessageSink, clock: Clock.Clock, beatMillis: number) {
    this.outlet = outlet
    this.timer = new Timer(clock, () => {
      this.timer.setIn(beatMillis / TICKS)
      if (++this.quiet <= TICKS) return
      this.quiet = 1
      if (!outlet.backedUp) outlet.write(BEAT)
    })
    this.timer.setIn(beatMillis / TICKS)
  }

  stop(): void {
    this.timer.clear()
  }

  write(message: Message): void {
    this.quiet = 0
    this.outlet.write(message)
  }

  offer(message: SharedMessage): boolean {
    this.quiet = 0
    return this.outlet.offer(message)
  }

  get queuedBytes(): number {
    return this.outlet.queuedBytes
  }

  get backedUp(): boolean {
    return this.outlet.backedUp
  }

  whenDrained(waiter: () => void): void {
    this.outlet.whenDrained(waiter)
  }

  overflow(): void {
    this.outlet.overflow()
  }
}
