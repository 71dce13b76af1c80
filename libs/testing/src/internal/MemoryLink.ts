import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { Transport } from "weft/client"
import type { OnMessages, Message, SharedMessage } from "#rpc"
import type { HostedLink } from "#server"

/**
 * Both ends of one connection. Everything crosses in a microtask: never inside the sender's call, yet before a TestClock
 * moves on to its next deadline. So nothing is ever queued for long.
 */
export class MemoryLink implements HostedLink {
  state: HostedLink["state"] = "open"
  readonly queuedBytes = 0
  readonly backedUp = false
  private readonly inbox = Effect.runSync(Queue.unbounded<Message, Cause.Done>())
  private readonly ended = Latch.makeUnsafe()
  private readonly listener: Transport.Listener
  readonly gone: Effect.Effect<void> = this.ended.await

  /** The client's end. The typed client sends only text. */
  readonly socket: Transport.Socket = {
    send: (data) =>
      this.cross(() => {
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
    this.cross(() => this.listener.open({ protocol: "weft.v1", extensions: "" }))
  }

  refuse(status: number): void {
    this.finish({ code: 1006, reason: `The route refused the client with status ${status}.`, clean: false, status })
  }

  write(message: Message): void {
    if (this.state === "open") this.cross(() => this.listener.message(message as string))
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
    this.cross(() => this.finish({ code, reason, clean: true }))
  }

  destroy(): void {
    this.finish({ code: 1006, reason: "The link was dropped.", clean: false })
  }

  private cross(arrive: () => void): void {
    queueMicrotask(() => this.state !== "closed" && arrive())
  }

  private finish(closed: Transport.Closed): void {
    if (this.state === "closed") return
    this.state = "closed"
    queueMicrotask(() => {
      Queue.endUnsafe(this.inbox)
      this.listener.close(closed)
      this.ended.openUnsafe()
    })
  }
}
