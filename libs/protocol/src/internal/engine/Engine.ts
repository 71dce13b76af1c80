// The state machine of an open WebSocket (RFC 6455, with the compression of RFC 7692). It does no I/O and keeps no
// timers. Every live connection runs one, and `Protocol.make` wraps one.
import type { Compression } from "../../Compression.ts"
import type { ProtocolError } from "../../errors.ts"
import { type Close, Opcode } from "../../frames.ts"
import { Chunk } from "../frames/Chunk.ts"
import { encodeClose } from "../frames/close.ts"
import { Deflater } from "../deflate/Deflater.ts"
import { FIN, type Payload, wholeMessage } from "../frames/encode.ts"
import { Inflater } from "../deflate/Inflater.ts"
import type { Rules } from "../frames/rules.ts"
import { randomMask } from "../frames/mask.ts"
import { Reader } from "../frames/Reader.ts"
import { type BackgroundDeflation, OutgoingQueue } from "./OutgoingQueue.ts"

/** Receives what the engine reads. Each call of `Engine.readNext` passes on at most one message, part or frame. */
export interface InputListener {
  /** Inflates compressed messages. Without it, the engine inflates each message in one step, however large it is. */
  readonly inflation?: BackgroundInflation | undefined
  /** A whole uncompressed message that arrived as one frame. */
  onMessage(message: string | Buffer): void
  /** Part of a message that is compressed, fragmented or still arriving. It is already inflated. */
  onData(chunk: Chunk): void
  /** A control frame other than a close frame. For a ping, returning false withholds the pong. */
  onControl(chunk: Chunk): boolean
  /** Offered each part of a compressed message. Returning true discards the part without inflating it. */
  skipCompressed?(chunk: Chunk): boolean
}

/** Inflates messages without blocking the event loop. */
export interface BackgroundInflation {
  /** While true, the engine reads no further input and calls only `next`. */
  readonly isBusy: boolean
  /** Takes part of a compressed message. Returns inflated data if some is ready at once. */
  add(chunk: Chunk): Chunk | undefined
  /** Returns the next part of the inflated data, if it is ready. */
  next(): Chunk | undefined
}

/** Receives what the engine sends. In these methods, `first` is a frame's first byte: FIN, reserved bits and opcode. */
export interface Output {
  /** Whether too much is waiting to be sent. The engine postpones pongs while it is. */
  readonly isFull: boolean
  /** Encodes a frame and queues it for the peer. The payload must be copied. A server's frames have no mask. */
  writeFrame(first: number, payload: Payload, mask: number | undefined): void
  /** Queues a frame that is already encoded. Needed only by callers of `OutgoingQueue.addShared`. */
  writeShared?(frame: Buffer): void
  /** Sees each frame when it is submitted, before it is compressed or has to wait. */
  onSend?(first: number, payload: Payload): void
  /** The user's mask function threw, or zlib failed. */
  onDefect(defect: unknown): void
}

/** How the input ended: with a close frame, with a broken rule, or with neither (`"lost"`). */
export type InputEnd = Close | ProtocolError | "lost"

/**
 * To receive, push bytes to `reader` and call `readNext` until it returns false. To send, call `send`, `sendFrame` or `close`;
 * the frames reach the `Output`. The caller decides when to read and when to close, which is how it applies
 * backpressure and how replies get out ahead of the close frame.
 */
export class Engine {
  readonly isClient: boolean
  /** The frame parser. Its `rules` hold the limits in force, and may be replaced at any time. */
  readonly reader: Reader
  /** Undefined unless compression was agreed on. */
  readonly inflater: Inflater | undefined
  /** Exists only once the connection compresses or fragments. Until then, frames go straight to the output. */
  queue: OutgoingQueue | undefined
  /** The caller sets this when the peer's last byte has been pushed. */
  hasAllInput = false
  /** Set when `readNext` reaches the end of the input. */
  inputEnd: InputEnd | undefined = undefined
  /** False after `close` or `stopSending`. From then on, sending does nothing (RFC 6455 §5.5.1). */
  canSend = true
  readonly output: Output
  /** The payload of the latest ping, if the output was too full to answer it. */
  private unansweredPing: Uint8Array | undefined = undefined

  /** Without `deflation`, the engine compresses each frame in one step, however large it is. */
  constructor(
    role: "client" | "server",
    rules: Rules,
    compression: Compression | undefined,
    output: Output,
    deflation?: BackgroundDeflation
  ) {
    this.isClient = role === "client"
    this.output = output
    this.reader = new Reader(role, rules, compression !== undefined)
    this.inflater = compression && new Inflater(role, compression, this.reader)
    this.queue = compression && new OutgoingQueue(this, new Deflater(role, compression), deflation)
  }

  /** Whether a fragmented message has been started and its last frame is still to come. */
  get isMidMessage(): boolean {
    return this.queue?.unfinished !== undefined
  }

  /**
   * Reads one step further and passes the result, if any, to the listener. Returns false when it must wait for more
   * bytes or for zlib, or when the input has ended. If `allowWhole` is false, `onData` is used for every message.
   */
  readNext(listener: InputListener, allowWhole: boolean): boolean {
    const { reader } = this
    const { inflation } = listener
    if (inflation !== undefined && inflation.isBusy && !reader.done) {
      const inflated = inflation.next()
      if (inflated !== undefined) listener.onData(inflated)
      // This is false only while it still waits for zlib.
      return inflated !== undefined || !inflation.isBusy || reader.done
    }
    const item = reader.read(allowWhole)
    if (item === undefined) {
      this.inputEnd ??= reader.close ?? reader.fault ?? (this.hasAllInput ? "lost" : undefined)
      return false
    }
    if (typeof item === "string" || !(item instanceof Chunk)) {
      listener.onMessage(item)
    } else if (item.isControl) {
      if (listener.onControl(item) && item.opcode === Opcode.ping) this.answerPing(item.payload)
    } else if (!reader.compressed) {
      listener.onData(item)
    } else if (!listener.skipCompressed?.(item)) {
      const inflated = inflation === undefined ? this.inflater!.addAndInflate(item) : inflation.add(item)
      if (inflated !== undefined) listener.onData(inflated)
    }
    return true
  }

  /**
   * Sends a message as one frame, behind any fragmented message that is unfinished. By default the compression
   * settings decide whether it is compressed. Returns false if sending has stopped.
   */
  send(message: Payload, compress?: boolean): boolean {
    const first = wholeMessage(message)
    if (!this.announceSend(first, message)) return false
    if (this.queue === undefined) this.write(first, message)
    else this.queue.addMessage(message, compress)
    return true
  }

  /**
   * Sends a frame that has passed `checkOutgoing`. A control frame overtakes data that waits in the queue. `compress`
   * matters only for the first frame of a message. Returns false if sending has stopped.
   */
  sendFrame(first: number, payload: Payload, compress = false): boolean {
    if (!this.announceSend(first, payload)) return false
    // A ping or a pong never waits behind a message.
    if ((first & 15) > Opcode.close) this.write(first, payload)
    else (this.queue ??= new OutgoingQueue(this)).addFragment(first, payload, compress)
    return true
  }

  /**
   * Sends our close frame, once, behind the queued messages. If the peer has already closed or broken a rule, the frame
   * answers that, and `code` and `reason` are ignored (RFC 6455 §5.5.1 and §7.1.7).
   */
  close(code: number, reason: string): void {
    if (!this.canSend) return
    const end = this.inputEnd
    let payload: Uint8Array
    if (end === undefined || end === "lost") payload = encodeClose(code, reason)
    else payload = end instanceof Error ? encodeClose(end.closeCode, end.message) : encodeClose(end.code, "")
    this.stopSending()
    this.output.onSend?.(FIN | Opcode.close, payload)
    if (this.queue === undefined) this.write(FIN | Opcode.close, payload)
    else this.queue.addClose(payload)
  }

  /** Refuses further frames, and gives up on an unfinished message. Frames that do not wait behind it are still sent. */
  stopSending(): void {
    this.canSend = false
    this.queue?.abandonMessage()
  }

  /** Sends the pong that was postponed while the output was full, if there is one and the output has room. */
  retryPong(): void {
    if (this.unansweredPing !== undefined) this.answerPing(this.unansweredPing)
  }

  /** Passes a frame to the output at once, with a mask if we are the client. Only for the engine and its queue. */
  write(first: number, payload: Payload): void {
    this.output.writeFrame(first, payload, this.isClient ? this.nextMask() : undefined)
  }

  // RFC 6455 §5.5.3: only the latest ping needs an answer. That bounds what a peer that never reads can make us queue.
  private answerPing(payload: Uint8Array): void {
    this.unansweredPing = this.output.isFull ? payload : undefined
    if (this.unansweredPing === undefined) this.sendFrame(FIN | Opcode.pong, payload)
  }

  /** Returns whether the frame may be sent. It checks twice because `onSend` may close the connection. */
  private announceSend(first: number, payload: Payload): boolean {
    if (this.canSend) this.output.onSend?.(first, payload)
    return this.canSend
  }

  // The user's mask function may throw while we send a pong or a close frame, where no caller could catch the error.
  private nextMask(): number {
    try {
      return this.reader.rules.nextMask()
    } catch (defect) {
      this.output.onDefect(defect)
      return randomMask()
    }
  }
}
