// Scans frames that end with a terminator: a line ending, a fixed string or a pattern. Each scan remembers how far it has
// looked, so that a frame which arrives in many chunks takes linear time.
import { checkLimit } from "#runtime"
import type { Scan, Step } from "./types.ts"

/** A frame, split into its content and its terminator. */
export type Parts = readonly [body: Buffer, terminator: Buffer]

const split = (bytes: Buffer, start: number, length: number): Step<Parts> => ({
  length,
  value: [bytes.subarray(0, start), bytes.subarray(start, length)]
})

/** Scans up to a fixed terminator or, if none is given, up to LF or CRLF. */
const scanToBytes = (terminator: Buffer | undefined): Scan<Parts> => {
  const width = terminator?.length ?? 1
  let from = 0
  return (bytes) => {
    const at = bytes.indexOf(terminator ?? 0x0a, from)
    if (at >= 0) return split(bytes, !terminator && bytes[at - 1] === 0x0d ? at - 1 : at, at + width)
    from = Math.max(0, bytes.length - width + 1)
    return undefined
  }
}

/**
 * Scans up to the first match of `accept`. The patterns are tried after every byte, so that the result does not depend on
 * how the input was split into chunks. They must have the global flag, because the scan sets `lastIndex`.
 */
const scanToPattern = (accept: RegExp, reject: RegExp | undefined, maxMatchBytes: number): Scan<Parts> => {
  let end = 0
  return (bytes) => {
    while (end < bytes.length) {
      end++
      // The window has one extra byte in front, which the search skips, so that `^` matches only at the start of the frame.
      const offset = Math.max(0, end - maxMatchBytes - 1)
      const window = bytes.toString("latin1", offset, end)
      const first = end > maxMatchBytes ? 1 : 0
      accept.lastIndex = first
      const match = accept.exec(window)
      if (match) return split(bytes, offset + match.index, end)
      if (!reject) continue
      reject.lastIndex = first
      if (reject.test(window)) return { length: end, malformed: "it matches the reject pattern" }
    }
    return undefined
  }
}

const toGlobal = (pattern: RegExp): RegExp => new RegExp(pattern, `${pattern.flags.replaceAll(/[gy]/g, "")}g`)

/** Checks the options of `Framing.until`, and returns the function that starts a scan for each frame. */
export const terminatorScans = (
  terminator?: string | RegExp,
  reject?: RegExp,
  maxMatchBytes = 64
): (() => Scan<Parts>) => {
  if (terminator instanceof RegExp) {
    const [accepting, rejecting] = [toGlobal(terminator), reject && toGlobal(reject)]
    checkLimit("maxMatchBytes", maxMatchBytes)
    return () => scanToPattern(accepting, rejecting, maxMatchBytes)
  }
  if (terminator === "") throw new RangeError("The terminator is empty. Give at least one character.")
  if (reject) throw new RangeError("reject needs a pattern as the terminator.")
  const fixed = terminator === undefined ? undefined : Buffer.from(terminator)
  return () => scanToBytes(fixed)
}
