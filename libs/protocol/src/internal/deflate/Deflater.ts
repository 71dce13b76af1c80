import { constants, deflateRawSync, type ZlibOptions } from "node:zlib"
import type { Compression, CompressionOptions } from "../../Compression.ts"
import { checkLimit } from "../frames/rules.ts"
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

/** Throws for a setting that zlib would refuse only later, at the first large message. */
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
  /** Equal for deflaters that make the same bytes of a message when they have no history. */
  readonly kind: number
  private readonly compression: Compression
  private readonly windowBits: number
  private readonly keepsContext: boolean
  private readonly window: SlidingWindow

  constructor(role: "client" | "server", compression: Compression) {
    checkCompression(compression, 8)
    const isServer = role === "server"
    const { level = -1, memLevel = 8, strategy = "default" } = compression
    this.compression = compression
    // zlib has no window of 8 bits, but with 9 it looks back only 250 bytes, which fits one.
    this.windowBits = Math.max(9, isServer ? compression.serverMaxWindowBits : compression.clientMaxWindowBits)
    this.keepsContext = !(isServer ? compression.serverNoContextTakeover : compression.clientNoContextTakeover)
    this.window = new SlidingWindow(this.windowBits)
    this.kind = (this.windowBits << 12) | ((level + 1) << 8) | (memLevel << 4) | strategies[strategy]
  }

  /** Whether the settings call for compressing this message. */
  wants(message: string | Uint8Array): boolean {
    const { thresholdBytes = 1410, binary = false } = this.compression
    if (typeof message !== "string" && !binary) return false
    if (thresholdBytes === 0 || message.length > thresholdBytes) return true
    return 3 * message.length > thresholdBytes && Buffer.byteLength(message) > thresholdBytes
  }

  deflate(bytes: Uint8Array, fin: boolean): Buffer {
    return this.commit(bytes, deflateRawSync(bytes, this.options(true)), fin)
  }

  /** For a caller that runs zlib itself. Without history, the result suits any peer of this `kind` at any time. */
  options(withHistory: boolean): ZlibOptions {
    const { level = -1, memLevel = 8, strategy = "default" } = this.compression
    const tuning = { windowBits: this.windowBits, level, memLevel, strategy: strategies[strategy] }
    return { ...tuning, finishFlush: constants.Z_SYNC_FLUSH, ...(withHistory && this.window.option) }
  }

  /** Notes that `bytes` went out as `deflated`, and gives the frame's payload. */
  commit(bytes: Uint8Array, deflated: Buffer, fin: boolean): Buffer {
    if (fin && !this.keepsContext) this.window.clear()
    else this.window.add(bytes)
    return fin ? withoutTail(deflated) : deflated
  }

  /** Notes that a message compressed elsewhere went out, so our history is no longer the end of the peer's. */
  forget(): void {
    this.window.clear()
  }
}

/** A flush ends in 00 00 ff ff, which the last frame leaves out. */
export const withoutTail = (deflated: Buffer): Buffer => deflated.subarray(0, deflated.length - 4)
