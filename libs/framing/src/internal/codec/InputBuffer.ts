// Buffers incoming bytes and runs a framing's scans on them. Both `Framing.decoder` and `ByteStream` decode with it.
import * as Result from "effect/Result"
import { type DecodeError, EndOfInput, InputTooLarge, MalformedFrame, type ReadError } from "../../errors.ts"
import { PartTooLarge } from "./pair.ts"
import type { Framing, Scan } from "./types.ts"

/** Whether the input ended between two frames. */
export const isCleanEnd = (error: ReadError): boolean => error._tag === "EndOfInput" && error.unreadBytes === 0

const empty = Buffer.alloc(0)

/** The bytes that have arrived and are not yet part of a frame. */
export class InputBuffer {
  /** Set by the owner when no more bytes will come. */
  ended = false
  maxBufferedBytes = Infinity
  // Bytes before `end` are never overwritten, so a frame can be a view of them.
  private store: Buffer = empty
  private start = 0
  private end = 0
  /** The scan of the current frame. It is kept between chunks, because it remembers how far it has looked. */
  private scanning: { readonly framing: unknown; readonly scan: Scan<unknown> } | undefined
  /** Set once a frame exceeds a limit. From then on input is ignored, and every read returns this error. */
  private tooLarge: InputTooLarge | undefined

  get bytes(): Buffer {
    return this.store.subarray(this.start, this.end)
  }

  get size(): number {
    return this.end - this.start
  }

  push(chunk: Uint8Array): void {
    if (this.tooLarge) return
    if (this.end + chunk.length > this.store.length) {
      // Doubling keeps the copying linear, however small the chunks are.
      const store = Buffer.allocUnsafe(this.size * 2 + chunk.length)
      this.end = this.bytes.copy(store)
      this.start = 0
      this.store = store
    }
    this.store.set(chunk, this.end)
    this.end += chunk.length
  }

  /** Removes and returns the first `length` bytes. */
  take(length: number): Buffer {
    const taken = this.store.subarray(this.start, (this.start += length))
    this.scanning = undefined
    if (this.size === 0) {
      this.store = empty
      this.start = this.end = 0
    }
    return taken
  }

  /** Like `next`, for use in a loop. It never decodes a frame from an empty buffer, which could go on for ever. */
  nextOfMany<A>(framing: Framing<A>): Result.Result<A, DecodeError> | undefined {
    if (this.size > 0 || this.tooLarge) return this.next(framing)
    return this.ended ? Result.fail(new EndOfInput({ unreadBytes: 0 })) : undefined
  }

  /** Returns the next frame, or `undefined` if more bytes are needed. */
  next<A>(framing: Framing<A>): Result.Result<A, DecodeError> | undefined {
    const limit = Math.min(framing.maxFrameBytes, this.maxBufferedBytes)
    while (!this.tooLarge) {
      if (this.scanning?.framing !== framing) this.scanning = { framing, scan: framing.scan() }
      const scan = this.scanning.scan as Scan<A>
      // The scan never sees past the limit, so whether a frame is too large does not depend on how it was split into chunks.
      const isOverLimit = this.size > limit
      const step = scan(isOverLimit ? this.bytes.subarray(0, limit) : this.bytes, this.ended && !isOverLimit)
      if (step instanceof PartTooLarge) {
        this.tooLarge = new InputTooLarge({ option: "maxFrameBytes", limit: step.limit })
        break
      }
      if (step === undefined || step.length > this.size) {
        if (!isOverLimit && (step?.length ?? 0) <= limit) {
          return this.ended ? Result.fail(new EndOfInput({ unreadBytes: this.size })) : undefined
        }
      } else if (step.length <= limit) {
        if (step.length === 0 && !("value" in step)) throw new RangeError("A scan must skip at least one byte.")
        this.take(step.length)
        if ("value" in step) return Result.succeed(step.value)
        if ("malformed" in step) return Result.fail(new MalformedFrame({ detail: step.malformed, cause: step.cause }))
        continue
      }
      const option = limit === framing.maxFrameBytes ? "maxFrameBytes" : "maxBufferedBytes"
      this.tooLarge = new InputTooLarge({ option, limit })
    }
    return Result.fail(this.tooLarge)
  }
}
