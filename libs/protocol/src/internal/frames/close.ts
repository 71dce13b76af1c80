// Encodes, validates and decodes the payload of a close frame (RFC 6455 §5.5.1).
import { InvalidUtf8, ProtocolViolation } from "../../errors.ts"
import { type Close, CloseCode } from "../../frames.ts"
import { Utf8Validator } from "./Utf8Validator.ts"

// RFC 6455 §7.4: 1004 is reserved, 1005, 1006 and 1015 are for local reports only, and other codes below 3000 are
// unassigned.
const isSendable = (code: number): boolean =>
  Number.isInteger(code) &&
  ((code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999))

/** Throws if a caller's close code may not be sent. */
export const checkCloseCode = (code: number): void => {
  if (isSendable(code)) return
  throw new RangeError(`Close code ${code} may not go on the wire. Use 1000, or a code of your own from 4000 to 4999.`)
}

/**
 * Encodes a close payload, which is empty for code 1005. A long reason is cut between characters, so this never fails.
 */
export const encodeClose = (code: number, reason: string): Uint8Array => {
  if (code === CloseCode.noStatus) return new Uint8Array(0)
  const payload = Buffer.allocUnsafe(125)
  payload.writeUInt16BE(code)
  return payload.subarray(0, 2 + payload.write(reason, 2))
}

/** Validates the part of a close payload that has arrived. `length` is its full length. Returns the fault, if any. */
export const checkClose = (
  arrived: Buffer,
  length: number,
  checkUtf8: boolean
): ProtocolViolation | InvalidUtf8 | undefined => {
  if (length === 1) return new ProtocolViolation({ detail: "a close frame holds half a code" })
  if (arrived.length < 2) return undefined
  const code = arrived.readUInt16BE()
  if (!isSendable(code)) return new ProtocolViolation({ detail: `close code ${code} may not be sent` })
  if (!checkUtf8) return undefined
  const utf8 = new Utf8Validator()
  if (utf8.add(arrived.subarray(2)) && (utf8.complete || arrived.length < length)) return undefined
  return new InvalidUtf8({ where: "close reason", offset: utf8.offset })
}

export const decodeClose = (payload: Buffer): Close =>
  payload.length === 0
    ? { code: CloseCode.noStatus, reason: "" }
    : { code: payload.readUInt16BE(), reason: payload.toString("utf8", 2) }
