// Parses incoming bytes into frames, and validates them (RFC 6455 §5). Each rule is checked as soon as its bytes have
// arrived, in wire order, so the result is the same however the input is split.
import * as MutableList from "effect/MutableList"
import { FrameTooLarge, InvalidUtf8, MessageTooLarge, type ProtocolError, ProtocolViolation } from "../../errors.ts"
import { type Close, Opcode } from "../../frames.ts"
import { Chunk } from "./Chunk.ts"
import { checkClose, decodeClose } from "./close.ts"
import { copyOf } from "./copyOf.ts"
import { RSV1 } from "./encode.ts"
import type { Rules } from "./rules.ts"
import { applyMask } from "./mask.ts"
import { Utf8Validator } from "./Utf8Validator.ts"

const EMPTY = Buffer.alloc(0)

/** The frame parser of one connection. Give it bytes with `push`, then call `read` until that returns undefined. */
export class Reader {
  /** Set when `read` reaches a bad frame. Nothing after it is read. */
  fault: ProtocolError | undefined = undefined
  /** Set when `read` reaches a close frame. Nothing after it is read. */
  close: Close | undefined = undefined
  rules: Rules
  /** Whether the latest message is compressed. If so, an `Inflater` validates its content instead of this class. */
  compressed = false
  /** Whether the latest message is text. */
  wasText = false
  /** Whether permessage-deflate was negotiated. */
  private readonly deflate: boolean
  /** Whether incoming frames must be masked, as those that a server receives must. */
  private readonly masked: boolean

  // The buffer that is being parsed, the position in it, where its bytes end, and the buffers that arrived after it.
  private input: Buffer = EMPTY
  private at = 0
  private end = 0
  /** Whether `input` came from `borrow`, so that no view of it may be handed out. */
  private isBorrowed = false
  private queued: MutableList.MutableList<Buffer> | undefined = undefined

  // The data frame whose payload is arriving. `first` is its first byte, or -1 between frames.
  private first = -1
  private length = 0
  private offset = 0
  private mask = 0

  // The message that is arriving. `fragments` is 0 between messages, and `utf8` is set for text.
  private fragments = 0
  private messageBytes = 0
  private utf8: Utf8Validator | undefined = undefined

  constructor(role: "client" | "server", rules: Rules, deflate: boolean) {
    this.masked = role === "server"
    this.rules = rules
    this.deflate = deflate
  }

  get done(): boolean {
    return this.fault !== undefined || this.close !== undefined
  }

  /**
   * Adds input. The caller must not reuse the bytes: they are unmasked in place, and binary payloads are views of them.
   */
  push(bytes: Buffer): void {
    if (this.done) return
    if (this.input === EMPTY && this.queued === undefined) this.setInput(bytes)
    else MutableList.append((this.queued ??= MutableList.make()), bytes)
  }

  /**
   * Like `push`, for the first `length` bytes of a buffer that the caller wants back, by calling `giveBack`. Whole text
   * messages are then decoded with no copy.
   */
  borrow(buffer: Buffer, length: number): void {
    if (this.done || this.input !== EMPTY || this.queued !== undefined) return this.push(copyOf(buffer, 0, length))
    this.input = buffer
    this.end = length
    this.isBorrowed = true
  }

  /** Stops using the borrowed buffer, if there is one. What has not been parsed is copied. */
  giveBack(): void {
    if (this.isBorrowed) this.setInput(this.at === this.end ? EMPTY : copyOf(this.input, this.at, this.end))
  }

  /**
   * Returns the next chunk, or undefined if more bytes are needed or the reader is done. With `whole`, a message that
   * has fully arrived in one frame is returned as a string or a Buffer. That is the common case, and allocates no
   * chunk.
   */
  read(whole: boolean): string | Buffer | Chunk | undefined {
    while (!this.done) {
      const item = this.first < 0 ? this.readFrame(whole) : this.readPayload()
      if (item !== undefined) return item
      if (!this.done && !this.refill()) return undefined
    }
    this.setInput(EMPTY)
    this.queued = undefined
    return undefined
  }

  private setInput(bytes: Buffer): void {
    this.input = bytes
    this.at = 0
    this.end = bytes.length
    this.isBorrowed = false
  }

  /** Returns a payload from the input, which the caller may keep, and moves past it. */
  private takePayload(start: number, end: number): Buffer {
    this.at = start
    // A borrowed input is replaced by a copy of its rest. If that copy is exactly the payload, it needs no view.
    const isWholeCopy = this.isBorrowed && end === this.end && end > start
    this.giveBack()
    const from = this.at
    this.at += end - start
    return isWholeCopy ? this.input : this.input.subarray(from, this.at)
  }

  // Moves on to the next queued buffer, and returns false if there is none. Unparsed bytes are at most a header or a
  // control frame. They are copied, so that the large buffer they came in can be freed.
  private refill(): boolean {
    const next = this.queued === undefined ? EMPTY : (MutableList.take(this.queued) as Buffer)
    const more = this.queued !== undefined
    if (this.queued?.length === 0) this.queued = undefined
    this.setInput(this.at === this.end ? next : Buffer.concat([this.input.subarray(this.at, this.end), next]))
    return more
  }

  /** Parses a frame's header, and then as much of its payload as has arrived. */
  private readFrame(whole: boolean): string | Buffer | Chunk | undefined {
    const { input, at, end } = this
    if (end - at < 2) return undefined
    const first = input[at]
    const broken = this.findViolation(first, input[at + 1])
    if (broken !== undefined) return this.fail(new ProtocolViolation({ detail: broken }))

    let length = input[at + 1] & 127
    let body = at + 2
    if (length >= 126) {
      const isLong = length === 127
      body += isLong ? 8 : 2
      if (body > end) return undefined
      length = isLong ? Number(input.readBigUInt64BE(at + 2)) : (input[at + 2] << 8) | input[at + 3]
      // §5.2: a length must use its shortest encoding, and the top bit of a 64-bit length must be 0.
      if (isLong ? input[at + 2] >= 0x80 || length < 65_536 : length < 126) {
        return this.fail(new ProtocolViolation({ detail: "a frame's length is not in its shortest valid form" }))
      }
    }
    const opcode = first & 15
    if (opcode < Opcode.close && this.fragments === 0) {
      this.compressed = this.deflate && (first & RSV1) !== 0
      this.wasText = opcode === Opcode.text
    }
    if (opcode < Opcode.close && !this.checkSize(length)) return undefined

    if (this.masked) {
      if ((body += 4) > end) return undefined
      this.mask = input[body - 4] | (input[body - 3] << 8) | (input[body - 2] << 16) | (input[body - 1] << 24)
    }
    if (opcode >= Opcode.close) return this.readControl(first, body, length)
    // 0x81 and 0x82 start a final, uncompressed frame of text or binary.
    if (whole && (first === 0x81 || first === 0x82) && body + length <= end) {
      return this.readMessage(opcode, body, body + length)
    }

    if (opcode === Opcode.text && this.rules.checkUtf8 && !this.compressed) this.utf8 = new Utf8Validator()
    this.fragments++
    this.messageBytes += length
    this.first = first
    this.length = length
    this.offset = 0
    this.at = body
    return this.readPayload()
  }

  /** Checks the first two bytes of a frame. Returns the rule that they break, if any. */
  private findViolation(first: number, second: number): string | undefined {
    const opcode = first & 15
    // §5.2: reserved bits and opcodes mean nothing without an extension.
    if ((first & 0x70) !== 0) {
      // RFC 7692 §6: RSV1 marks a compressed message, on its first frame alone.
      const compressible = opcode !== Opcode.continuation && opcode < Opcode.close
      const custom = this.rules.reservedBits << 4
      const allowed = !this.deflate ? custom : compressible ? custom | RSV1 : custom & ~RSV1
      if ((first & 0x70 & ~allowed) !== 0) return "a reserved bit is set, and no extension gives it a meaning"
    }
    if (((this.rules.opcodes >> opcode) & 1) === 0) return `opcode ${opcode} is reserved`
    // §5.1: clients always mask, servers never do.
    if (second >= 0x80 !== this.masked) return this.masked ? "a client must mask" : "a server must not mask"
    if (opcode >= Opcode.close) {
      // §5.5: a control frame is one piece of at most 125 bytes.
      if (first < 0x80) return "a control frame is fragmented"
      if ((second & 127) > 125) return "a control frame holds more than 125 bytes"
    } else if ((opcode === Opcode.continuation) !== this.fragments > 0) {
      // §5.4: the fragments of one message are not mixed with another's.
      return this.fragments > 0 ? "a message began inside another" : "a continuation has no message to continue"
    }
    return undefined
  }

  /** Checks a data frame's announced length against the limits. Sets `fault` and returns false if it exceeds one. */
  private checkSize(length: number): boolean {
    const { maxFrameBytes, maxMessageBytes, maxFragments } = this.rules
    const size = this.messageBytes + length
    // The limits apply to the inflated size. Incompressible data grows a little when deflated, so it gets some slack.
    const growth = this.compressed ? 1.25 : 1
    const slack = this.compressed ? 64 + 16 * this.fragments : 0
    if (length > maxFrameBytes * growth + slack || length > Number.MAX_SAFE_INTEGER) {
      this.fail(new FrameTooLarge({ size: length, limit: Math.min(maxFrameBytes, Number.MAX_SAFE_INTEGER) }))
    } else if (size > maxMessageBytes * growth + slack) {
      this.fail(new MessageTooLarge({ size, limit: maxMessageBytes, unit: "bytes" }))
    } else if (this.fragments >= maxFragments) {
      this.fail(new MessageTooLarge({ size: this.fragments + 1, limit: maxFragments, unit: "fragments" }))
    }
    return this.fault === undefined
  }

  /** The fast path, for a whole message in one frame. */
  private readMessage(opcode: number, start: number, end: number): string | Buffer | undefined {
    const { input } = this
    if (this.masked) applyMask(input, start, end, this.mask)
    if (opcode === Opcode.binary) return this.takePayload(start, end)
    this.at = end
    // Decoding turns every bad sequence into U+FFFD, so text without one needs no second pass.
    const text = input.toString(undefined, start, end)
    if (!text.includes("\ufffd") || !this.rules.checkUtf8) return text
    return this.checkText(new Utf8Validator(), input.subarray(start, end), true) ? text : undefined
  }

  /** Returns the part of the current data frame's payload that has arrived. */
  private readPayload(): Chunk | undefined {
    const { input, at, offset, length } = this
    const end = Math.min(this.end, at + length - offset)
    if (end === at && length > 0) return undefined
    if (this.masked) applyMask(input, at, end, this.mask, offset % 4)
    const chunk = new Chunk(this.first, length, offset, this.takePayload(at, end))
    this.offset += end - at
    if (this.utf8 !== undefined && !this.checkText(this.utf8, chunk.payload, chunk.endsMessage)) return undefined
    if (chunk.endsFrame) this.first = -1
    if (chunk.endsMessage) {
      this.fragments = this.messageBytes = 0
      this.utf8 = undefined
    }
    return chunk
  }

  // An unfinished control frame stays in the input and is read again, so it is unmasked in a copy.
  private readControl(first: number, body: number, length: number): Chunk | undefined {
    const isClose = (first & 15) === Opcode.close
    const payload = Buffer.from(this.input.subarray(body, Math.min(body + length, this.end)))
    if (this.masked) applyMask(payload, 0, payload.length, this.mask)
    if (isClose) this.fault = checkClose(payload, length, this.rules.checkUtf8)
    if (this.fault !== undefined || payload.length < length) return undefined
    this.at = body + length
    if (!isClose) return new Chunk(first, length, 0, payload)
    this.close = decodeClose(payload)
    return undefined
  }

  /** Text is UTF-8, and may not end inside a character (§8.1). Sets `fault` and returns false if it breaks that. */
  checkText(utf8: Utf8Validator, bytes: Buffer, isLast: boolean): boolean {
    if (!utf8.add(bytes) || (isLast && !utf8.complete))
      this.fail(new InvalidUtf8({ where: "text", offset: utf8.offset }))
    return this.fault === undefined
  }

  private fail(fault: ProtocolError): undefined {
    this.fault = fault
    return undefined
  }
}
