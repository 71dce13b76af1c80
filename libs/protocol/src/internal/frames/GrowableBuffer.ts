/**
 * Gathers bytes in one buffer, which grows fourfold because fresh pages are what a large message costs most. A list of
 * pieces would let a peer spend our memory on tiny ones, and a buffer of the announced size on a promise.
 */
export class GrowableBuffer {
  length = 0
  private buffer: Buffer | undefined = undefined

  /** `remaining` is the most that can still come, these bytes included. */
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

  /** Empties the pile, and gives what it held with `last` behind it. */
  take(last: Buffer): Buffer {
    if (this.buffer === undefined) return last
    this.add(last, last.length)
    const all = this.buffer.subarray(0, this.length)
    this.buffer = undefined
    this.length = 0
    return all
  }
}
