// Reads the body of a request as text, within the route's limit on its size.
import { isUtf8 } from "node:buffer"
import type { IncomingMessage } from "node:http"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Refusal } from "../../accept/Refusal.ts"
import * as refusals from "./refusals.ts"

/** Chunks are joined once there are this many, because a client could otherwise send a million chunks of one byte. */
const MAX_CHUNKS = 256

/**
 * It never ends if the client leaves, so the caller must interrupt it then. `reserve` is told how much has arrived, and
 * returns whether there is memory for that.
 */
export const readBody = (
  message: IncomingMessage,
  maxBytes: number,
  reserve: (bytes: number) => boolean
): Effect.Effect<string, Refusal> =>
  Effect.callback((resume) => {
    const blocks: Array<Buffer> = []
    let chunks: Array<Buffer> = []
    let size = 0
    const stop = (): void => void message.off("data", onData).off("end", onEnd)
    const onData = (chunk: Buffer): void => {
      size += chunk.length
      if (size > maxBytes || !reserve(size)) {
        stop()
        return resume(Exit.fail(size > maxBytes ? refusals.largeBody(maxBytes) : refusals.noMemoryForBody()))
      }
      if (chunks.push(chunk) < MAX_CHUNKS) return
      blocks.push(Buffer.concat(chunks))
      chunks = []
    }
    const onEnd = (): void => {
      stop()
      resume(decode(chunks[0]?.length === size ? chunks[0] : Buffer.concat([...blocks, ...chunks])))
    }
    message.on("data", onData).on("end", onEnd).resume()
    return Effect.sync(stop)
  })

/** Takes a body that middleware has read already, and left as bytes, as text or as parsed JSON. */
export const takeBody = (body: unknown, maxBytes: number): Exit.Exit<string, Refusal> => {
  if (body === undefined) return Exit.fail(refusals.lostBody())
  const bytes = body instanceof Uint8Array ? body : Buffer.from(typeof body === "string" ? body : JSON.stringify(body))
  if (bytes.length > maxBytes) return Exit.fail(refusals.largeBody(maxBytes))
  return decode(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
}

const decode = (bytes: Buffer): Exit.Exit<string, Refusal> => {
  // JSON in UTF-16 or UTF-32 has a zero among its first two bytes, and may be valid UTF-8 otherwise.
  if (!isUtf8(bytes) || bytes[0] === 0 || bytes[1] === 0) return Exit.fail(refusals.notUtf8())
  // RFC 8259 §8.1 lets a parser ignore a byte-order mark, which some Windows programs write.
  const hasMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf
  return Exit.succeed(bytes.toString("utf8", hasMark ? 3 : 0))
}
