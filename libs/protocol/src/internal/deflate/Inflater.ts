// Decompression of incoming messages with permessage-deflate (RFC 7692).
import { constants as buffers } from "node:buffer"
import { constants, inflateRawSync, type Zlib, type ZlibOptions } from "node:zlib"
import type { Compression } from "../../Compression.ts"
import { MessageTooLarge, ProtocolViolation } from "../../errors.ts"
import { Opcode } from "../../frames.ts"
import { Chunk } from "../frames/Chunk.ts"
import { FIN, firstByte } from "../frames/encode.ts"
import { GrowableBuffer } from "../frames/GrowableBuffer.ts"
import type { Reader } from "../frames/Reader.ts"
import { Utf8Validator } from "../frames/Utf8Validator.ts"
import { SlidingWindow } from "./SlidingWindow.ts"

const EMPTY = Buffer.alloc(0)
// The sender removes these bytes from the end of each message, and the receiver puts them back (RFC 7692 §7.2.2).
const TAIL = Buffer.from([0, 0, 0xff, 0xff])
// A deflate block marked final ends zlib's stream, but more data may follow it (§7.2.3.4). Each such block needs a new
// zlib stream, which is expensive, so their number in one message is limited.
const MAX_RESTARTS = 16

/**
 * Inflates one connection's messages, and checks their size and UTF-8. It reports a fault by setting `reader.fault`.
 */
export class Inflater {
  readonly reader: Reader
  private readonly window: SlidingWindow
  /** The compressed bytes that are waiting to be inflated. */
  readonly input = new GrowableBuffer()
  // The state of the current message. `first` is the first byte of the next chunk to return, or -1 between messages.
  private first = -1
  private size = 0
  private restarts = 0
  private utf8: Utf8Validator | undefined = undefined

  constructor(role: "client" | "server", compression: Compression, reader: Reader) {
    this.reader = reader
    const isServer = role === "server"
    const keepsContext = isServer
      ? !compression.clientNoContextTakeover || compression.keepClientWindow === true
      : !compression.serverNoContextTakeover
    const bits = isServer ? compression.clientMaxWindowBits : compression.serverMaxWindowBits
    this.window = new SlidingWindow(Math.max(9, bits), keepsContext)
  }

  /** zlib's options, for a caller that runs zlib itself and passes its output to `emit`. */
  get options(): ZlibOptions {
    return { finishFlush: constants.Z_SYNC_FLUSH, ...this.window.option }
  }

  /** Collects a compressed chunk without inflating it. */
  add(chunk: Chunk): void {
    if (this.first < 0) {
      this.first = firstByte(false, chunk.rsv & 3, chunk.opcode)
      this.size = this.restarts = 0
      this.utf8 = chunk.opcode === Opcode.text && this.reader.rules.checkUtf8 ? new Utf8Validator() : undefined
    }
    this.input.add(chunk.payload)
  }

  /** Removes and returns the collected bytes, ready for zlib. */
  takeInput(endsMessage: boolean): Buffer {
    return this.input.take(endsMessage ? TAIL : EMPTY)
  }

  /** Collects a chunk. At the last one, inflates the message synchronously, whatever its size, and returns it. */
  addAndInflate(chunk: Chunk): Chunk | undefined {
    this.add(chunk)
    if (!chunk.endsMessage) return undefined
    const most = Math.min(this.reader.rules.maxMessageBytes, buffers.MAX_LENGTH - 1)
    const bytes = this.inflate(this.takeInput(true), most)
    if (bytes !== undefined) return this.emit(bytes, true)
    this.reader.fault ??= new MessageTooLarge({ size: most + 1, limit: most, unit: "bytes" })
    return undefined
  }

  /**
   * Inflates a whole message. Returns undefined after a fault. Also returns undefined, with no state changed, if the
   * output would exceed `most` bytes.
   */
  inflate(input: Buffer, most: number): Buffer | undefined {
    let output: Buffer = EMPTY
    let { options } = this
    try {
      for (;;) {
        const limited = { ...options, info: true, maxOutputLength: most - output.length + 1 }
        const { buffer, engine } = inflateRawSync(input, limited) as unknown as { buffer: Buffer; engine: Zlib }
        output = output.length === 0 ? buffer : Buffer.concat([output, buffer])
        input = input.subarray(engine.bytesWritten)
        if (output.length > most) break
        if (input.length === 0) return output
        if (!this.restart()) return undefined
        options = { ...options, dictionary: Buffer.concat([this.window.option.dictionary ?? EMPTY, output]) }
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ERR_BUFFER_TOO_LARGE") this.corrupt(error as Error)
    }
    this.restarts = 0
    return undefined
  }

  /** Validates inflated bytes, and returns them as an uncompressed chunk. Returns undefined after a fault. */
  emit(bytes: Buffer, fin: boolean): Chunk | undefined {
    const { reader, utf8, first } = this
    const limit = reader.rules.maxMessageBytes
    this.size += bytes.length
    if (this.size > limit) reader.fault = new MessageTooLarge({ size: limit + 1, limit, unit: "bytes" })
    else if (utf8 !== undefined) reader.checkText(utf8, bytes, fin)
    if (reader.fault !== undefined) return undefined
    this.window.add(bytes, fin)
    this.first = fin ? -1 : Opcode.continuation
    return new Chunk(fin ? first | FIN : first, bytes.length, 0, bytes)
  }

  /** Counts a new zlib stream after a final block. Sets the fault and returns false if there are too many. */
  restart(): boolean {
    if (++this.restarts <= MAX_RESTARTS) return true
    this.reader.fault = new ProtocolViolation({ detail: `a message holds more than ${MAX_RESTARTS} deflate streams` })
    return false
  }

  /** Reports an error from zlib as the peer's fault. */
  corrupt(error: Error): void {
    this.reader.fault = new ProtocolViolation({ detail: `a compressed message does not inflate (${error.message})` })
  }
}
