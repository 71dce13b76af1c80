import { Opcode } from "../../frames.ts"

/** As much of one frame's payload as has arrived. A control frame always comes whole. */
export class Chunk {
  readonly fin: boolean
  readonly rsv: number
  readonly opcode: number
  /** The length of the whole frame's payload. */
  readonly length: number
  /** Where in that payload this part begins. */
  readonly offset: number
  payload: Buffer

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
