// An open WebSocket with no socket: feed it bytes, ask it for events, and write its output to the peer. This is the
// engine that every live connection runs, behind an interface that returns events and collects the output.
import type { Compression } from "./Compression.ts"
import type { ProtocolError } from "./errors.ts"
import {
  type Close,
  CloseCode,
  type Frame,
  type FrameOptions,
  Opcode,
  type OutgoingFrame,
  type SendOptions
} from "./frames.ts"
import type { Chunk } from "./internal/frames/Chunk.ts"
import { checkCloseCode } from "./internal/frames/close.ts"
import { checkOutgoing, controlPayload, encodeFrame, wholeMessage } from "./internal/frames/encode.ts"
import { Engine, type InputListener } from "./internal/engine/Engine.ts"
import { Joiner } from "./internal/frames/Joiner.ts"
import { resolveRules, type Rules } from "./internal/frames/rules.ts"

/** How to make an engine. */
export interface Options extends FrameOptions {
  /** Our side: a client masks what it sends, and a server expects masks. */
  readonly role: "client" | "server"
  /** What the handshake agreed on. Each compressed message is inflated in one step, and reads as one frame. */
  readonly compression?: Compression | undefined
  /** When false, answering pings is left to the caller. Default true. */
  readonly autoPong?: boolean | undefined
}

/** What the peer did. `Close`, `Fault` and `Lost` (input ended with no close frame) are each the last event. */
export type Event =
  | { readonly _tag: "Message"; readonly message: string | Uint8Array }
  | {
      readonly _tag: "Frame"
      /** Given in place of messages when the unit is `"frame"`. */
      readonly frame: Frame
    }
  | {
      readonly _tag: "Ping" | "Pong"
      /** At most 125 bytes. */
      readonly payload: Uint8Array
    }
  | ({ readonly _tag: "Close" } & Close)
  | {
      readonly _tag: "Fault"
      /** The rule that the peer broke. */
      readonly fault: ProtocolError
    }
  | { readonly _tag: "Lost" }

/** RFC 6455 after the handshake. A mistake by the peer becomes an event, and a mistake by the caller throws. */
export interface Protocol {
  /** Takes a copy of bytes from the peer, split anywhere. They are read as events are asked for. */
  receive(bytes: Uint8Array): void
  /** Tells the engine that no more bytes will come. */
  receiveEnd(): void
  /**
   * The next event, or undefined when there is none yet. Reaching a ping, a close frame or a fault queues its answer,
   * so a reply to an earlier message goes out first. The unit may change only between messages.
   */
  next(unit?: "message" | "frame"): Event | undefined
  /** Iterates over the events that are available. Each is read only when the loop asks for it. */
  events(unit?: "message" | "frame"): Iterable<Event>
  /** Queues text or binary as one frame. */
  send(message: string | Uint8Array, options?: SendOptions): void
  /** Queues one frame. A message is compressed only if `options` say so at its first frame. */
  sendFrame(frame: OutgoingFrame, options?: SendOptions): void
  /** Queues a ping. A payload is cut to 125 bytes. */
  ping(payload?: string | Uint8Array): void
  /** Queues a pong. A payload is cut to 125 bytes. */
  pong(payload?: string | Uint8Array): void
  /** Queues a close frame, unless one was sent. The code defaults to 1000, and the reason is cut to 123 bytes. */
  close(code?: number, reason?: string): void
  /** Removes and returns the bytes to write to the peer. */
  takeOutput(): Uint8Array
  /** Starts again with the same options. Unread input, untaken output and compression history are dropped. */
  reset(): void
  /** The rule that the peer broke, once `next` has reached it. */
  readonly fault: ProtocolError | undefined
  /** The peer's close frame, once `next` has reached it. */
  readonly closeReceived: Close | undefined
  /** Whether our close frame has been queued. */
  readonly closeSent: boolean
  /** The code that answers the fault or the peer's close frame, always one that may be sent. Undefined before either. */
  readonly suggestedCloseCode: number | undefined
  /** The limits in force. */
  readonly limits: { readonly maxMessageBytes: number; readonly maxFrameBytes: number; readonly maxFragments: number }
  /** Undefined unless permessage-deflate is in use. */
  readonly compression: Compression | undefined
}

/** Makes an engine for a connection whose handshake is done. */
export const make = (options: Options): Protocol => new Adapter(options)

/** Turns the engine's callbacks into events, and throws at the caller's mistakes. The protocol's rules are all in `Engine`. */
class Adapter implements Protocol, InputListener {
  readonly limits: Rules
  readonly compression: Compression | undefined
  private readonly role: Options["role"]
  private readonly autoPong: boolean

  // The remaining fields are set by `reset`.
  private engine!: Engine
  private joiner!: Joiner
  private unit!: "message" | "frame"
  private output!: Array<Uint8Array>
  /** What the engine has just read, until `next` returns it. */
  private event: Event | undefined

  constructor(options: Options) {
    this.role = options.role
    this.autoPong = options.autoPong ?? true
    this.limits = resolveRules(options)
    this.compression = options.compression && Object.freeze({ ...options.compression })
    this.reset()
  }

  reset(): void {
    this.joiner = new Joiner()
    this.unit = "message"
    this.output = []
    this.engine = new Engine(this.role, this.limits, this.compression, {
      isFull: false,
      writeFrame: (first, payload, mask) => this.output.push(encodeFrame(first, payload, mask)),
      onDefect: (defect) => {
        throw defect
      }
    })
  }

  get suggestedCloseCode(): number | undefined {
    const code = this.fault?.closeCode ?? this.closeReceived?.code
    return code === CloseCode.noStatus ? CloseCode.normal : code
  }

  get fault(): ProtocolError | undefined {
    return this.engine.reader.fault
  }

  get closeReceived(): Close | undefined {
    return this.engine.reader.close
  }

  get closeSent(): boolean {
    return !this.engine.canSend
  }

  receive(bytes: Uint8Array): void {
    if (!this.engine.hasAllInput) this.engine.reader.push(Buffer.from(bytes))
  }

  receiveEnd(): void {
    this.engine.hasAllInput = true
  }

  next(unit: "message" | "frame" = "message"): Event | undefined {
    if (unit !== this.unit && this.joiner.inMessage) {
      throw new Error(`A message is half read. Go on asking for a ${this.unit} until it ends.`)
    }
    this.unit = unit
    this.event = undefined
    if (this.engine.inputEnd !== undefined) return undefined
    while (this.event === undefined) if (!this.engine.readNext(this, unit === "message")) return this.lastEvent()
    return this.event
  }

  *events(unit?: "message" | "frame"): Iterable<Event> {
    for (let event = this.next(unit); event !== undefined; event = this.next(unit)) yield event
  }

  send(message: string | Uint8Array, options?: SendOptions): void {
    this.check({ opcode: wholeMessage(message) & 15, payload: message })
    this.engine.send(message, options?.compress)
  }

  sendFrame(frame: OutgoingFrame, options?: SendOptions): void {
    this.engine.sendFrame(this.check(frame), frame.payload, options?.compress)
  }

  ping(payload?: string | Uint8Array): void {
    this.sendFrame({ opcode: Opcode.ping, payload: controlPayload(payload) })
  }

  pong(payload?: string | Uint8Array): void {
    this.sendFrame({ opcode: Opcode.pong, payload: controlPayload(payload) })
  }

  close(code: number = CloseCode.normal, reason = ""): void {
    checkCloseCode(code)
    this.engine.close(code, reason)
  }

  takeOutput(): Uint8Array {
    return Buffer.concat(this.output.splice(0))
  }

  onMessage(message: string | Buffer | undefined): void {
    if (message !== undefined) this.event = { _tag: "Message", message }
  }

  onData(chunk: Chunk): void {
    // An extension's control frame is not part of a message, so it is reported as a frame in either unit.
    if (this.unit === "message" && !chunk.isControl) return this.onMessage(this.joiner.message(chunk))
    const frame = this.joiner.frame(chunk)
    if (frame !== undefined) this.event = { _tag: "Frame", frame }
  }

  onControl(chunk: Chunk): boolean {
    const { opcode, payload } = chunk
    if (opcode !== Opcode.ping && opcode !== Opcode.pong) this.onData(chunk)
    else this.event = { _tag: opcode === Opcode.ping ? "Ping" : "Pong", payload }
    return this.autoPong
  }

  /** If the input has ended, sends the close frame that answers that, and returns the final event. */
  private lastEvent(): Event | undefined {
    const end = this.engine.inputEnd
    if (end === undefined) return undefined
    if (end === "lost") return { _tag: "Lost" }
    this.engine.close(CloseCode.normal, "")
    return end instanceof Error ? { _tag: "Fault", fault: end } : { _tag: "Close", ...end }
  }

  /** Returns the frame's first byte, or throws if the frame may not be sent at this point. */
  private check(frame: OutgoingFrame): number {
    if (this.closeSent) throw new Error("Nothing can be sent after a close frame. Check closeSent first.")
    return checkOutgoing(frame, this.limits, this.engine.isMidMessage, this.compression !== undefined)
  }
}
