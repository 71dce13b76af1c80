// Masking of frame payloads (RFC 6455 §5.3). It touches every byte that a client sends, so it has a path for each size.
import { randomFillSync } from "node:crypto"

// The smallest payload that is masked in 64-bit words, and the smallest buffer that gets a DataView. Below these sizes,
// creating the view costs more than it saves.
const LONG_BYTES = 512
const VIEW_BYTES = 256
/** The cached view keeps its buffer in memory, so it is used only for buffers up to the size of one socket read. */
const READ_BYTES = 64 * 1024

// The buffer that was last given a DataView, and that view.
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
    // One socket read often holds many small frames, and they share one view.
    if (bytes !== viewed) view = new DataView((viewed = bytes).buffer, bytes.byteOffset, bytes.length)
    // A local constant spares each step of the loop a load and a check of the module's variable.
    const words = view
    for (; at + 4 <= end; at += 4) words.setInt32(at, words.getInt32(at, true) ^ key, true)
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

// Masks a multiple of four words. V8 compiles these BigInt operations to plain machine words, without allocating.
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

/**
 * Returns an unpredictable masking key (RFC 6455 §10.3). Keys are generated in bulk, because each call to OpenSSL is
 * slow.
 */
export const randomMask = (): number => {
  if (used === keys.length) {
    randomFillSync(keys)
    used = 0
  }
  return keys[used++]
}
