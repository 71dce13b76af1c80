// Translates the RFC 6455 frames that a connection writes into the framing of a hixie draft, in which a message is
// 0x00, UTF-8 text and 0xFF.
import { Legacy, Opcode } from "weft/protocol"
import { type Chunk, Reader, resolveRules } from "#protocol"

/** The result of translating one write. */
export interface Translation {
  /** The bytes to send to the peer. */
  readonly pieces: Array<Uint8Array>
  /** The payloads of pings. The drafts have no pings, so the caller answers them itself. */
  readonly pings: Array<Uint8Array>
  /** Whether the socket must be ended after the pieces are sent. */
  hangUp: boolean
  /** Set if the write held something other than text. */
  error: Error | undefined
}

const START = Uint8Array.of(0)
const END = Uint8Array.of(0xff)
/** The frames come from this side of the connection, so the limits meant for a peer do not apply. */
const NO_LIMITS = resolveRules({ maxMessageBytes: Infinity, maxFragments: Infinity, checkUtf8: false })

/** Translates the output of one connection. A write may end anywhere in a frame. */
export class HixieOutput {
  private readonly draft: Legacy.Draft
  private readonly reader: Reader
  private inMessage = false

  /** `role` is the side that writes the frames, which decides whether they are masked. */
  constructor(draft: Legacy.Draft, role: "client" | "server") {
    this.draft = draft
    this.reader = new Reader(role === "client" ? "server" : "client", NO_LIMITS, false)
  }

  translate(bytes: Uint8Array): Translation {
    const { reader } = this
    const out: Translation = { pieces: [], pings: [], hangUp: false, error: undefined }
    if (reader.close !== undefined) return out
    // The reader unmasks in place and may keep the bytes, so it gets a copy.
    reader.push(Buffer.from(bytes))
    let chunk = reader.read(false) as Chunk | undefined
    while (chunk !== undefined && this.translateChunk(chunk, out)) chunk = reader.read(false) as Chunk | undefined
    if (chunk !== undefined || reader.fault !== undefined) {
      out.error = new TypeError(`${this.draft} carries only text, but binary was sent. Encode it as a string first.`)
    } else if (reader.close !== undefined) {
      // A hixie-76 close starts with 0xFF. Inside a message, the peer would take that for the message's end.
      if (this.draft === "hixie-76" && !this.inMessage) out.pieces.push(Legacy.encode(null))
      else out.hangUp = true
    }
    return out
  }

  /** Adds the chunk to `out`. Returns false if the draft cannot carry it. */
  private translateChunk(chunk: Chunk, out: Translation): boolean {
    if (chunk.opcode === Opcode.ping) out.pings.push(chunk.payload)
    if (chunk.isControl) return true
    // UTF-8 never contains 0xFF, and the peer would read whatever follows that byte as a new frame.
    if (chunk.opcode === Opcode.binary || chunk.payload.includes(0xff)) return false
    if (!this.inMessage) out.pieces.push(START)
    out.pieces.push(chunk.payload)
    if (chunk.endsMessage) out.pieces.push(END)
    this.inMessage = !chunk.endsMessage
    return true
  }
}
