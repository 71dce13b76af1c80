// Reassembles the reader's chunks.
import { type Frame, Opcode } from "../../frames.ts"
import type { Chunk } from "./Chunk.ts"
import { GrowableBuffer } from "./GrowableBuffer.ts"

/** Joins validated chunks into whole frames or whole messages, whichever the caller asks for. */
export class Joiner {
  /**
   * Whether a message has begun and not ended. The caller may switch between frames and messages only when it is false.
   */
  inMessage = false
  private isText = false
  private readonly buffer = new GrowableBuffer()

  /** How many bytes it holds of an incomplete message or frame. */
  get length(): number {
    return this.buffer.length
  }

  /** Adds a chunk of a data frame. Returns the message if this chunk completes it. */
  message(chunk: Chunk): string | Buffer | undefined {
    if (!this.inMessage) this.isText = chunk.opcode === Opcode.text
    this.inMessage = !chunk.endsMessage
    const payload = this.add(chunk, chunk.fin)
    return this.isText ? payload?.toString() : payload
  }

  /** Adds a chunk. Returns the frame if this chunk completes it. */
  frame(chunk: Chunk): Frame | undefined {
    this.pass(chunk)
    const payload = chunk.isControl ? chunk.payload : this.add(chunk, true)
    return payload && { fin: chunk.fin, rsv: chunk.rsv, opcode: chunk.opcode, payload }
  }

  /** Keeps `inMessage` up to date for a chunk that the caller delivers without joining. */
  pass(chunk: Chunk): void {
    if (!chunk.isControl) this.inMessage = !chunk.endsMessage
  }

  private add(chunk: Chunk, isLastFrame: boolean): Buffer | undefined {
    if (isLastFrame && chunk.endsFrame) return this.buffer.take(chunk.payload)
    this.buffer.add(chunk.payload, isLastFrame ? chunk.length - chunk.offset : Infinity)
    return undefined
  }
}
