import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import * as Stream from "effect/Stream"
import type { Socket } from "node:net"
import type { Duplex } from "node:stream"
import {
  type Close,
  CloseCode,
  type Compression,
  type Frame,
  type FrameChunk,
  Opcode,
  type SendOptions
} from "weft/protocol"
import { type Channel, type Message, type MessageSink, SinkKey } from "#rpc"
import { checkCloseCode } from "#protocol"
import type { Connection } from "../Connection.ts"
import { ConnectionClosed, type ConnectionError } from "../errors.ts"
import { isError } from "./outcome.ts"
import { PulledWire } from "./PulledWire.ts"
import { randomId } from "./randomId.ts"
import { framesOf, send, sendControl, sendFrames } from "./send/sending.ts"
import { resolveSettings } from "./settings.ts"
import type { WireOptions } from "./Wire.ts"

export interface LiveOptions extends WireOptions {
  readonly protocol?: string | undefined
  readonly extensions?: ReadonlyArray<string> | undefined
  /** Replaces the socket's own address. A function is called each time that the address is asked for. */
  readonly remoteAddress?: string | ((socket: Duplex) => string | undefined) | undefined
  /** Called once, when the socket is gone and a waiting reader has been woken. */
  readonly onClosed?: (() => void) | undefined
}

const NONE: ReadonlyArray<string> = []

/** The Effects and Streams of a connection. Each is made when first asked for, to keep an idle connection small. */
export class LiveConnection extends PulledWire implements Connection {
  readonly protocol: string | undefined
  readonly compression: Compression | undefined
  readonly extensions: ReadonlyArray<string>
  private readonly address: LiveOptions["remoteAddress"]
  private emptied: Deferred.Deferred<void, ConnectionClosed> | undefined = undefined
  private readonly onClosed: (() => void) | undefined
  private ownId: string | undefined = undefined
  private ownSend: Connection["send"] | undefined = undefined
  private gone: Deferred.Deferred<void> | undefined = undefined

  constructor(socket: Duplex, options: LiveOptions) {
    super(socket, options)
    this.protocol = options.protocol
    this.compression = options.compression
    this.extensions = options.extensions?.length ? options.extensions : NONE
    this.address = options.remoteAddress
    this.onClosed = options.onClosed
    this.attach(options.head)
  }

  get id(): string {
    return (this.ownId ??= randomId())
  }

  get remoteAddress(): string | undefined {
    const { address, socket } = this
    return typeof address === "function" ? address(socket) : (address ?? (socket as Socket).remoteAddress)
  }

  get remotePort(): number | undefined {
    return (this.socket as Socket).remotePort
  }

  get secure(): boolean {
    return "encrypted" in this.socket
  }

  get limits(): Connection["limits"] {
    const { maxMessageBytes, maxFrameBytes, maxFragments, maxSendBytes } = this.settings
    const { maxInboxMessages, maxInboxBytes, maxOutboxBytes } = this.settings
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

  get queuedMessages(): number {
    return this.sender.messages
  }

  get [SinkKey](): MessageSink {
    return this
  }

  get link(): Channel<ConnectionError> {
    return this
  }

  get messages(): Stream.Stream<Message, ConnectionError> {
    return Stream.fromPull(Effect.succeed(this.pull("message", Infinity)))
  }

  get frames(): Stream.Stream<Frame, ConnectionError> {
    return Stream.fromPull(Effect.succeed(this.pull("frame", Infinity)))
  }

  get chunks(): Stream.Stream<FrameChunk, ConnectionError> {
    return Stream.fromPull(Effect.succeed(this.pull("chunk", Infinity)))
  }

  get receive(): Effect.Effect<Option.Option<Message>, ConnectionError> {
    const one = Effect.map(this.pull("message", 1), (taken) => Option.some(taken[0]))
    return Pull.catchDone(one, () => Effect.succeedNone)
  }

  get send(): Connection["send"] {
    return (this.ownSend ??= (message: Message, options?: SendOptions) =>
      Effect.suspend(() => send(this, message, options?.compress)))
  }

  get sendStream(): Connection["sendStream"] {
    return (pieces, options) => this.sendFrames(framesOf(pieces, options), options)
  }

  get sendFrames(): Connection["sendFrames"] {
    return (frames, options) => sendFrames(this, frames, this.compression !== undefined, options)
  }

  get ping(): Connection["ping"] {
    return (payload) => sendControl(this, Opcode.ping, payload)
  }

  get pong(): Connection["pong"] {
    return (payload) => sendControl(this, Opcode.pong, payload)
  }

  get drained(): Effect.Effect<void, ConnectionClosed> {
    return Effect.suspend(() => {
      if (this.sender.hasLost) return Effect.fail(new ConnectionClosed())
      return this.sender.bytes === 0 ? Effect.void : Deferred.await((this.emptied ??= Deferred.makeUnsafe()))
    })
  }

  get configure(): Connection["configure"] {
    return (options) =>
      Effect.sync(() => this.apply(resolveSettings({ ...this.settings.options, ...options }, this.settings.meter)))
  }

  get drop(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.destroy()
      return this.awaitGone()
    })
  }

  get close(): Connection["close"] {
    return (code = CloseCode.normal, reason = "") =>
      Effect.suspend(() => {
        checkCloseCode(code)
        if (typeof reason !== "string")
          throw new TypeError("A close reason is a string. For an error, give its message.")
        this.end(code, reason)
        this.receiver.hurry()
        return this.awaitGone()
      })
  }

  get closed(): Effect.Effect<Close, ConnectionError> {
    return Effect.flatMap(
      Effect.suspend(() => this.awaitGone()),
      () => {
        if (this.defect !== undefined && !this.defectTold) return this.tell(this.defect)
        return isError(this.outcome!) ? Effect.fail(this.outcome) : Effect.succeed(this.outcome!)
      }
    )
  }

  protected get face(): Connection {
    return this
  }

  private awaitGone(): Effect.Effect<void> {
    return this.state === "closed" ? Effect.void : Deferred.await((this.gone ??= Deferred.makeUnsafe()))
  }

  override onDrained(): void {
    super.onDrained()
    const { emptied } = this
    if (emptied === undefined) return
    this.emptied = undefined
    Deferred.doneUnsafe(emptied, this.sender.hasLost ? Effect.fail(new ConnectionClosed()) : Effect.void)
  }

  protected onGone(): void {
    if (this.gone !== undefined) Deferred.doneUnsafe(this.gone, Effect.void)
    this.onClosed?.()
  }
}
