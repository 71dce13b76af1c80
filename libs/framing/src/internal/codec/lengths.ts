// Reads and writes frames that state their length: netstrings, varint prefixes and fixed-width prefixes.
import type { Framing, Scan, Step } from "./types.ts"

type Codec = Pick<Framing<Uint8Array>, "scan" | "frame">

/**
 * Returns the step for a frame whose content is the `size` bytes at `start`, followed by `trailer` more bytes. If the
 * frame is incomplete, the step has only its length, which asks for the rest.
 */
export const sliceBody = (bytes: Buffer, start: number, size: number, trailer = 0): Step<Uint8Array> => {
  const length = start + size + trailer
  return bytes.length < length ? { length } : { length, value: bytes.subarray(start, start + size) }
}

/** Scans `<decimal length>:<content>,`. In ASCII, 0x30 to 0x39 are the digits, 0x3a is ":" and 0x2c is ",". */
export const scanNetstring: Scan<Uint8Array> = (bytes) => {
  let size = 0
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at]!
    if (byte === 0x3a && at > 0) {
      const step = sliceBody(bytes, at + 1, size, 1)
      if (!("value" in step) || bytes[step.length - 1] === 0x2c) return step
      return { length: step.length, malformed: "a netstring lacks its comma" }
    }
    if (byte < 0x30 || byte > 0x39) return { length: at + 1, malformed: "a netstring's length is not a number" }
    if (at > 0 && size === 0) return { length: at + 1, malformed: "a netstring's length has a leading zero" }
    size = size * 10 + byte - 0x30
    // A length this large exceeds any limit, so reporting it ends the read.
    if (size > Number.MAX_SAFE_INTEGER) return { length: size }
  }
  return undefined
}

/** Reads and writes frames that start with a length of this many bits, or with a varint. */
export const prefixed = (bits: number | "varint", signed: boolean, littleEndian: boolean): Codec => {
  const scan = bits === "varint" ? scanVarint : scanFixedPrefix(bits / 8, signed, littleEndian)
  const head = (size: number): Uint8Array =>
    bits === "varint" ? varintPrefix(size) : fixedPrefix(size, bits / 8, signed, littleEndian)
  return { scan: () => scan, frame: (value) => Buffer.concat([head(value.length), value]) }
}

/** Scans a frame that starts with what `varintPrefix` writes. */
const scanVarint: Scan<Uint8Array> = (bytes) => {
  let size = 0
  for (let at = 0; at < bytes.length; at++) {
    size = size * 128 + (bytes[at]! & 0x7f)
    if (bytes[at]! < 0x80) return sliceBody(bytes, at + 1, size)
    if (at === 9) return { length: at + 1, malformed: "a varint is longer than 10 bytes" }
  }
  return undefined
}

/** Returns the scan for frames that start with what `fixedPrefix` writes. */
const scanFixedPrefix =
  (width: number, signed: boolean, littleEndian: boolean): Scan<Uint8Array> =>
  (bytes) => {
    if (bytes.length < width) return undefined
    if (signed && bytes[littleEndian ? width - 1 : 0]! >= 0x80) {
      return { length: width, malformed: "a length prefix is negative" }
    }
    let size = 0
    for (let at = 0; at < width; at++) size = size * 256 + bytes[littleEndian ? width - 1 - at : at]!
    return sliceBody(bytes, width, size)
  }

/** Encodes a length in `width` bytes, or throws if it does not fit. */
const fixedPrefix = (size: number, width: number, signed: boolean, littleEndian: boolean): Uint8Array => {
  if (size >= 2 ** (width * 8 - (signed ? 1 : 0))) {
    throw new RangeError(`a length of ${size} does not fit a prefix of ${width * 8} bits`)
  }
  const digits = Uint8Array.from({ length: width }, (_, at) => Math.floor(size / 256 ** at) % 256)
  return littleEndian ? digits : digits.toReversed()
}

/** Encodes a length with 7 bits in each byte, most significant first. All bytes but the last have the top bit set. */
const varintPrefix = (size: number): Uint8Array => {
  const digits = [size % 128]
  for (let rest = Math.floor(size / 128); rest > 0; rest = Math.floor(rest / 128)) digits.unshift(0x80 | (rest % 128))
  return Uint8Array.from(digits)
}
