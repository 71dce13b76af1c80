// Each function here makes the scan of one frame. A scan remembers how far it has looked, to stay linear.
import { checkLimit } from "#runtime"
import type { Framing, Scan, Step, UntilOptions } from "../Framing.ts"

/** The `size` bytes after `start`, which `trailer` more bytes follow. */
const block = (bytes: Buffer, start: number, size: number, trailer = 0): Step<Uint8Array> => {
  const length = start + size + trailer
  return bytes.length < length ? { length } : { length, value: bytes.subarray(start, start + size) }
}

export const exactly =
  (size: number): Scan<Uint8Array> =>
  (bytes) =>
    block(bytes, 0, size)

export const netstring: Scan<Uint8Array> = (bytes) => {
  let size = 0
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at]!
    if (byte === 0x3a && at > 0) {
      const step = block(bytes, at + 1, size, 1)
      if (!("value" in step) || bytes[step.length - 1] === 0x2c) return step
      return { length: step.length, malformed: "a netstring lacks its comma" }
    }
    if (byte < 0x30 || byte > 0x39) return { length: at + 1, malformed: "a netstring's length is not a number" }
    if (at > 0 && size === 0) return { length: at + 1, malformed: "a netstring's length has a leading zero" }
    size = size * 10 + byte - 0x30
    if (size > Number.MAX_SAFE_INTEGER) return { length: size }
  }
  return undefined
}

export const varint: Scan<Uint8Array> = (bytes) => {
  let size = 0
  for (let at = 0; at < bytes.length; at++) {
    size = size * 128 + (bytes[at]! & 0x7f)
    if (bytes[at]! < 0x80) return block(bytes, at + 1, size)
    if (at === 9) return { length: at + 1, malformed: "a varint is longer than 10 bytes" }
  }
  return undefined
}

export const prefixed =
  (width: number, signed: boolean, littleEndian: boolean): Scan<Uint8Array> =>
  (bytes) => {
    if (bytes.length < width) return undefined
    if (signed && bytes[littleEndian ? width - 1 : 0]! >= 0x80) {
      return { length: width, malformed: "a length prefix is negative" }
    }
    let size = 0
    for (let at = 0; at < width; at++) size = size * 256 + bytes[littleEndian ? width - 1 - at : at]!
    return block(bytes, width, size)
  }

/** A frame's bytes, and its terminator's. */
export type Parts = readonly [body: Buffer, terminator: Buffer]

const parts = (bytes: Buffer, start: number, length: number): Step<Parts> => ({
  length,
  value: [bytes.subarray(0, start), bytes.subarray(start, length)]
})

/** Without a terminator: LF or CRLF. */
const terminated = (terminator: Buffer | undefined): Scan<Parts> => {
  const width = terminator?.length ?? 1
  let from = 0
  return (bytes) => {
    const at = bytes.indexOf(terminator ?? 0x0a, from)
    if (at >= 0) return parts(bytes, !terminator && bytes[at - 1] === 0x0d ? at - 1 : at, at + width)
    from = Math.max(0, bytes.length - width + 1)
    return undefined
  }
}

/** Tries the patterns, which are global, after each byte: what they match must not depend on what has arrived since. */
const matched = (accept: RegExp, reject: RegExp | undefined, maxMatchBytes: number): Scan<Parts> => {
  let end = 0
  return (bytes) => {
    while (end < bytes.length) {
      end++
      // One byte more than the window, so that `^` matches only where the frame starts.
      const offset = Math.max(0, end - maxMatchBytes - 1)
      const window = bytes.toString("latin1", offset, end)
      const first = end > maxMatchBytes ? 1 : 0
      accept.lastIndex = first
      const match = accept.exec(window)
      if (match) return parts(bytes, offset + match.index, end)
      if (!reject) continue
      reject.lastIndex = first
      if (reject.test(window)) return { length: end, malformed: "it matches the reject pattern" }
    }
    return undefined
  }
}

const global = (pattern: RegExp): RegExp => new RegExp(pattern, `${pattern.flags.replaceAll(/[gy]/g, "")}g`)

export const upTo = ({ terminator, reject, maxMatchBytes = 64 }: UntilOptions): (() => Scan<Parts>) => {
  if (terminator instanceof RegExp) {
    const [accepting, rejecting] = [global(terminator), reject && global(reject)]
    checkLimit("maxMatchBytes", maxMatchBytes)
    return () => matched(accepting, rejecting, maxMatchBytes)
  }
  if (terminator === "") throw new RangeError("The terminator is empty. Give at least one character.")
  if (reject) throw new RangeError("reject needs a pattern as the terminator.")
  const mark = terminator === undefined ? undefined : Buffer.from(terminator)
  return () => terminated(mark)
}

/** The step of a part that passed its own cap, which is then the one to report. */
export class PartTooLarge {
  readonly length = Infinity
  readonly limit: number
  constructor(limit: number) {
    this.limit = limit
  }
}

/** One part of a frame, under its own cap, with the padding before it counted in. */
const part = <A>(framing: Framing<A>, start: number): Scan<A> => {
  const limit = framing.maxFrameBytes
  let scan = framing.scan()
  return (bytes, ended) => {
    while (true) {
      const over = bytes.length - start > limit
      const step = scan(bytes.subarray(start, start + limit), ended && !over)
      if (step ? step.length > limit : over) return new PartTooLarge(limit)
      if (!step || step instanceof PartTooLarge) return step
      const length = start + step.length
      if ("value" in step || "malformed" in step || length > bytes.length || length === start)
        return { ...step, length }
      start = length
      scan = framing.scan()
    }
  }
}

export const pair = <A, B>(head: Framing<A>, body: (head: A) => Framing<B>): Scan<readonly [A, B]> => {
  const scanHead = part(head, 0)
  let found: { readonly value: A; readonly scanBody: Scan<B> } | undefined
  return (bytes, ended) => {
    if (!found) {
      const step = scanHead(bytes, ended)
      if (!step || !("value" in step)) return step
      try {
        found = { value: step.value, scanBody: part(body(step.value), step.length) }
      } catch (cause) {
        return { length: step.length, malformed: "its head describes no body", cause }
      }
    }
    const step = found.scanBody(bytes, ended)
    return step && "value" in step ? { length: step.length, value: [found.value, step.value] } : step
  }
}

const isSpace = (byte: number | undefined): boolean => byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09
const opens = (byte: number | undefined): boolean => byte === 0x7b || byte === 0x5b

/** Finds where an object or array ends by counting brackets, and leaves the rest to a parser. */
export const bracketed = (): Scan<Uint8Array> => {
  let at = 0
  let depth = 0
  let quoted = false
  return (bytes, ended) => {
    if (bytes.length === 0) return undefined
    if (isSpace(bytes[0])) {
      while (isSpace(bytes[at])) at++
      return { length: at }
    }
    if (!opens(bytes[0])) {
      while (at < bytes.length && !opens(bytes[at]) && !isSpace(bytes[at])) at++
      return at < bytes.length || ended ? { length: at, malformed: "it is not a JSON object or array" } : undefined
    }
    while (at < bytes.length) {
      const byte = bytes[at++]
      if (byte === 0x22) quoted = !quoted
      else if (quoted) at += byte === 0x5c ? 1 : 0
      else if (opens(byte)) depth++
      else if ((byte === 0x7d || byte === 0x5d) && --depth === 0) return block(bytes, 0, at)
    }
    return undefined
  }
}
