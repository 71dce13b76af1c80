// Scans a frame of two parts, a head and a body, for `Framing.followedBy`.
import type { Framing, Scan } from "./types.ts"

/** The step for a part that exceeds its own `maxFrameBytes`. It lets the error name that limit, not the whole frame's. */
export class PartTooLarge {
  readonly length = Infinity
  readonly limit: number
  constructor(limit: number) {
    this.limit = limit
  }
}

/** Scans the part that begins at `start`, skipping any padding. The step's length counts from the start of the whole frame. */
const scanPart = <A>(framing: Framing<A>, start: number): Scan<A> => {
  const limit = framing.maxFrameBytes
  let scan = framing.scan()
  return (bytes, ended) => {
    while (true) {
      const isOverLimit = bytes.length - start > limit
      const step = scan(bytes.subarray(start, start + limit), ended && !isOverLimit)
      if (step ? step.length > limit : isOverLimit) return new PartTooLarge(limit)
      if (!step || step instanceof PartTooLarge) return step
      const length = start + step.length
      if ("value" in step || "malformed" in step || length > bytes.length || length === start)
        return { ...step, length }
      start = length
      scan = framing.scan()
    }
  }
}

/** Scans a head, and then a body in the framing that `body` returns for that head. */
export const scanPair = <A, B>(head: Framing<A>, body: (head: A) => Framing<B>): Scan<readonly [A, B]> => {
  const scanHead = scanPart(head, 0)
  let found: { readonly value: A; readonly scanBody: Scan<B> } | undefined
  return (bytes, ended) => {
    if (!found) {
      const step = scanHead(bytes, ended)
      if (!step || !("value" in step)) return step
      try {
        found = { value: step.value, scanBody: scanPart(body(step.value), step.length) }
      } catch (cause) {
        return { length: step.length, malformed: "its head describes no body", cause }
      }
    }
    const step = found.scanBody(bytes, ended)
    return step && "value" in step ? { length: step.length, value: [found.value, step.value] } : step
  }
}
