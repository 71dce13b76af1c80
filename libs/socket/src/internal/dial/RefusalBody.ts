// Reads the body of an HTTP response that refused a handshake, so that the error can include it.
import type { Handshake } from "weft/protocol"

const MAX_BODY_BYTES = 64 * 1024
// The longest chunk-size line. Without a limit, a server could send one that never ends.
const MAX_LINE_BYTES = 1024

/**
 * Collects the first 64 KiB of a response body, framed as in RFC 9112 §6.3. The body only adds detail to an error, so a
 * malformed one ends early instead of failing.
 */
export class RefusalBody {
  private readonly buffer = Buffer.alloc(MAX_BODY_BYTES)
  private size = 0
  private readonly chunked: boolean
  /** The bytes still expected in the body, or in the current chunk of a chunked body. */
  private remaining: number
  /** The part of a chunk-size line that has arrived. */
  private line = ""

  constructor({ status, headers }: Handshake.Response) {
    const empty = status === 204 || status === 304
    const length = String(headers["content-length"])
    this.chunked = !empty && /\bchunked$/i.test(String(headers["transfer-encoding"]))
    this.remaining = empty || this.chunked ? 0 : /^\d+$/.test(length) ? Number(length) : Infinity
  }

  get bytes(): Uint8Array {
    return this.buffer.subarray(0, this.size)
  }

  /** Adds bytes from the socket. Returns true when the body is complete or no more of it is wanted. */
  receive(bytes: Uint8Array): boolean {
    for (let at = 0; at < bytes.length;) {
      if (this.remaining > 0) {
        const count = Math.min(this.remaining, bytes.length - at, MAX_BODY_BYTES - this.size)
        this.buffer.set(bytes.subarray(at, (at += count)), this.size)
        this.size += count
        this.remaining -= count
        if (this.size === MAX_BODY_BYTES) return true
      } else if (!this.chunked || !this.readChunkSize(bytes[at++])) {
        return true
      }
    }
    return !this.chunked && this.remaining === 0
  }

  /** Reads one byte of a chunk-size line. Returns false if the body ends here. */
  private readChunkSize(byte: number): boolean {
    this.line += String.fromCharCode(byte)
    // The line break that ends one chunk is read as the start of the next size.
    if (byte !== 0x0a || this.line === "\r\n") return this.line.length <= MAX_LINE_BYTES
    this.remaining = Number.parseInt(this.line, 16)
    this.line = ""
    return this.remaining > 0
  }
}
