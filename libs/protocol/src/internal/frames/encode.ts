// Encodes outgoing frames (RFC 6455 §5.2). Throughout, `first` is a frame's first byte, and `mask` is a masking key in
// the form that `applyMask` takes. A server does not mask, and passes undefined.
import { Opcode, type OutgoingFrame } from "../../frames.ts"
import type { Rules } from "./rules.ts"
import { applyMask } from "./mask.ts"

/** Text or bytes. Text is sent as UTF-8. */
export type Payload = string | Uint8Array

/** Bits of a frame's first byte. FIN marks the last frame of a message, and RSV1 a compressed message. */
export const FIN = 0x80
export const RSV1 = 0x40

export const firstByte = (fin: boolean, rsv: number, opcode: number): number => (fin ? 0x80 : 0) | (rsv << 4) | opcode

/** Returns the first byte of a message that is sent as a single frame. */
export const wholeMessage = (message: Payload): number =>
  0x80 | (typeof message === "string" ? Opcode.text : Opcode.binary)

/** Validates a caller's frame, and returns its first byte. Throws if the frame may not be sent at this point. */
export const checkOutgoing = (frame: OutgoingFrame, rules: Rules, inMessage: boolean, deflate: boolean): number => {
  const { opcode, payload, fin = true, rsv = 0 } = frame
  if (opcode !== (opcode & 15) || ((rules.opcodes >> opcode) & 1) === 0) {
    throw new RangeError(`Opcode ${opcode} has no meaning on this connection. List a private one in reservedOpcodes.`)
  }
  if ((rsv & ~rules.reservedBits) !== 0 || (deflate && (rsv & 4) !== 0)) {
    throw new RangeError(`rsv is ${rsv}. List private bits in reservedBits; compression, once agreed, owns RSV1.`)
  }
  if (opcode === Opcode.close) throw new RangeError("A close frame is sent by close, not as a frame.")
  if (opcode > Opcode.close) {
    if (!fin || Buffer.byteLength(payload) > 125)
      throw new RangeError("A control frame is one piece of at most 125 bytes.")
  } else if ((opcode === Opcode.continuation) !== inMessage) {
    throw new RangeError(
      inMessage
        ? "A message is half sent. Go on with Opcode.continuation until a frame has fin."
        : "A continuation has no message to continue. Begin one with Opcode.text or Opcode.binary."
    )
  }
  return firstByte(fin, rsv, opcode)
}

/** An upper bound on the bytes that `writeFrame` writes. It avoids measuring the text, which is slow. */
export const roomFor = (payload: Payload): number => 14 + payload.length * (typeof payload === "string" ? 3 : 1)

const headerBytes = (length: number, mask: number | undefined): number =>
  (length < 126 ? 2 : length < 65_536 ? 4 : 10) + (mask === undefined ? 0 : 4)

/** Writes a frame at `at`, and returns where it ends. */
export const writeFrame = (target: Buffer, at: number, first: number, payload: Payload, mask?: number): number => {
  let length = payload.length
  let body = at + headerBytes(length, mask)
  if (typeof payload === "string") {
    // The header's size was guessed from the count of characters, which is nearly always right. Moving the text after a
    // wrong guess is cheaper than measuring every string first.
    length = target.write(payload, body)
    const actual = at + headerBytes(length, mask)
    if (actual !== body) target.copyWithin(actual, body, body + length)
    body = actual
  } else {
    target.set(payload, body)
  }
  target[at] = first
  target[at + 1] = (mask === undefined ? 0 : 0x80) | (length < 126 ? length : length < 65_536 ? 126 : 127)
  if (length >= 65_536) target.writeBigUInt64BE(BigInt(length), at + 2)
  else if (length >= 126) target.writeUInt16BE(length, at + 2)
  if (mask !== undefined) {
    target.writeInt32LE(mask, body - 4)
    applyMask(target, body, body + length, mask)
  }
  return body + length
}

/** Encodes a frame into a new buffer. */
export const encodeFrame = (first: number, payload: Payload, mask?: number): Buffer => {
  const length = Buffer.byteLength(payload)
  const frame = Buffer.allocUnsafe(headerBytes(length, mask) + length)
  writeFrame(frame, 0, first, payload, mask)
  return frame
}

/** Returns the payload of a ping or pong, cut to the 125 bytes that RFC 6455 §5.5 allows. */
export const controlPayload = (payload: Payload = ""): Uint8Array =>
  (typeof payload === "string" ? Buffer.from(payload) : payload).subarray(0, 125)
