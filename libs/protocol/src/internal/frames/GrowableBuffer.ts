/**
 * Collects a message's bytes in one growing buffer. It is not a list of chunks, because a peer could send millions of
 * tiny ones. It is not allocated at the announced size, because a peer could announce 16 MiB and send nothing.
 *
 * It grows fourfold each time, because touching newly allocated memory is the main cost of a large message.
 */
export class GrowableBuffer {
  length = 0
  private buffer: Buffer | undefined = undefined

  /** Appends bytes. `remaining` is the most that can still arrive, including these bytes, and caps the growth. */
  add(bytes: Uint8Array, remaining = Infinity): void {
    const length = this.length + bytes.length
    if (this.buffer === undefined || length > this.buffer.length) {
      const grown = Buffer.allocUnsafeSlow(Math.min(this.length + remaining, Math.max(1024, 4 * length)))
      this.buffer?.copy(grown, 0, 0, this.length)
      this.buffer = grown
    }
    this.buffer.set(bytes, this.length)
    this.length = length
  }

  /** Returns the collected bytes followed by `last`, and empties the buffer. If it was empty, `last` is not copied. */
  take(last: Buffer): Buffer {
    if (this.buffer === undefined) return last
    this.add(last, last.length)
    const all = this.buffer.subarray(0, this.length)
    this.buffer = undefined
    this.length = 0
    return all
  }
}
