/**
 * The most recent uncompressed bytes in one direction of a connection, which later messages may refer to. It is passed
 * to zlib as a dictionary. That gives context takeover without keeping a zlib stream open, which would cost 256 KiB per
 * connection for the compressor.
 */
export class SlidingWindow {
  private readonly size: number
  private readonly keepsContext: boolean
  private buffer: Buffer | undefined = undefined
  private length = 0

  /** `keepsContext` says whether a message may refer to earlier ones, which RFC 7692 calls context takeover. */
  constructor(bits: number, keepsContext: boolean) {
    this.keepsContext = keepsContext
    this.size = 1 << bits
  }

  /** The window as zlib's `dictionary` option, or no option if it is empty. */
  get option(): { readonly dictionary?: Buffer } {
    return this.buffer === undefined ? {} : { dictionary: this.buffer.subarray(0, this.length) }
  }

  /** Appends bytes, and drops the oldest that no longer fit. The buffer grows only as far as it is needed. */
  add(bytes: Uint8Array, endsMessage: boolean): void {
    if (endsMessage && !this.keepsContext) return this.clear()
    if (bytes.length === 0) return
    const added = Math.min(bytes.length, this.size)
    const kept = Math.min(this.length, this.size - added)
    const old = this.buffer
    const buffer =
      old !== undefined && old.length >= kept + added
        ? old
        : Buffer.allocUnsafeSlow(Math.min(this.size, 2 * (kept + added)))
    old?.copy(buffer, 0, this.length - kept, this.length)
    buffer.set(bytes.subarray(bytes.length - added), kept)
    this.buffer = buffer
    this.length = kept + added
  }

  clear(): void {
    this.buffer = undefined
    this.length = 0
  }
}
