// A connection between a client and a route in one process, for `Server.clientFor` and weft/testing.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { Transport } from "weft/client"
import type { OnMessages, Message, SharedMessage } from "#rpc"
import type { ServerChannel } from "../ChannelTransport.ts"

/**
 * Both ends of one connection: the object is the server's end, and `socket` is the client's. Each message is delivered
 * in a microtask, so never inside the sender's call, but before a TestClock moves on to its next deadline. Nothing is
 * queued for long, so there is no backpressure.
 */
export class MemoryChannel implements ServerChannel {
  id = ""
  state: ServerChannel["state"] = "open"
  closeCode = 1006
  onClosed: (() => void) | undefined = undefined
  readonly queuedBytes = 0
  readonly backedUp = false
  private readonly inbox = Effect.runSync(Queue.unbounded<Message, Cause.Done>())
  private readonly ended = Latch.makeUnsafe()
  private readonly listener: Transport.Listener
  /** Waits until the channel has closed. */
  readonly gone: Effect.Effect<void> = this.ended.await

  /** The client's end. The typed client sends only text. */
  readonly socket: Transport.Socket = {
    send: (data) =>
      this.deliver(() => {
        Queue.offerUnsafe(this.inbox, data as string)
        Queue.flushUnsafe(this.inbox)
      }),
    close: (code = 1000, reason = "") => this.end(code, reason),
    drop: () => this.destroy(),
    queuedBytes: 0,
    native: undefined
  }

  constructor(listener: Transport.Listener) {
    this.listener = listener
  }

  forEachRead(accept: OnMessages): Effect.Effect<void> {
    return Stream.runForEachArray(Stream.fromQueue(this.inbox), accept)
  }

  admitted(): void {
    this.deliver(() => this.listener.open({ protocol: "weft.v1", extensions: "" }))
  }

  refuse(status: number): void {
    this.finish({ code: 1006, reason: `The route refused the client with status ${status}.`, clean: false, status })
  }

  write(message: Message): void {
    if (this.state === "open") this.deliver(() => this.listener.message(message as string))
  }

  offer(message: SharedMessage): boolean {
    this.write(message.data)
    return true
  }

  whenDrained(waiter: () => void): void {
    queueMicrotask(waiter)
  }

  overflow(): void {
    this.end(1013, "slow consumer")
  }

  end(code: number, reason: string): void {
    if (this.state !== "open") return
    this.state = "closing"
    this.deliver(() => this.finish({ code, reason, clean: true }))
  }

  destroy(): void {
    this.finish({ code: 1006, reason: "The link was dropped.", clean: false })
  }

  private deliver(receive: () => void): void {
    queueMicrotask(() => this.state !== "closed" && receive())
  }

  private finish(closed: Transport.Closed): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.closeCode = closed.code
    queueMicrotask(() => {
      Queue.endUnsafe(this.inbox)
      this.onClosed?.()
      this.listener.close(closed)
      this.ended.openUnsafe()
    })
  }
}
