import { type Frame, Opcode } from "../../frames.ts"
import type { Chunk } from "./Chunk.ts"
import { GrowableBuffer } from "./GrowableBuffer.ts"

/** Joins checked chunks into frames or into messages. */
export class Joiner {
  /** Whether a message has begun and not ended. The unit may change only while it is false. */
  inMessage = false
  private isText = false
  private readonly buffer = new GrowableBuffer()

  /** Control frames do not belong here. */
  message(chunk: Chunk): string | Buffer | undefined {
    if (!this.inMessage) this.isText = chunk.opcode === Opcode.text
    this.inMessage = !chunk.endsMessage
    const payload = this.add(chunk, chunk.fin)
    return this.isText ? payload?.toString() : payload
  }

  frame(chunk: Chunk): Frame | undefined {
    this.pass(chunk)
    const payload = chunk.isControl ? chunk.payload : this.add(chunk, true)
    return payload && { fin: chunk.fin, rsv: chunk.rsv, opcode: chunk.opcode, payload }
  }

  /** Notes a chunk that is handed on as it is. */
  pass(chunk: Chunk): void {
    if (!chunk.isControl) this.inMessage = !chunk.endsMessage
  }

  private add(chunk: Chunk, isLastFrame: boolean): Buffer | undefined {
    if (isLastFrame && chunk.endsFrame) return this.buffer.take(chunk.payload)
    this.buffer.add(chunk.payload, isLastFrame ? chunk.length - chunk.offset : Infinity)
    return undefined
  }
}
