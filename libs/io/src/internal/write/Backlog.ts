// The part of a `WriteQueue` that holds bytes which cannot stay in the arena, because they are large or the socket is busy.
import * as MutableList from "effect/MutableList"
import { freeBuffer } from "../freeBuffer.ts"
import { type HeldBuffer, hold, release } from "./heldBuffers.ts"

const BLOCK_BYTES = 256 * 1024

/**
 * A first-in, first-out list of chunks to write. Small writes are copied together into blocks, so that they take about
 * as much memory as their byte count says.
 */
export class Backlog {
  private length = 0
  /** The chunks to write. A `HeldBuffer` follows the last chunk that is a view of that buffer. */
  private readonly chunks = MutableList.make<Buffer | HeldBuffer>()
  private readonly freesBuffers: boolean
  // The block that is being filled. Its bytes from `start` to `end` are not in `chunks` yet.
  private block: HeldBuffer | undefined = undefined
  private start = 0
  private end = 0

  /** `freesBuffers` is true if a buffer may be freed as soon as the socket has written it. */
  constructor(freesBuffers: boolean) {
    this.freesBuffers = freesBuffers
  }

  /** The memory that it holds, with its part of each shared buffer. */
  get heldBytes(): number {
    return this.heldBuffers().reduce((sum, { buffer, holders }) => sum + buffer.length / holders, 0)
  }

  /** Adds a buffer without copying it, so it must not change. A shared buffer is never freed. */
  addBuffer(buffer: Buffer, isShared: boolean): void {
    this.cutChunk()
    MutableList.append(this.chunks, buffer)
    MutableList.append(this.chunks, hold(buffer, isShared))
    this.length += buffer.length
  }

  /** Copies a range in. `expectedBytes` is its size plus that of the ranges about to follow, so that all fit one chunk. */
  addCopy(source: Buffer, start: number, end: number, expectedBytes: number): void {
    if (this.block === undefined || this.end + end - start > this.block.buffer.length) {
      this.cutChunk()
      if (this.block !== undefined) MutableList.append(this.chunks, this.block)
      this.block = hold(Buffer.allocUnsafe(Math.max(expectedBytes, Math.min(this.length, BLOCK_BYTES))), false)
      this.start = this.end = 0
    }
    this.end += source.copy(this.block.buffer, this.end, start, end)
    this.length += end - start
  }

  /**
   * Returns the next chunk, of at most `maxBytes`. Call it only when the previous chunk has been written, because it may
   * free that chunk's memory. Once it has returned undefined, the backlog must not be used again.
   */
  take(maxBytes: number): Buffer | undefined {
    for (;;) {
      if (this.chunks.length === 0) this.cutChunk()
      const entry = MutableList.take(this.chunks)
      if (entry === MutableList.Empty) break
      if (entry instanceof Uint8Array) {
        this.length -= Math.min(entry.length, maxBytes)
        if (entry.length <= maxBytes) return entry
        MutableList.prepend(this.chunks, entry.subarray(maxBytes))
        return entry.subarray(0, maxBytes)
      }
      this.onWritten(entry)
    }
    if (this.block !== undefined) this.onWritten(this.block)
    return undefined
  }

  /** Gives up what is left. It frees nothing, because a write may still be reading. The backlog must not be used again. */
  discard(): void {
    this.heldBuffers().forEach(release)
  }

  private onWritten(held: HeldBuffer): void {
    release(held)
    if (this.freesBuffers && !held.isShared) freeBuffer(held.buffer)
  }

  private heldBuffers(): Array<HeldBuffer> {
    const held = MutableList.toArray(this.chunks).filter((entry): entry is HeldBuffer => !(entry instanceof Uint8Array))
    return this.block === undefined ? held : [...held, this.block]
  }

  /** Turns the bytes that were copied into the block since the last cut into a chunk. */
  private cutChunk(): void {
    if (this.end > this.start) MutableList.append(this.chunks, this.block!.buffer.subarray(this.start, this.end))
    this.start = this.end
  }
}
