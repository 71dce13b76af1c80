// Validates the frame options of a connection, and fills in their defaults.
import { checkLimit } from "#runtime"
import type { FrameOptions } from "../../frames.ts"
import { randomMask } from "./mask.ts"

/** `FrameOptions`, checked and with their defaults. */
export type Rules = Readonly<ReturnType<typeof resolveRules>>

/** One bit each for opcodes 0 to 2 and 8 to 10. */
const STANDARD_OPCODES = 0b0111_0000_0111

/** Throws a `RangeError` for an invalid option. */
export const resolveRules = (options: FrameOptions) => {
  const { reservedBits = 0, reservedOpcodes = [], mask } = options
  if (reservedBits !== (reservedBits & 7)) {
    throw new RangeError(`reservedBits is ${reservedBits}. Add up those you use: RSV1 is 4, RSV2 is 2 and RSV3 is 1.`)
  }
  let opcodes = STANDARD_OPCODES
  for (const opcode of reservedOpcodes) {
    if (opcode !== (opcode & 15) || (STANDARD_OPCODES >> opcode) & 1) {
      throw new RangeError(`${opcode} is not a reserved opcode. Use 3 to 7 for data, or 11 to 15 for control frames.`)
    }
    opcodes |= 1 << opcode
  }
  const maxMessageBytes = checkLimit("maxMessageBytes", options.maxMessageBytes ?? 16 * 1024 * 1024, 0)
  return {
    maxMessageBytes,
    maxFrameBytes: checkLimit("maxFrameBytes", options.maxFrameBytes ?? maxMessageBytes, 0),
    maxFragments: checkLimit("maxFragments", options.maxFragments ?? 131_072),
    checkUtf8: options.checkUtf8 ?? true,
    reservedBits,
    /** One bit for each opcode that may be used. */
    opcodes,
    /** Returns the masking key for a client's next frame. */
    nextMask: mask === undefined ? randomMask : () => toKey(mask())
  }
}

const toKey = (bytes: Uint8Array): number => {
  if (bytes.length !== 4) throw new RangeError(`The mask function gave ${bytes.length} bytes. It must give 4.`)
  return bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)
}
