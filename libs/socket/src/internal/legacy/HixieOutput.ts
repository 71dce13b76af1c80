import { Buffer } from "node:buffer"
import { Legacy, Opcode } from "weft/protocol"

/** What one write of RFC 6455 frames comes to in a hixie draft. */
export interface Translation {
  readonly pieces: Array<Uint8Array>
  readonly pings: Array<Uint8Array>
  /** The transport must end behind the pieces. */
  hangUp: boolean
  error: Error | undefined
}

const START = Uint8Array.of(0)
const END = Uint8Array.of(0xff)

const lengthBytes = (second: number): number => ((second & 127) < 126 ? 0 : (second & 127) === 126 ? 2 : 8)

/** Rewrites the frames of our own connection, which are well formed but split at any point. */
export class HixieOutput {
  private readonly draft: Legacy.Draft
  private header: Array<number> = []
  /** Of the frame whose header is whole. */
  private length: number | undefined = undefined
  private mask: Array<number> = []
  private payloadRead = 0
  private control: Array<Uint8Array> = []
  private inMessage = false

  constructor(draft: Legacy.Draft) {
    this.draft = draft
  }

  translate(bytes: Uint8Array): Translation {
    const out: Translation = { pieces: [], pings: [], hangUp: false, error: undefined }
    for (let at = 0; at < bytes.length && out.error === undefined;) {
      if (this.length === undefined) this.readHeader(bytes[at++], out)
      else this.readPayload(Buffer.from(bytes.subarray(at, (at += this.length - this.payloadRead))), out)
      if (this.payloadRead === this.length && out.error === undefined) this.finish(out)
    }
    return out
  }

  private readHeader(byte: number, out: Translation): void {
    const { header } = this
    if (header.push(byte) < 2) return
    const maskAt = 2 + lengthBytes(header[1])
    if (header.length < maskAt + (header[1] > 127 ? 4 : 0)) return
    this.length = maskAt === 2 ? header[1] & 127 : header.slice(2, maskAt).reduce((sum, next) => sum * 256 + next)
    this.mask = header.slice(maskAt)
    const opcode = header[0] & 0x7f
    if (opcode === Opcode.text) {
      this.inMessage = true
      out.pieces.push(START)
    } else if (opcode !== Opcode.continuation && (opcode < Opcode.close || opcode > Opcode.pong)) {
      out.error = this.onlyText()
    }
  }

  private readPayload(piece: Buffer, out: Translation): void {
    if (this.mask.length > 0)
      for (let at = 0; at < piece.length; at++) piece[at] ^= this.mask[(this.payloadRead + at) & 3]
    this.payloadRead += piece.length
    if ((this.header[0] & 15) >= Opcode.close) this.control.push(piece)
    // No UTF-8 holds this byte, and the peer would read what follows it as a frame.
    else if (piece.includes(0xff)) out.error = this.onlyText()
    else out.pieces.push(piece)
  }

  private finish(out: Translation): void {
    const opcode = this.header[0] & 15
    if (opcode === Opcode.ping) out.pings.push(Buffer.concat(this.control))
    else if (opcode === Opcode.close) {
      // Inside a message, the close's 0xFF would pass half of it off as the whole.
      if (this.draft === "hixie-76" && !this.inMessage) out.pieces.push(Legacy.encode(null))
      else out.hangUp = true
    } else if (opcode < Opcode.close && this.header[0] > 127) {
      this.inMessage = false
      out.pieces.push(END)
    }
    this.header = []
    this.control = []
    this.length = undefined
    this.payloadRead = 0
  }

  private onlyText(): Error {
    return new TypeError(`${this.draft} carries only text, but binary was sent. Encode it as a string first.`)
  }
}
