// The object that users hold as a `Connection`, and that the hub and the dispatcher use as a `Channel`. It has no logic
// of its own: it presents a `Driver` and its parts as Effects and Streams.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import * as Stream from "effect/Stream"
import type { Duplex } from "node:stream"
import { CloseCode, type Compression, type Legacy, Opcode, type SendOptions } from "weft/protocol"
import { type ByteSocket, type NativeLoop, NativeSocket, NodeSocket } from "#io"
import { checkCloseCode } from "#protocol"
import { type Channel, type Message, type MessageSink, type OnMessages, type SharedMessage, SinkKey } from "#rpc"
import type { Connection } from "../Connection.ts"
import type { ConnectionError } from "../errors.ts"
import { Driver, type DriverOptions } from "./Driver.ts"
import { HixieStream } from "./legacy/HixieStream.ts"
import { randomId } from "./randomId.ts"
import { reportDefect } from "./receive/InboxReader.ts"
import { framesOf, Send, sendControl, sendFrames } from "./send/sending.ts"
import { resolveSettings } from "./settings.ts"
import { isError, type Outcome } from "./status.ts"

export interface LiveOptions extends DriverOptions {
  /** Bytes that were read together with the handshake. */
  readonly head?: Uint8Array | undefined
  /** The draft from before RFC 6455 that the peer speaks, if any. */
  readonly draft?: Legacy.Draft | undefined
  /** On a hixie-76 server, computes the rest of the handshake's response. */
  readonly answer?: Legacy.Acceptance["answer"]
  readonly protocol?: string | undefined
  readonly extensions?: ReadonlyArray<string> | undefined
  /** Replaces the socket's own address. A function is called each time that the address is asked for. */
  readonly remoteAddress?: string | ((socket: ByteSocket) => string | undefined) | undefined
  /** Moves the socket to this loop if it can. Give it only for a socket that no other code holds. */
  readonly loop?: NativeLoop | undefined
}

const NO_EXTENSIONS: ReadonlyArray<string> = []

/** Effects, Streams and bound functions are created by getters when they are asked for, to keep an idle connection small. */
export class LiveConnection implements Connection, Channel<ConnectionError> {
  readonly protocol: string | undefined
  readonly compression: Compression | undefined
  readonly extensions: ReadonlyArray<string>
  private readonly driver: Driver
  // A broadcast visits every connection, and each object on its way is a cache miss. So this skips the driver.
  private readonly sender: Driver["sender"]
  private readonly address: LiveOptions["remoteAddress"]
  private cachedId: string | undefined = undefined
  private cachedSend: Connection["send"] | undefined = undefined

  /** Takes over a socket whose handshake is done, and starts reading. */
  constructor(stream: Duplex, options: LiveOptions) {
    const { draft, loop } = options
    // The hixie drafts frame messages differently, so their sockets get a translator, which also takes `head`.
    const isHixie = draft === "hixie-75" || draft === "hixie-76"
    const socket = isHixie
      ? new NodeSocket(new HixieStream(stream, { ...options, draft }))
      : ((loop && NativeSocket.takeOver(loop, stream)) ?? new NodeSocket(stream))
    this.protocol = options.protocol
    this.compression = options.compression
    this.extensions = options.extensions?.length ? options.extensions : NO_EXTENSIONS
    this.address = options.remoteAddress
    this.driver = new Driver(socket, this, options)
    this.sender = this.driver.sender
    this.driver.start(isHixie ? undefined : options.head)
  }

  // The members of `Connection`, which documents them.

  get id(): string {
    return (this.cachedId ??= randomId())
  }

  get remoteAddress(): string | undefined {
    const { address } = this
    const { socket } = this.driver
    return typeof address === "function" ? address(socket) : (address ?? socket.remoteAddress)
  }

  get remotePort(): number | undefined {
    return this.driver.socket.remotePort
  }

  get secure(): boolean {
    return this.driver.socket.encrypted
  }

  get socket(): Duplex {
    return this.driver.socket.toStream()
  }

  get state(): Connection["state"] {
    return this.driver.state
  }

  get limits(): Connection["limits"] {
    const { maxMessageBytes, maxFrameBytes, maxFragments, maxSendBytes } = this.driver.settings
    const { maxInboxMessages, maxInboxBytes, maxOutboxBytes } = this.driver.settings
    return {
      maxMessageBytes,
      maxFrameBytes,
      maxFragments,
      maxSendBytes,
      maxInboxMessages,
      maxInboxBytes,
      maxOutboxBytes
    }
  }

  get queuedBytes(): number {
    return this.sender.bytes
  }

  get queuedMessages(): number {
    return this.sender.messages
  }

  get [SinkKey](): MessageSink {
    return this
  }

  get messages(): Connection["messages"] {
    return Stream.fromPull(Effect.succeed(this.driver.receiver.reader.pull("message", Infinity)))
  }

  get frames(): Connection["frames"] {
    return Stream.fromPull(Effect.succeed(this.driver.receiver.reader.pull("frame", Infinity)))
  }

  get chunks(): Connection["chunks"] {
    return Stream.fromPull(Effect.succeed(this.driver.receiver.reader.pull("chunk", Infinity)))
  }

  get receive(): Connection["receive"] {
    const one = Effect.map(this.driver.receiver.reader.pull("message", 1), (batch) => Option.some(batch[0]))
    return Pull.catchDone(one, () => Effect.succeedNone)
  }

  get send(): Connection["send"] {
    return (this.cachedSend ??= (message: Message, options?: SendOptions) =>
      new Send(this.driver, message, options?.compress))
  }

  get sendStream(): Connection["sendStream"] {
    return (pieces, options) => this.sendFrames(framesOf(pieces, options), options)
  }

  get sendFrames(): Connection["sendFrames"] {
    return (frames, options) => sendFrames(this.driver, frames, options)
  }

  get ping(): Connection["ping"] {
    return (payload) => sendControl(this.sender, Opcode.ping, payload)
  }

  get pong(): Connection["pong"] {
    return (payload) => sendControl(this.sender, Opcode.pong, payload)
  }

  get drained(): Connection["drained"] {
    return Effect.suspend(() => this.sender.awaitDrained())
  }

  get configure(): Connection["configure"] {
    const { driver } = this
    return (options) =>
      Effect.sync(() =>
        driver.configure(resolveSettings({ ...driver.settings.options, ...options }, driver.settings.meter))
      )
  }

  get drop(): Connection["drop"] {
    return Effect.suspend(() => {
      this.destroy()
      return this.driver.awaitGone()
    })
  }

  get close(): Connection["close"] {
    return (code = CloseCode.normal, reason = "") =>
      Effect.suspend(() => {
        checkCloseCode(code)
        if (typeof reason !== "string")
          throw new TypeError("A close reason is a string. For an error, give its message.")
        this.end(code, reason)
        this.driver.receiver.discardOnceFull()
        return this.driver.awaitGone()
      })
  }

  get closed(): Connection["closed"] {
    return Effect.flatMap(this.driver.awaitGone(), () => {
      const { defect, outcome } = this.driver
      if (defect !== undefined && !defect.isReported) return reportDefect(defect)
      return isError(outcome!) ? Effect.fail(outcome) : Effect.succeed(outcome!)
    })
  }

  // The members of `Channel`, which documents them.

  get backedUp(): boolean {
    return this.sender.backedUp
  }

  write(message: Message): void {
    this.sender.engine.send(message)
  }

  offer(message: SharedMessage): boolean {
    return this.sender.offer(message)
  }

  whenDrained(waiter: () => void): void {
    this.sender.whenDrained(waiter)
  }

  overflow(): void {
    this.driver.closeAsSlow("outbox", this.queuedBytes, this.driver.settings.maxOutboxBytes)
  }

  forEachRead(onMessages: OnMessages): Effect.Effect<void, ConnectionError> {
    return this.driver.receiver.reader.forEachRead(onMessages)
  }

  end(code: number, reason: string): void {
    this.driver.end(code, reason)
  }

  // For the server or client that owns the connection.

  /** How the input ended, or undefined if it has not. */
  get outcome(): Outcome | undefined {
    return this.driver.outcome
  }

  /** The code that the connection closed with, once it has. */
  get closeCode(): number {
    const outcome = this.driver.outcome!
    return isError(outcome) ? outcome.closeCode : outcome.code
  }

  /** Whether the handler has begun to read, and has not yet been given the end of the input. */
  get isMidRead(): boolean {
    return this.driver.receiver.reader.isMidRead
  }

  /** Like `end`, for when nobody will read again. Unread messages are discarded. */
  release(code: number, reason: string): void {
    this.driver.release(code, reason)
  }

  /** The memory that only the peer can free: its unread output, and the message that it has sent part of. */
  get stuckBytes(): number {
    return this.sender.heldBytes + this.driver.receiver.partialBytes
  }

  /** Closes, and frees `stuckBytes` at once. */
  shed(code: number, reason: string): void {
    this.driver.shed(code, reason)
  }

  /** Destroys the socket, with no closing handshake. */
  destroy(): void {
    this.driver.destroy()
  }
}
