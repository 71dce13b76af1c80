// The unit that the frame reader returns.
import { Opcode } from "../../frames.ts"

/** The part of one frame's payload that has arrived, with the frame's header. A control frame is always one chunk. */
export class Chunk {
  readonly fin: boolean
  readonly rsv: number
  readonly opcode: number
  /** The length of the whole frame's payload. */
  readonly length: number
  /** Where in that payload this part begins. */
  readonly offset: number
  payload: Buffer

  /** `first` is the first byte of the frame, which holds FIN, the reserved bits and the opcode. */
  constructor(first: number, length: number, offset: number, payload: Buffer) {
    this.fin = first >= 0x80
    this.rsv = (first >> 4) & 7
    this.opcode = first & 15
    this.length = length
    this.offset = offset
    this.payload = payload
  }

  get isControl(): boolean {
    return this.opcode >= Opcode.close
  }

  get endsFrame(): boolean {
    return this.offset + this.payload.length === this.length
  }

  get endsMessage(): boolean {
    return this.fin && this.endsFrame
  }
}
