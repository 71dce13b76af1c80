// Finds the boundaries of JSON objects and arrays in a stream that has no delimiter between them.
import type { Scan } from "./types.ts"

const isSpace = (byte: number | undefined): boolean => byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09
/** Whether the byte is "{" or "[". */
const isOpening = (byte: number | undefined): boolean => byte === 0x7b || byte === 0x5b

/** Finds where an object or array ends by counting the brackets outside strings. A parser checks the content later. */
export const scanJson = (): Scan<Uint8Array> => {
  let at = 0
  let depth = 0
  let quoted = false
  return (bytes, ended) => {
    if (bytes.length === 0) return undefined
    if (isSpace(bytes[0])) {
      while (isSpace(bytes[at])) at++
      return { length: at }
    }
    if (!isOpening(bytes[0])) {
      while (at < bytes.length && !isOpening(bytes[at]) && !isSpace(bytes[at])) at++
      return at < bytes.length || ended ? { length: at, malformed: "it is not a JSON object or array" } : undefined
    }
    while (at < bytes.length) {
      const byte = bytes[at++]
      // 0x22 is a quote, 0x5c a backslash, 0x7d "}" and 0x5d "]".
      if (byte === 0x22) quoted = !quoted
      else if (quoted) at += byte === 0x5c ? 1 : 0
      else if (isOpening(byte)) depth++
      else if ((byte === 0x7d || byte === 0x5d) && --depth === 0) return { length: at, value: bytes.subarray(0, at) }
    }
    return undefined
  }
}
