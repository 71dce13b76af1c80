// Compression of outgoing messages with permessage-deflate (RFC 7692).
import { constants, deflateRawSync, type ZlibOptions } from "node:zlib"
import { checkLimit } from "#runtime"
import type { Compression, CompressionOptions } from "../../Compression.ts"
import { SlidingWindow } from "./SlidingWindow.ts"

const strategies = {
  default: constants.Z_DEFAULT_STRATEGY,
  filtered: constants.Z_FILTERED,
  huffmanOnly: constants.Z_HUFFMAN_ONLY,
  rle: constants.Z_RLE,
  fixed: constants.Z_FIXED
}

const checkRange = (name: string, value: number | undefined, least: number, most: number): void => {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= most)) return
  throw new RangeError(`compression.${name} is ${value}. Give a whole number from ${least} to ${most}.`)
}

/** Throws on an invalid setting. zlib would otherwise reject it only when the first large message is sent. */
export const checkCompression = (options: CompressionOptions, leastWindowBits = 9): void => {
  checkRange("serverMaxWindowBits", options.serverMaxWindowBits, leastWindowBits, 15)
  checkRange("clientMaxWindowBits", options.clientMaxWindowBits, leastWindowBits, 15)
  checkRange("level", options.level, -1, 9)
  checkRange("memLevel", options.memLevel, 1, 9)
  checkLimit("compression.thresholdBytes", options.thresholdBytes ?? 0, 0)
  if (!Object.hasOwn(strategies, options.strategy ?? "default")) {
    throw new RangeError(
      `compression.strategy is ${options.strategy}. Use one of: ${Object.keys(strategies).join(", ")}.`
    )
  }
}

/** Compresses what one side sends (RFC 7692 §7.2.1), a frame at a time. */
export class Deflater {
  /** Identifies the zlib settings. Deflaters of the same kind produce the same bytes when they use no history. */
  readonly kind: number
  private readonly compression: Compression
  private readonly windowBits: number
  readonly window: SlidingWindow

  constructor(role: "client" | "server", compression: Compression) {
    checkCompression(compression, 8)
    const isServer = role === "server"
    const { level = -1, memLevel = 8, strategy = "default" } = compression
    this.compression = compression
    // zlib does not support an 8-bit window. With 9 bits it looks back at most 250 bytes, which a peer with 8 can read.
    this.windowBits = Math.max(9, isServer ? compression.serverMaxWindowBits : compression.clientMaxWindowBits)
    const keepsContext = !(isServer ? compression.serverNoContextTakeover : compression.clientNoContextTakeover)
    this.window = new SlidingWindow(this.windowBits, keepsContext)
    this.kind = (this.windowBits << 12) | ((level + 1) << 8) | (memLevel << 4) | strategies[strategy]
  }

  /** Whether the settings call for compressing this message. */
  wants(message: string | Uint8Array): boolean {
    const { thresholdBytes = 1410, binary = false } = this.compression
    if (typeof message !== "string" && !binary) return false
    if (thresholdBytes === 0 || message.length > thresholdBytes) return true
    return 3 * message.length > thresholdBytes && Buffer.byteLength(message) > thresholdBytes
  }

  /** Compresses one frame's payload synchronously. `fin` says whether the frame ends its message. */
  deflate(bytes: Uint8Array, fin: boolean): Buffer {
    return this.commit(bytes, deflateRawSync(bytes, this.options(true)), fin)
  }

  /**
   * Returns zlib's options, for a caller that runs zlib itself. Output made without history can be sent at any time on
   * any connection of this `kind`, so a broadcast is compressed only once.
   */
  options(withHistory: boolean): ZlibOptions {
    const { level = -1, memLevel = 8, strategy = "default" } = this.compression
    const tuning = { windowBits: this.windowBits, level, memLevel, strategy: strategies[strategy] }
    return { ...tuning, finishFlush: constants.Z_SYNC_FLUSH, ...(withHistory && this.window.option) }
  }

  /** Records that `bytes` are sent as `deflated`, and returns the frame's payload. */
  commit(bytes: Uint8Array, deflated: Buffer, fin: boolean): Buffer {
    this.window.add(bytes, fin)
    return fin ? withoutTail(deflated) : deflated
  }
}

/** Removes the 00 00 ff ff that ends zlib's output. The last frame of a message omits it (RFC 7692 §7.2.1). */
export const withoutTail = (deflated: Buffer): Buffer => deflated.subarray(0, deflated.length - 4)
