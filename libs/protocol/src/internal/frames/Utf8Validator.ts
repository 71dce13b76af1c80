// Incremental validation of UTF-8 (RFC 3629 §4).
import { isUtf8 } from "node:buffer"

/** Validates text that arrives in pieces. It fails at the first byte that no later bytes could make valid. */
export class Utf8Validator {
  /** Bytes accepted so far. After a failure, the offset of the bad byte. */
  offset = 0
  // How many continuation bytes the current character still needs, and the range allowed for the next one.
  private missing = 0
  private low = 0x80
  private high = 0xbf

  /** Whether the text may end here. */
  get complete(): boolean {
    return this.missing === 0
  }

  /** Validates the next piece. Returns false if the text is invalid. */
  add(bytes: Uint8Array): boolean {
    let at = 0
    if (bytes.length > 64) {
      // Node's validator is much faster, so `scan` handles only the characters that are cut off at either end.
      at = this.missing
      if (!this.scan(bytes, 0, at)) return false
      let last = bytes.length - 1
      while (last > bytes.length - 4 && (bytes[last] & 0xc0) === 0x80) last--
      if (isUtf8(bytes.subarray(at, last))) {
        this.offset += last - at
        at = last
      }
    }
    return this.scan(bytes, at, bytes.length)
  }

  private scan(bytes: Uint8Array, start: number, end: number): boolean {
    for (let at = start; at < end; at++, this.offset++) {
      const byte = bytes[at]
      if (this.missing > 0) {
        if (byte < this.low || byte > this.high) return false
        this.missing--
        this.low = 0x80
        this.high = 0xbf
      } else if (byte >= 0x80) {
        if (byte < 0xc2 || byte > 0xf4) return false
        this.missing = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3
        // These four rule out overlong forms, surrogates and code points past U+10FFFF.
        if (byte === 0xe0) this.low = 0xa0
        else if (byte === 0xed) this.high = 0x9f
        else if (byte === 0xf0) this.low = 0x90
        else if (byte === 0xf4) this.high = 0x8f
      }
    }
    return true
  }
}
