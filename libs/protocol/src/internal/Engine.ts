import type { Compression } from "../Compression.ts"
import type { ProtocolError } from "../errors.ts"
import { type Close, CloseCode, Opcode, type OutgoingFrame, type SendOptions } from "../frames.ts"
import type { Event, Options, Protocol } from "../Protocol.ts"
import { Chunk } from "./frames/Chunk.ts"
import { checkCloseCode, encodeClose } from "./frames/close.ts"
import { Deflater } from "./deflate/Deflater.ts"
import { checkOutgoing, controlPayload, encodeFrame, FIN, firstByte, RSV1, wholeMessage } from "./frames/encode.ts"
import { Inflater } from "./deflate/Inflater.ts"
import { Joiner } from "./frames/Joiner.ts"
import { resolveRules, type Rules } from "./frames/rules.ts"
import { Reader } from "./frames/Reader.ts"

export class Engine implements Protocol {
  readonly limits: Rules
  readonly compression: Compression | undefined
  private readonly role: Options["role"]
  private readonly autoPong: boolean

  // The rest is one connection's state, which `reset` sets.
  closeSent!: boolean
  private reader!: Reader
  private joiner!: Joiner
  private inflater: Inflater | undefined
  private deflater: Deflater | undefined
  /** The kind of message that `sendFrame` has left unfinished. */
  private sending: "plain" | "compressed" | undefined
  private unit!: "message" | "frame"
  private output!: Array<Uint8Array>
  private inputEnded!: boolean
  private finished!: boolean

  constructor(options: Options) {
    this.role = options.role
    this.autoPong = options.autoPong ?? true
    this.limits = resolveRules(options)
    this.compression = options.compression && Object.freeze({ ...options.compression })
    this.reset()
  }

  reset(): void {
    const { role, compression } = this
    this.reader = new Reader(role, this.limits, compression !== undefined)
    this.joiner = new Joiner()
    this.inflater = compression && new Inflater(role, compression, this.reader)
    this.deflater = compression && new Deflater(role, compression)
    this.sending = undefined
    this.unit = "message"
    this.output = []
    this.closeSent = this.inputEnded = this.finished = false
  }

  get suggestedCloseCode(): number | undefined {
    const code = this.fault?.closeCode ?? this.closeReceived?.code
    return code === CloseCode.noStatus ? CloseCode.normal : code
  }

  get fault(): ProtocolError | undefined {
    return this.reader.fault
  }

  get closeReceived(): Close | undefined {
    return this.reader.close
  }

  receive(bytes: Uint8Array): void {
    if (!this.inputEnded) this.reader.push(Buffer.from(bytes))
  }

  receiveEnd(): void {
    this.inputEnded = true
  }

  next(unit: "message" | "frame" = "message"): Event | undefined {
    if (unit !== this.unit && this.joiner.inMessage) {
      throw new Error(`A message is half read. Go on asking for a ${this.unit} until it ends.`)
    }
    this.unit = unit
    for (;;) {
      let item = this.reader.read(unit === "message")
      if (item === undefined) return this.lastEvent()
      if (!(item instanceof Chunk)) return { _tag: "Message", message: item }
      if (item.opcode === Opcode.pong) return { _tag: "Pong", payload: item.payload }
      if (item.opcode === Opcode.ping) {
        if (this.autoPong && !this.closeSent) this.pong(item.payload)
        return { _tag: "Ping", payload: item.payload }
      }
      if (!item.isControl && this.reader.compressed) {
        item = this.inflater!.addAndInflate(item)
        if (item === undefined) continue
      }
      // A private control frame is no part of a message, so it is a frame in either unit.
      if (unit === "frame" || item.isControl) {
        const frame = this.joiner.frame(item)
        if (frame !== undefined) return { _tag: "Frame", frame }
      } else {
        const message = this.joiner.message(item)
        if (message !== undefined) return { _tag: "Message", message }
      }
    }
  }

  *events(unit?: "message" | "frame"): Iterable<Event> {
    for (let event = this.next(unit); event !== undefined; event = this.next(unit)) yield event
  }

  send(message: string | Uint8Array, options?: SendOptions): void {
    const compress = options?.compress ?? this.deflater?.wants(message)
    this.sendFrame({ opcode: wholeMessage(message) & 15, payload: message }, { compress })
  }

  sendFrame(frame: OutgoingFrame, options?: SendOptions): void {
    const { deflater, sending } = this
    const first = checkOutgoing(frame, this.limits, sending !== undefined, deflater !== undefined)
    if (frame.opcode > Opcode.close) return this.queue(first, frame.payload)
    const kind = sending ?? (deflater !== undefined && options?.compress ? "compressed" : "plain")
    this.sending = first >= FIN ? undefined : kind
    if (kind === "plain") return this.queue(first, frame.payload)
    this.queue(
      sending === undefined ? first | RSV1 : first,
      deflater!.deflate(Buffer.from(frame.payload), first >= FIN)
    )
  }

  ping(payload?: string | Uint8Array): void {
    this.queue(firstByte(true, 0, Opcode.ping), controlPayload(payload))
  }

  pong(payload?: string | Uint8Array): void {
    this.queue(firstByte(true, 0, Opcode.pong), controlPayload(payload))
  }

  close(code: number = CloseCode.normal, reason = ""): void {
    checkCloseCode(code)
    this.queueClose(code, reason)
  }

  takeOutput(): Uint8Array {
    const { output } = this
    this.output = []
    return Buffer.concat(output)
  }

  private lastEvent(): Event | undefined {
    const { fault, close } = this.reader
    if (this.finished || !(this.reader.done || this.inputEnded)) return undefined
    this.finished = true
    if (fault !== undefined) {
      this.queueClose(fault.closeCode, fault.message)
      return { _tag: "Fault", fault }
    }
    if (close === undefined) return { _tag: "Lost" }
    this.queueClose(close.code, "")
    return { _tag: "Close", ...close }
  }

  private queueClose(code: number, reason: string): void {
    if (!this.closeSent) this.queue(firstByte(true, 0, Opcode.close), encodeClose(code, reason))
    this.closeSent = true
  }

  private queue(first: number, payload: string | Uint8Array): void {
    // RFC 6455 §5.5.1: nothing follows a close frame.
    if (this.closeSent) throw new Error("Nothing can be sent after a close frame. Check closeSent first.")
    this.output.push(encodeFrame(first, payload, this.role === "client" ? this.limits.nextMask() : undefined))
  }
}
