// The life of one WebSocket on one Node socket, as plain synchronous code. Its subclasses put Effect's face on it.
import type * as Clock from "effect/Clock"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import { CloseCode, type Compression, Opcode } from "weft/protocol"
import type { Message, MessageSink, SharedMessage } from "#rpc"
import { Chunk, encodeClose, FIN } from "#protocol"
import type { Connection } from "../Connection.ts"
import { ConnectionLost, SlowConsumer } from "../errors.ts"
import { type DeadlineOwner, Deadlines, type Due } from "./Deadlines.ts"
import { isError, type Outcome } from "./outcome.ts"
import { Receiver, type ReceiverOwner } from "./receive/Receiver.ts"
import { arena } from "./send/arena.ts"
import { Sender, type SenderOwner } from "./send/Sender.ts"
import type { Settings } from "./settings.ts"
import { listenTo, type SocketListener } from "./socketEvents.ts"

export interface WireOptions {
  readonly role: "client" | "server"
  readonly clock: Clock.Clock
  readonly settings: Settings
  readonly compression?: Compression | undefined
  /** Bytes that were read together with the handshake. */
  readonly head?: Uint8Array | undefined
}

export abstract class Wire implements MessageSink, SocketListener, ReceiverOwner, SenderOwner, DeadlineOwner {
  state: "open" | "closing" | "closed" = "open"
  /** How the input ended. Once it is set, nothing more enters the inbox. */
  outcome: Outcome | undefined = undefined
  /** What one of the user's hooks threw. */
  defect: { readonly value: unknown } | undefined = undefined
  settings: Settings
  readonly socket: Duplex
  readonly isClient: boolean
  readonly receiver: Receiver
  readonly sender: Sender
  readonly deadlines: Deadlines
  private failure: Error | undefined = undefined

  abstract readonly isAwaited: boolean
  abstract deliver(): void
  /** What the user's hooks are given. */
  protected abstract readonly face: Connection
  protected abstract onGone(): void

  constructor(socket: Duplex, options: WireOptions) {
    this.socket = socket
    this.settings = options.settings
    this.isClient = options.role === "client"
    this.receiver = new Receiver(this, options.compression)
    this.sender = new Sender(this, socket, options.compression)
    this.deadlines = new Deadlines(options.clock, this)
  }

  /** Takes the socket over, once the subclass is ready for its events. */
  protected attach(head: Uint8Array | undefined): void {
    const { socket, receiver } = this
    listenTo(socket, this)
    if (head !== undefined && head.length > 0) {
      if (this.settings.meter !== undefined) this.settings.meter.bytesIn += head.length
      receiver.reader.push(Buffer.from(head))
    }
    receiver.atEnd = socket.readableEnded
    this.apply(this.settings)
    if (socket.closed) queueMicrotask(() => this.onSocketClose())
  }

  protected apply(settings: Settings): void {
    this.settings = this.receiver.reader.rules = settings
    if (this.socket instanceof Socket) this.socket.setNoDelay(settings.options.noDelay ?? true)
    this.deadlines.update()
    this.receiver.read()
    if (this.sender.mustWait) this.sender.touch()
  }

  get queuedBytes(): number {
    return this.sender.bytes
  }

  get backedUp(): boolean {
    return this.sender.backedUp
  }

  write(message: Message): void {
    this.sender.write(message)
  }

  offer(message: SharedMessage): boolean {
    return this.sender.offer(message)
  }

  whenDrained(waiter: () => void): void {
    this.sender.whenDrained(waiter)
  }

  overflow(): void {
    this.giveUp("outbox", this.sender.bytes, this.settings.maxOutboxBytes)
  }

  /** Starts to close, behind what is queued. If the input has ended, the answer that this calls for is sent instead. */
  end(code: number, reason: string): void {
    if (this.state !== "open") return
    const { outcome, sender } = this
    this.state = "closing"
    if (outcome === undefined) sender.writeClose(encodeClose(code, reason))
    else if (!isError(outcome)) sender.writeClose(encodeClose(outcome.code, ""))
    else if (outcome._tag !== "ConnectionLost") sender.writeClose(encodeClose(outcome.closeCode, outcome.message))
    else sender.abandonMessage()
    this.deadlines.closing()
    sender.touch()
  }

  /** As `end`, when nobody will read again. */
  release(code: number, reason: string): void {
    this.end(code, reason)
    this.receiver.abandon()
  }

  /** Destroys the socket, with no closing handshake. */
  destroy(reason: ConnectionLost["reason"] = "dropped"): void {
    this.outcome ??= new ConnectionLost({ reason })
    if (this.state === "open") this.state = "closing"
    this.sender.abandonMessage()
    this.deadlines.stop()
    this.socket.destroy()
  }

  onSocketData(bytes: Buffer): void {
    if (this.outcome !== undefined) return
    const { meter } = this.settings
    if (meter !== undefined) meter.bytesIn += bytes.length
    const isHeld = arena.hold()
    try {
      this.receiver.receive(bytes)
    } finally {
      if (isHeld) arena.release()
    }
    this.deadlines.heard()
  }

  onSocketEnd(): void {
    this.receiver.atEnd = true
    if (this.outcome === undefined) this.receiver.read()
    else if (this.state === "closing") this.sender.touch()
  }

  onSocketError(cause: Error): void {
    this.failure ??= cause
    this.socket.destroy()
  }

  onSocketClose(): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.deadlines.stop()
    this.sender.discard()
    this.receiver.finish()
    const cause = this.failure
    this.outcome ??= new ConnectionLost(cause === undefined ? { reason: "dropped" } : { reason: "reset", cause })
    this.deliver()
    this.sender.onFlushed()
    this.onGone()
  }

  onControl({ opcode, payload }: Chunk): void {
    const { onPing, onPong } = this.settings.options
    try {
      if (opcode === Opcode.pong) onPong?.(payload, this.face)
      else if (opcode === Opcode.ping && onPing?.(payload, this.face) !== false) this.sender.answerPing(payload)
    } catch (defect) {
      this.onDefect(defect)
    }
  }

  onInputEnded(outcome: Outcome): void {
    this.outcome = outcome
    if (!isError(outcome) && this.settings.options.trace !== undefined) {
      const payload = Buffer.from(encodeClose(outcome.code, outcome.reason))
      this.trace("in", new Chunk(FIN | Opcode.close, payload.length, 0, payload))
    }
    if (this.state === "open") this.deadlines.inputEnded()
    else this.sender.touch()
  }

  onDrained(): void {
    if (this.state !== "closing" || this.outcome === undefined) return
    // RFC 6455 §7.1.1: after a clean close, the server ends TCP first. Ending, not destroying, keeps unread input from
    // causing a reset that could overtake our close frame.
    if (!this.isClient || this.receiver.atEnd || isError(this.outcome)) this.socket.end()
  }

  trace(direction: "in" | "out", chunk: Chunk): void {
    try {
      this.settings.options.trace?.(direction, chunk, this.face)
    } catch (defect) {
      this.onDefect(defect)
    }
  }

  // This and `giveUp` can be reached from the middle of a write or a broadcast, where no handler may run.
  onDefect(value: unknown): void {
    if (this.defect !== undefined) return
    this.defect = { value }
    queueMicrotask(() => {
      this.release(CloseCode.internalError, "internal error")
      this.deliver()
    })
  }

  onDue(due: Due): void {
    switch (due) {
      case "ping":
        return this.sender.writeFrame(FIN | Opcode.ping, "")
      case "pong":
        return this.destroy("heartbeat")
      case "write":
        return this.giveUp("write", this.sender.bytes, this.settings.writeTimeout)
      case "stall":
        return this.giveUp("inbox", this.receiver.inbox.bytes, this.settings.stallTimeout)
      case "reply":
        return this.end(CloseCode.normal, "")
      case "close":
        return this.destroy("close timeout")
    }
  }

  private giveUp(reason: SlowConsumer["reason"], queuedBytes: number, limit: number): void {
    if (this.state !== "open") return
    this.outcome ??= new SlowConsumer({ reason, queuedBytes, limit })
    this.end(CloseCode.tryAgainLater, "")
    queueMicrotask(() => {
      this.receiver.read()
      this.deliver()
    })
  }
}
