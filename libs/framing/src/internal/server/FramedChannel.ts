// The server's side of one framed connection: it sends messages, enforces the deadlines and closes the socket.
// `MessageReader` does the receiving.
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Stream from "effect/Stream"
import { arena, type ByteSocket, type SocketListener, WriteQueue, type WriteQueueListener } from "#io"
import {
  type Channel,
  type CloseNotice,
  type Message,
  type OnMessages,
  type SharedMessage,
  writeCloseNotice
} from "#rpc"
import { type RateLimitedLog, Timer } from "#runtime"
import type { Framing } from "../../Framing.ts"
import { MessageReader, type ReaderSettings } from "./MessageReader.ts"

/** The options of a `FramedChannel`. All the channels of a server share one such object. */
export interface FramedChannelOptions {
  readonly framing: Framing<string>
  /** The route's limits, with times in milliseconds. */
  readonly settings: ReaderSettings & {
    readonly sendBufferBytes: number
    readonly maxOutboxBytes: number
    readonly writeTimeout: number
    readonly closeTimeout: number
  }
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  /**
   * The channels cache the latest broadcast's frame here, so that it is framed once. They do not use the message's own
   * `encoded` property, because WebSocket subscribers of the same topic use that.
   */
  lastBroadcast?: { readonly message: SharedMessage; readonly frame: Uint8Array }
}

// A write shows progress only when it finishes, so a slow reader needs small ones to stay within `writeTimeout`.
const MAX_WRITE_BYTES = 64 * 1024

/**
 * A `Channel` that carries one text message in each frame of a byte stream. It uses WebSocket close codes, and sends
 * them in a last message, the close notice. However its input ends, `forEachRead` ends without an error.
 */
export class FramedChannel implements Channel<never>, SocketListener, WriteQueueListener {
  /** The server sets this when it takes the channel. */
  id = ""
  state: "open" | "closing" | "closed" = "open"
  /** The code that the server closed with. It stays 1006 if the connection is lost first. */
  closeCode = 1006
  /** Called once when the channel has closed, just before `gone` completes. */
  onClosed: (() => void) | undefined = undefined
  private readonly socket: ByteSocket
  private readonly options: FramedChannelOptions
  private readonly reader: MessageReader
  private readonly queue: WriteQueue
  private readonly drainWaiters = new Set<() => void>()
  private readonly closed = Latch.makeUnsafe()
  /** The one deadline: for each blocked write, and finally for closing. */
  private readonly timer: Timer

  constructor(socket: ByteSocket, options: FramedChannelOptions) {
    this.socket = socket
    this.options = options
    this.reader = new MessageReader(socket, options.framing, options.settings)
    this.queue = new WriteQueue(socket, this, MAX_WRITE_BYTES)
    this.timer = new Timer(options.clock, () => this.drop("A deadline for a write or for closing passed."))
    socket.listen(this)
    if (socket.destroyed) this.destroy()
  }

  /** Completes when the channel has closed. */
  get gone(): Effect.Effect<void> {
    return this.closed.await
  }

  get queuedBytes(): number {
    return this.queue.bytes
  }

  get backedUp(): boolean {
    return this.state === "open" && this.queue.isOver(this.options.settings.sendBufferBytes)
  }

  /** The memory that only the peer can free: its unread output, and the message that it has sent part of. */
  get stuckBytes(): number {
    return this.queue.heldBytes + this.reader.partialBytes
  }

  forEachRead(accept: OnMessages): Effect.Effect<void> {
    return Stream.runForEachArray(this.reader.messages, accept)
  }

  /** Closes, because the route has turned the client away with this HTTP status. */
  refuse(status: number): void {
    this.close({ code: 1008, reason: `The route refused the client with status ${status}.`, status })
  }

  write(message: Message): void {
    const frame = this.toFrame(message)
    if (frame !== undefined) this.send(frame)
  }

  offer(message: SharedMessage): boolean {
    const { options, queue } = this
    if (this.state !== "open") return true
    if (options.lastBroadcast?.message !== message) {
      const frame = this.toFrame(message.data)
      if (frame === undefined) return true
      options.lastBroadcast = { message, frame }
    }
    const { frame } = options.lastBroadcast
    if (queue.bytes > 0 && queue.bytes + frame.length > options.settings.maxOutboxBytes) return false
    this.send(frame)
    return true
  }

  whenDrained(waiter: () => void): void {
    this.drainWaiters.add(waiter)
    if (!this.backedUp) this.queue.scheduleFlush()
  }

  overflow(): void {
    this.end(1013, `The client reads too slowly; maxOutboxBytes is ${this.options.settings.maxOutboxBytes}.`)
  }

  /** If the client sent bad input, it is told about that instead of the given code and reason. */
  end(code: number, reason: string): void {
    this.close(this.reader.fault ?? { code, reason })
  }

  /** Closes, and frees `stuckBytes` at once. The client is told why only if it has read all of its output. */
  shed(code: number, reason: string): void {
    if (this.queue.bytes === 0) this.end(code, reason)
    else this.destroy()
  }

  /** Closes at once, and discards what is queued. */
  destroy(): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.queue.discard()
    this.timer.clear()
    this.reader.discard()
    this.socket.destroy()
    // Deferred, so that no waiter or fiber runs inside the call that closed the channel.
    queueMicrotask(() => {
      this.onFlushed()
      this.onClosed?.()
      this.closed.openUnsafe()
    })
  }

  onSocketData(bytes: Buffer): void {
    if (this.reader.startsLikeHttp(bytes)) {
      const line = "Dropped a client that sent HTTP to a framed server. WebSocket clients need Server.make."
      this.options.log.write("HTTP clients of a framed server", "Warn", line, {})
      return this.destroy()
    }
    const mustEndRead = arena.beginRead()
    try {
      this.reader.push(bytes)
    } finally {
      if (mustEndRead) arena.endRead()
    }
  }

  onSocketEnd(): void {
    this.reader.end()
  }

  onSocketError(error: Error): void {
    this.drop(error.message)
  }

  onSocketClose(): void {
    this.destroy()
  }

  onWriteBlocked(): void {
    const { writeTimeout, closeTimeout } = this.options.settings
    if (this.state !== "closed") this.timer.setIn(this.state === "open" ? writeTimeout : closeTimeout)
  }

  onSent(bytes: number): void {
    const { meter } = this.options.settings
    if (meter !== undefined) meter.bytesOut += bytes
    if (this.state === "open") this.timer.clear()
  }

  onFlushed(): void {
    // A waiter may add itself again, and must then wait for the next flush.
    let left = this.drainWaiters.size
    for (const waiter of this.drainWaiters) {
      if (left-- === 0 || this.backedUp) return
      this.drainWaiters.delete(waiter)
      waiter()
    }
  }

  private drop(reason: string): void {
    if (this.state !== "closed") this.options.log.write("ends of connections", "Debug", reason, {})
    this.destroy()
  }

  private close(notice: CloseNotice): void {
    if (this.state !== "open") return
    this.state = "closing"
    this.closeCode = notice.code
    this.reader.discard()
    this.timer.setIn(this.options.settings.closeTimeout)
    try {
      if (notice.code !== 1000) this.queue.add(this.options.framing.frame(writeCloseNotice(notice)))
    } catch {
      // The framing is too small for the notice, so the client sees a lost connection.
    }
    this.queue.endSocket()
  }

  private send(frame: Uint8Array): void {
    const { meter } = this.options.settings
    if (meter !== undefined) meter.messagesOut++
    this.queue.add(frame)
  }

  /** Returns undefined if the channel is not open, or if the message has no frame, which closes the channel. */
  private toFrame(message: Message): Uint8Array | undefined {
    if (this.state !== "open") return undefined
    try {
      // A contract sends only text.
      return this.options.framing.frame(message as string)
    } catch (defect) {
      const line = "Closed a connection, because its framing cannot hold a message. Choose a roomier one."
      this.options.log.write("messages without a frame", "Error", line, {}, Cause.die(defect))
      this.end(1011, "internal error")
      return undefined
    }
  }
}
