// Lets the RFC 6455 connection code serve the older hixie drafts, by translating the bytes in both directions.
import { Socket } from "node:net"
import { Duplex } from "node:stream"
import { Legacy, Opcode } from "weft/protocol"
import { encodeFrame, FIN, firstByte } from "#protocol"
import { HixieOutput } from "./HixieOutput.ts"

const CHALLENGE_BYTES = 8
const KEEPALIVE_MILLIS = 20_000

interface HixieOptions {
  readonly draft: "hixie-75" | "hixie-76"
  readonly role: "client" | "server"
  /** Bytes that were read together with the handshake. */
  readonly head?: Uint8Array | undefined
  /** On a hixie-76 server, computes the reply to the 8-byte challenge that follows the client's request. */
  readonly answer?: Legacy.Acceptance["answer"]
}

/** Wraps a socket that speaks a hixie draft in a stream of RFC 6455 frames. It starts reading at once. */
export class HixieStream extends Duplex {
  private readonly socket: Duplex
  private readonly draft: HixieOptions["draft"]
  private readonly decoder: Legacy.Decoder
  private readonly output: HixieOutput
  /**
   * The masking key of translated frames. A server accepts only masked frames, and a key of zero leaves the bytes
   * unchanged.
   */
  private readonly mask: number | undefined
  /** Set until the challenge has arrived and has been answered. */
  private answer: HixieOptions["answer"]
  private challenge: Uint8Array = new Uint8Array(0)
  /** A write that is held back, because the answer to the challenge must be sent first. */
  private pendingWrite: (() => void) | undefined = undefined
  private inMessage = false
  /** The last byte received. It is 0xFF between messages. */
  private lastByte = 0xff
  private inputEnded = false

  constructor(socket: Duplex, { draft, role, head, answer }: HixieOptions) {
    super()
    this.socket = socket
    this.draft = draft
    this.decoder = Legacy.makeDecoder(draft)
    this.output = new HixieOutput(draft, role)
    this.mask = role === "server" ? 0 : undefined
    this.answer = answer
    if ("encrypted" in socket) Object.assign(this, { encrypted: true })
    // The drafts have no pings, so only TCP keep-alive can detect a dead peer.
    if (socket instanceof Socket) socket.setTimeout(0).setNoDelay(true).setKeepAlive(true, KEEPALIVE_MILLIS)
    socket.allowHalfOpen = true
    socket.on("data", (bytes: Buffer) => this.onData(bytes)).on("end", () => this.onEnd())
    socket.on("error", (error) => this.destroy(error)).on("close", () => this.onClose())
    if (head !== undefined) this.onData(head)
    if (socket.readableEnded) this.onEnd()
    if (socket.closed) this.onClose()
  }

  get remoteAddress(): string | undefined {
    return (this.socket as Socket).remoteAddress
  }

  get remotePort(): number | undefined {
    return (this.socket as Socket).remotePort
  }

  override _read(): void {
    this.socket.resume()
  }

  override _write(bytes: Buffer, encoding: BufferEncoding, done: (error?: Error | null) => void): void {
    if (this.answer !== undefined) {
      this.pendingWrite = () => this._write(bytes, encoding, done)
      return
    }
    const { pieces, pings, hangUp, error } = this.output.translate(bytes)
    const written = (failure?: Error | null): void => {
      if (hangUp) this.socket.end()
      // Pings are answered here, since the peer cannot answer them.
      if (!this.inputEnded) for (const ping of pings) this.push(encodeFrame(FIN | Opcode.pong, ping, this.mask))
      done(failure ?? error)
    }
    if (pieces.length === 0) written()
    else this.socket.write(Buffer.concat(pieces), written)
  }

  override _final(done: () => void): void {
    this.socket.end(() => done())
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.destroy()
    done(error)
  }

  private onData(received: Uint8Array): void {
    const bytes = this.takeChallenge(received)
    this.lastByte = bytes.at(-1) ?? this.lastByte
    const frames: Array<Uint8Array> = []
    const events = this.decoder.receive(bytes)
    for (const event of events) {
      if (event._tag === "Text") {
        const opcode = this.inMessage ? Opcode.continuation : Opcode.text
        frames.push(encodeFrame(firstByte(event.fin, 0, opcode), event.bytes, this.mask))
        this.inMessage = !event.fin
      } else {
        this.inputEnded = true
        if (event._tag === "Close") frames.push(this.closeFrame())
      }
    }
    if (frames.length > 0 && !this.push(Buffer.concat(frames))) this.socket.pause()
    const last = events.at(-1)
    if (last?._tag === "Fault") this.failOnceRead(new Error(last.detail))
  }

  /** Collects the challenge, and answers it once it is complete. Returns the bytes that follow it. */
  private takeChallenge(bytes: Uint8Array): Uint8Array {
    if (this.answer === undefined) return bytes
    const missing = CHALLENGE_BYTES - this.challenge.length
    this.challenge = Buffer.concat([this.challenge, bytes.subarray(0, missing)])
    if (this.challenge.length === CHALLENGE_BYTES) {
      this.socket.write(this.answer(this.challenge))
      this.answer = undefined
      this.pendingWrite?.()
      this.pendingWrite = undefined
    }
    return bytes.subarray(missing)
  }

  /**
   * Fails the stream once its buffer has been read. Destroying it at once would lose the valid messages before the
   * fault.
   */
  private failOnceRead(error: Error): void {
    const check = (): void => {
      if (this.readableLength === 0) this.destroy(error)
    }
    this.on("data", check)
    check()
  }

  private onEnd(): void {
    if (this.answer !== undefined) return void this.destroy()
    // hixie-75 has no close frame. Disconnecting between two messages is its clean close.
    if (this.draft === "hixie-75" && !this.inputEnded && this.lastByte === 0xff) this.push(this.closeFrame())
    this.inputEnded = true
    this.push(null)
  }

  private onClose(): void {
    if (!this.socket.readableEnded) this.destroy()
  }

  private closeFrame(): Buffer {
    return encodeFrame(FIN | Opcode.close, "", this.mask)
  }
}
