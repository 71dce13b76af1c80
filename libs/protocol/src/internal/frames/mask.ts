import { randomFillSync } from "node:crypto"

// Below these sizes, making a view costs more than it saves.
const LONG_BYTES = 512
const VIEW_BYTES = 256
/** The view keeps its bytes alive, so they may be no more than one read. */
const READ_BYTES = 64 * 1024

let viewed: Uint8Array | undefined
let view: DataView

/**
 * XORs `bytes[start..end)` in place with a masking key (RFC 6455 §5.3), given as its four bytes read little-endian.
 * `phase` is how far into the payload `start` is.
 */
export const applyMask = (bytes: Uint8Array, start: number, end: number, key: number, phase = 0): void => {
  key = rotate(key, phase & 3)
  let at = start
  if (end - start >= LONG_BYTES) {
    for (; ((bytes.byteOffset + at) & 7) !== 0; at++, key = rotate(key, 1)) bytes[at] ^= key
    const count = Math.floor((end - at) / 32) * 4
    maskWords(new BigInt64Array(bytes.buffer, bytes.byteOffset + at, count), key)
    at += 8 * count
  } else if (bytes.length >= VIEW_BYTES && bytes.length <= READ_BYTES) {
    // The many small frames of one read share a view.
    if (bytes !== viewed) view = new DataView((viewed = bytes).buffer, bytes.byteOffset, bytes.length)
    for (; at + 4 <= end; at += 4) view.setInt32(at, view.getInt32(at, true) ^ key, true)
  }
  for (; at + 4 <= end; at += 4) {
    bytes[at] ^= key
    bytes[at + 1] ^= key >>> 8
    bytes[at + 2] ^= key >>> 16
    bytes[at + 3] ^= key >>> 24
  }
  for (; at < end; at++, key >>>= 8) bytes[at] ^= key
}

const rotate = (key: number, bytes: number): number => (key >>> (bytes << 3)) | (key << (32 - (bytes << 3)))

const wideKey = new BigInt64Array(1)
const wideKeyBytes = new DataView(wideKey.buffer)

// Once optimised, these BigInts are plain machine words. The length is a multiple of four.
const maskWords = (words: BigInt64Array, key: number): void => {
  wideKeyBytes.setInt32(0, key, true)
  wideKeyBytes.setInt32(4, key, true)
  const wide = wideKey[0]
  for (let index = 0; index < words.length; index += 4) {
    words[index] ^= wide
    words[index + 1] ^= wide
    words[index + 2] ^= wide
    words[index + 3] ^= wide
  }
}

const keys = new Int32Array(1024)
let used = keys.length

/** RFC 6455 §10.3: a key must be unpredictable. They are drawn in bulk, because each draw is a call into OpenSSL. */
export const randomMask = (): number => {
  if (used === keys.length) {
    randomFillSync(keys)
    used = 0
  }
  return keys[used++]
}
