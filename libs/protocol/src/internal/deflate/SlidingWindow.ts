/**
 * The latest bytes that went one way, which later messages may refer to. Given to zlib as a dictionary, it makes context
 * takeover work without a live zlib stream, whose compressor would take 256 KiB for each connection.
 */
export class SlidingWindow {
  private readonly size: number
  private buffer: Buffer | undefined = undefined
  private length = 0

  constructor(bits: number) {
    this.size = 1 << bits
  }

  /** To spread into zlib's options. */
  get option(): { readonly dictionary?: Buffer } {
    return this.buffer === undefined ? {} : { dictionary: this.buffer.subarray(0, this.length) }
  }

  add(bytes: Uint8Array): void {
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
