// Runs one WebSocket on one socket. The driver creates the connection's parts, passes socket events and deadlines to
// them, calls the user's hooks, and decides when the connection closes.
//
//   socket -> Receiver -> Engine -> Inbox -> InboxReader -> handler
//   handler -> Sender -> Engine -> WriteQueue -> socket
import type * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { CloseCode, type Compression, Opcode } from "weft/protocol"
import { arena, type ByteSocket, type SocketListener } from "#io"
import { Chunk, encodeClose, FIN } from "#protocol"
import { Cpu } from "#runtime"
import type { Connection } from "../Connection.ts"
import { ConnectionLost, SlowConsumer } from "../errors.ts"
import { type Deadline, Deadlines, type DeadlinesContext } from "./Deadlines.ts"
import { InboxReader, type InboxReaderContext } from "./receive/InboxReader.ts"
import { Receiver, type ReceiverContext } from "./receive/Receiver.ts"
import { Sender, type SenderContext } from "./send/Sender.ts"
import type { Settings } from "./settings.ts"
import { type Defect, isError, type Outcome, type Status } from "./status.ts"

export interface DriverOptions {
  readonly role: "client" | "server"
  readonly clock: Clock.Clock
  readonly settings: Settings
  readonly compression?: Compression | undefined
  /** Is told once, when the socket is gone and a waiting reader has been woken. */
  readonly owner?: { disconnected(): void } | undefined
}

/**
 * Each part declares a small context interface with what it needs from here. The driver implements them all itself,
 * because a separate object or closure for each part would add to the memory of every idle connection.
 */
export class Driver implements SocketListener, ReceiverContext, InboxReaderContext, SenderContext, DeadlinesContext {
  state: Status["state"] = "open"
  outcome: Outcome | undefined = undefined
  defect: Defect | undefined = undefined
  settings: Settings
  readonly socket: ByteSocket
  readonly sender: Sender
  readonly receiver: Receiver
  readonly deadlines: Deadlines
  readonly cpu: Cpu | undefined
  /** Used only as an argument to the user's hooks. */
  private readonly connection: Connection
  private readonly owner: DriverOptions["owner"]
  private socketError: Error | undefined = undefined
  private gone: Deferred.Deferred<void> | undefined = undefined

  constructor(socket: ByteSocket, connection: Connection, options: DriverOptions) {
    this.socket = socket
    this.connection = connection
    this.settings = options.settings
    this.owner = options.owner
    this.cpu = options.role === "server" ? Cpu.of(options.clock) : undefined
    this.deadlines = new Deadlines(options.clock, this)
    this.sender = new Sender(options.role, options.compression, this)
    this.receiver = new Receiver(this.sender.engine, new InboxReader(this), this)
  }

  /** Starts reading, beginning with `head`, the bytes that were read with the handshake. This may call the user's hooks. */
  start(head: Uint8Array | undefined): void {
    const { socket, settings } = this
    const { engine } = this.sender
    socket.clearIdleTimeout()
    socket.listen(this)
    if (head !== undefined && head.length > 0) {
      if (settings.meter !== undefined) settings.meter.bytesIn += head.length
      engine.reader.push(Buffer.from(head))
    }
    engine.hasAllInput = socket.inputEnded
    this.configure(settings)
    if (socket.closed) queueMicrotask(() => this.onSocketClose())
  }

  /** Applies new settings. Raised limits may let paused reading and waiting senders continue. */
  configure(settings: Settings): void {
    this.settings = this.sender.settings = this.sender.engine.reader.rules = settings
    this.socket.setNoDelay(settings.options.noDelay ?? true)
    this.deadlines.update()
    this.receiver.read()
    if (this.sender.mustWait) this.sender.writeQueue.scheduleFlush()
  }

  /** Starts the closing handshake, behind what is queued. If the peer has closed or broken a rule, it answers that. */
  end(code: number, reason: string): void {
    if (this.state !== "open") return
    const { sender } = this
    this.state = "closing"
    if (this.outcome instanceof ConnectionLost) sender.engine.stopSending()
    else sender.engine.close(code, reason)
    this.deadlines.closing()
    sender.writeQueue.scheduleFlush()
  }

  /** Like `end`, for when nobody will read again. Unread messages are discarded. */
  release(code: number, reason: string): void {
    this.end(code, reason)
    this.receiver.discardInput()
  }

  /** Destroys the socket, with no closing handshake. */
  destroy(reason: ConnectionLost["reason"] = "dropped"): void {
    this.outcome ??= new ConnectionLost({ reason })
    if (this.state === "open") this.state = "closing"
    this.sender.engine.stopSending()
    this.deadlines.stop()
    this.socket.destroy()
  }

  /** Closes with code 1013, because the peer or our own handler did not keep up. */
  closeAsSlow(reason: SlowConsumer["reason"], queuedBytes: number, limit: number): void {
    if (this.state !== "open") return
    const error = new SlowConsumer({ reason, queuedBytes, limit })
    this.outcome ??= error
    this.end(error.closeCode, error.message)
    // This can be called in the middle of a write or a broadcast, where no handler may run.
    queueMicrotask(() => {
      this.receiver.read()
      this.receiver.reader.deliver()
    })
  }

  /** Closes, and frees unread output and a partial message at once. Whole messages still reach the handler. */
  shed(code: number, reason: string): void {
    // A close frame would wait behind the output, which is what has to go.
    const canTell = this.sender.bytes === 0
    if (canTell) this.end(code, reason)
    this.outcome ??= new ConnectionLost({ reason: "dropped", cause: new Error(reason) })
    if (!canTell) {
      this.destroy()
      this.sender.discard()
    }
    this.receiver.dropPartial()
    this.receiver.read()
    this.receiver.reader.deliver()
  }

  /** Returns an Effect that waits until the socket is gone. */
  awaitGone(): Effect.Effect<void> {
    return Effect.suspend(() =>
      this.state === "closed" ? Effect.void : Deferred.await((this.gone ??= Deferred.makeUnsafe()))
    )
  }

  // Events from the socket.

  onSocketData(bytes: Buffer): void {
    if (this.outcome !== undefined) return
    const { meter } = this.settings
    if (meter !== undefined) meter.bytesIn += bytes.length
    // If this is the only busy socket, the arena writes our replies at the end of the read instead of the tick.
    const mustEndRead = arena.beginRead()
    try {
      this.receiver.receive(bytes)
    } finally {
      if (mustEndRead) arena.endRead()
    }
    this.deadlines.heardFromPeer()
  }

  onSocketLentData(buffer: Buffer, length: number): void {
    if (this.outcome !== undefined) return
    const { meter } = this.settings
    if (meter !== undefined) meter.bytesIn += length
    this.receiver.receiveLent(buffer, length)
    this.deadlines.heardFromPeer()
  }

  onSocketEnd(): void {
    this.sender.engine.hasAllInput = true
    if (this.outcome === undefined) this.receiver.read()
    else if (this.state === "closing") this.sender.writeQueue.scheduleFlush()
  }

  onSocketError(cause: Error): void {
    this.socketError ??= cause
    this.socket.destroy()
  }

  onSocketClose(): void {
    // Ending a handler takes time, and very many sockets can close together.
    if (this.cpu === undefined) this.finish()
    else this.cpu.runInTurn("connections", () => this.finish())
  }

  private finish(): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.deadlines.stop()
    this.sender.discard()
    this.receiver.finish()
    const cause = this.socketError
    this.outcome ??= new ConnectionLost(cause === undefined ? { reason: "dropped" } : { reason: "reset", cause })
    this.receiver.reader.deliver()
    this.sender.onFlushed()
    if (this.gone !== undefined) Deferred.doneUnsafe(this.gone, Effect.void)
    this.owner?.disconnected()
  }

  // Events from the parts. Their context interfaces describe them.

  onInputEnded(outcome: Outcome): void {
    this.outcome = outcome
    if (!isError(outcome) && this.settings.options.trace !== undefined) {
      const payload = Buffer.from(encodeClose(outcome.code, outcome.reason))
      this.trace("in", new Chunk(FIN | Opcode.close, payload.length, 0, payload))
    }
    if (this.state === "open") this.deadlines.inputEnded()
    else this.sender.writeQueue.scheduleFlush()
  }

  onPull(): void {
    if (this.receiver.isPaused) this.receiver.read()
    else this.receiver.recount()
  }

  onDrained(): void {
    if (this.state !== "closing" || this.outcome === undefined) return
    // RFC 6455 §7.1.1: after a clean close, the server ends TCP first. We end the socket rather than destroy it, because
    // unread input would then cause a reset, which could overtake our close frame.
    const { isClient, hasAllInput } = this.sender.engine
    if (!isClient || hasAllInput || isError(this.outcome)) this.socket.end()
  }

  onDeadline(deadline: Deadline): void {
    switch (deadline) {
      case "ping":
        return void this.sender.engine.sendFrame(FIN | Opcode.ping, "")
      case "pong":
        return this.destroy("heartbeat")
      case "write":
        return this.closeAsSlow("write", this.sender.bytes, this.settings.writeTimeout)
      case "stall":
        return this.closeAsSlow("inbox", this.receiver.reader.inbox.bytes, this.settings.stallTimeout)
      case "reply":
        return this.end(CloseCode.normal, "")
      case "close":
        return this.destroy("close timeout")
    }
  }

  onDefect(value: unknown): void {
    if (this.defect !== undefined) return
    this.defect = { value, isReported: false }
    // This can be called in the middle of a write or a broadcast, where no handler may run.
    queueMicrotask(() => {
      this.release(CloseCode.internalError, "internal error")
      this.receiver.reader.deliver()
    })
  }

  // The user's hooks. If one throws, that is a defect of the connection.

  callControlHook({ opcode, payload }: Chunk): boolean {
    const { onPing, onPong } = this.settings.options
    try {
      if (opcode === Opcode.pong) onPong?.(payload, this.connection)
      return opcode === Opcode.ping && onPing?.(payload, this.connection) !== false
    } catch (defect) {
      this.onDefect(defect)
      return false
    }
  }

  trace(direction: "in" | "out", chunk: Chunk): void {
    try {
      this.settings.options.trace?.(direction, chunk, this.connection)
    } catch (defect) {
      this.onDefect(defect)
    }
  }
}
