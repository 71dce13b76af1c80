// One client of a contract on a byte stream: its outbox, its deadlines and how it closes.
import type { Duplex } from "node:stream"
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Stream from "effect/Stream"
import type { Framing } from "weft/framing"
import type { OnMessages, Message, SharedMessage } from "#rpc"
import { type RateLimitedLog, Timer } from "#runtime"
import { type CloseNotice, writeCloseNotice } from "#framing"
import type { Settings } from "#socket"
import { FramedInput } from "./FramedInput.ts"
import type { HostedLink } from "./LinkHost.ts"

/** What the links of one server share. */
export interface Terms {
  readonly framing: Framing.Framing<string>
  readonly settings: Settings
  readonly handshakeMillis: number
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  /** The latest broadcast and its frame. The message's own slot is left to WebSockets, which may share the topic. */
  shared?: readonly [SharedMessage, Uint8Array]
}

// A write shows progress only when it ends, so a slow reader needs small ones.
const WRITE_BYTES = 64 * 1024

export class FramedLink implements HostedLink {
  state: HostedLink["state"] = "open"
  queuedBytes = 0
  private queue: Array<Uint8Array> = []
  /** Whether a write is planned or under way. */
  private busy = false
  private readonly waiters = new Set<() => void>()
  private readonly closed = Latch.makeUnsafe()
  private readonly stream: Duplex
  private readonly terms: Terms
  private readonly input: FramedInput
  /** For the route's hook, then for each write, then for closing. */
  private readonly timer: Timer

  constructor(stream: Duplex, terms: Terms) {
    this.stream = stream
    this.terms = terms
    stream.allowHalfOpen = true
    this.input = new FramedInput(stream, terms.framing, terms.settings.maxMessageBytes, () => {
      const line = "Dropped a client that sent HTTP to a framed server. WebSocket clients need Server.make."
      terms.log.write("HTTP clients of a framed server", "Warn", line, {})
      this.destroy()
    })
    this.timer = new Timer(terms.clock, () => this.lose("A deadline for the handshake, a write or closing passed."))
    this.timer.setIn(terms.handshakeMillis)
    stream.on("error", (error) => this.lose(error.message))
    stream.on("close", () => this.destroy())
    if (stream.destroyed) this.destroy()
  }

  forEachRead(accept: OnMessages): Effect.Effect<void> {
    return Stream.runForEachArray(this.input.messages, accept)
  }

  get gone(): Effect.Effect<void> {
    return this.closed.await
  }

  get backedUp(): boolean {
    return this.state === "open" && this.queuedBytes > this.terms.settings.sendBufferBytes
  }

  admitted(): void {
    if (this.state === "open") this.timer.clear()
  }

  refuse(status: number): void {
    this.close({ code: 1008, reason: `The route refused the client with status ${status}.`, status })
  }

  write(message: Message): void {
    const frame = this.frame(message)
    if (frame !== undefined) this.enqueue(frame)
  }

  offer(message: SharedMessage): boolean {
    const { terms } = this
    if (this.state !== "open") return true
    const frame = terms.shared?.[0] === message ? terms.shared[1] : this.frame(message.data)
    if (frame === undefined) return true
    if (terms.shared?.[0] !== message) terms.shared = [message, frame]
    if (this.queuedBytes > 0 && this.queuedBytes + frame.length > terms.settings.maxOutboxBytes) return false
    this.enqueue(frame)
    return true
  }

  whenDrained(waiter: () => void): void {
    this.waiters.add(waiter)
    if (!this.busy || this.state !== "open") queueMicrotask(() => this.wake())
  }

  overflow(): void {
    this.end(1013, `The client reads too slowly; maxOutboxBytes is ${this.terms.settings.maxOutboxBytes}.`)
  }

  end(code: number, reason: string): void {
    this.close(this.input.fault ?? { code, reason })
  }

  destroy(): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.queue = []
    this.queuedBytes = 0
    this.timer.clear()
    this.input.abandon()
    this.stream.destroy()
    queueMicrotask(() => {
      this.wake()
      this.closed.openUnsafe()
    })
  }

  private lose(why: string): void {
    if (this.state !== "closed") this.terms.log.write("ends of connections", "Debug", why, {})
    this.destroy()
  }

  private close(notice: CloseNotice): void {
    if (this.state !== "open") return
    this.state = "closing"
    this.input.abandon()
    this.timer.setIn(this.terms.settings.closeTimeout)
    try {
      if (notice.code !== 1000) this.enqueue(this.terms.framing.frame(writeCloseNotice(notice)))
    } catch {
      // A framing too small for the notice. The client sees a lost connection.
    }
    if (!this.busy) this.flush()
  }

  private frame(message: Message): Uint8Array | undefined {
    if (this.state !== "open") return undefined
    try {
      // A contract sends only text.
      return this.terms.framing.frame(message as string)
    } catch (defect) {
      const line = "Closed a connection, because its framing cannot hold a message. Choose a roomier one."
      this.terms.log.write("messages without a frame", "Error", line, {}, Cause.die(defect))
      this.end(1011, "internal error")
      return undefined
    }
  }

  private enqueue(frame: Uint8Array): void {
    this.queue.push(frame)
    this.queuedBytes += frame.length
    if (this.busy) return
    this.busy = true
    process.nextTick(() => this.flush())
  }

  private flush(): void {
    const { queue, stream, state } = this
    if (state === "closed") return
    this.busy = queue.length > 0
    if (!this.busy) return state === "open" ? this.timer.clear() : void stream.end()
    let count = 0
    let size = 0
    while (count < queue.length && size < WRITE_BYTES) size += queue[count++].length
    const frames = queue.splice(0, count)
    const { writeTimeout, closeTimeout } = this.terms.settings
    this.timer.setIn(state === "open" ? writeTimeout : closeTimeout)
    stream.write(count === 1 ? frames[0] : Buffer.concat(frames, size), (error) => {
      if (error || this.state === "closed") return this.destroy()
      this.queuedBytes -= size
      // A fast peer takes each write at once, and a waiter may always have more, so other sockets get a turn first.
      if (this.waiters.size > 0) setImmediate(() => this.wake())
      this.flush()
    })
  }

  private wake(): void {
    // A waiter may list itself again, and then belongs to the next round.
    for (const waiter of Array.from(this.waiters)) {
      if (this.backedUp) return
      if (this.waiters.delete(waiter)) waiter()
    }
  }
}
