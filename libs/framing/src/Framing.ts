// The built-in framings, the ways to combine them, and a decoder and an encoder that need no socket.
import * as Result from "effect/Result"
import { checkLimit } from "#runtime"
import { type DecodeError, Unframeable } from "./errors.ts"
import { InputBuffer, isCleanEnd } from "./internal/codec/InputBuffer.ts"
import { scanJson } from "./internal/codec/json.ts"
import { prefixed, scanNetstring, sliceBody } from "./internal/codec/lengths.ts"
import { scanPair } from "./internal/codec/pair.ts"
import { type Parts, terminatorScans } from "./internal/codec/terminators.ts"
import type { Framing, Scan } from "./internal/codec/types.ts"

export type { Framing, Scan, Step } from "./internal/codec/types.ts"

/** The options that every framing takes. */
export interface Options {
  /** The most bytes in a frame, prefix or terminator included. Default 1 MiB. */
  readonly maxFrameBytes?: number | undefined
}

/** Makes a framing from your own `scan` and `frame` functions. */
export const make = <A>(options: Options & Pick<Framing<A>, "scan" | "frame">): Framing<A> => ({
  maxFrameBytes: checkLimit("maxFrameBytes", options.maxFrameBytes ?? 1024 * 1024, 0),
  scan: options.scan,
  frame: options.frame
})

/** Decodes frames from chunks of bytes. It needs no socket and no Effect. */
export interface Decoder<A> {
  /** Copies a chunk in. Call `next` until it returns `undefined` before pushing another, or the buffer grows without limit. */
  readonly push: (chunk: Uint8Array) => void
  /** Marks the end of the input. `next` then returns the remaining frames, and `EndOfInput` for an incomplete one. */
  readonly end: () => void
  /** Returns the next frame, or `undefined` if there is none yet. After a `fatal` error, it always returns that error. */
  readonly next: () => Result.Result<A, DecodeError> | undefined
}

/** Makes a decoder for one stream. */
export const decoder = <A>(framing: Framing<A>): Decoder<A> => {
  const input = new InputBuffer()
  return {
    push: (chunk) => input.push(chunk),
    end: () => void (input.ended = true),
    next: () => {
      const result = input.nextOfMany(framing)
      return result?._tag === "Failure" && isCleanEnd(result.failure) ? undefined : result
    }
  }
}

/** Returns the bytes to write for a value, or `Unframeable` if it cannot be encoded or its frame is too large. */
export const encode = <A>(framing: Framing<A>, value: A): Result.Result<Uint8Array, Unframeable> => {
  try {
    const frame = framing.frame(value)
    if (frame.length <= framing.maxFrameBytes) return Result.succeed(frame)
    throw new RangeError(`its frame has ${frame.length} bytes; maxFrameBytes is ${framing.maxFrameBytes}`)
  } catch (cause) {
    return Result.fail(new Unframeable({ cause }))
  }
}

/** Converts the values of a framing to another type. A frame for which `decode` throws is malformed. */
export const transform = <A, B>(
  framing: Framing<A>,
  codec: { readonly decode: (value: A) => B; readonly encode: (value: B) => A }
): Framing<B> => ({
  maxFrameBytes: framing.maxFrameBytes,
  scan: () => mapScan(framing.scan(), codec.decode),
  frame: (value) => framing.frame(codec.encode(value))
})

/** Applies `decode` to the value that a scan finds. If `decode` throws, the frame is malformed. */
const mapScan =
  <A, B>(scan: Scan<A>, decode: (value: A) => B): Scan<B> =>
  (bytes, ended) => {
    const step = scan(bytes, ended)
    if (!step || !("value" in step)) return step
    try {
      return { length: step.length, value: decode(step.value) }
    } catch (cause) {
      return { length: step.length, malformed: "its content could not be decoded", cause }
    }
  }

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

/** Turns a framing of bytes into one of UTF-8 text. */
export const text = (framing: Framing<Uint8Array>): Framing<string> =>
  transform(framing, { decode: (frame) => utf8.decode(frame), encode: (value) => Buffer.from(value) })

/** Frames of exactly `size` bytes. */
export const bytes = (size: number, options?: Options): Framing<Uint8Array> => {
  checkLimit("size", size, 0)
  const frame = (value: Uint8Array): Uint8Array => {
    if (value.length !== size) throw new RangeError(`it has ${value.length} bytes, not ${size}`)
    return value
  }
  return make({ ...options, scan: () => (input) => sliceBody(input, 0, size), frame })
}

/** One frame of everything until the input ends. It writes bytes as they are. */
export const rest = (options?: Options): Framing<Uint8Array> =>
  make<Uint8Array>({
    ...options,
    scan: () => (input, ended) => (ended ? { length: input.length, value: input } : undefined),
    frame: (value) => value
  })

/** A value of the `until` framing: UTF-8 text and the terminator that ended it. */
export interface Terminated {
  /** What came before the terminator. */
  readonly text: string
  /** The text that ended the frame. */
  readonly terminator: string
}

/** The options of `until`. */
export interface UntilOptions extends Options {
  /** Default: LF or CRLF. A pattern sees bytes as Latin-1, and ends the frame at the first byte that completes a match. */
  readonly terminator?: string | RegExp | undefined
  /** If this pattern matches before the terminator does, the frame is malformed. The terminator must be a pattern too. */
  readonly reject?: RegExp | undefined
  /** How far back patterns look. Earlier bytes stay in the frame, but are not scanned again. Default 64. */
  readonly maxMatchBytes?: number | undefined
}

/** Frames of text that end with a terminator. Each value holds the text and the terminator separately. */
export const until = (options: UntilOptions = {}): Framing<Terminated> => {
  const scan = terminatorScans(options.terminator, options.reject, options.maxMatchBytes)
  const decode = ([body, end]: Parts): Terminated => ({ text: utf8.decode(body), terminator: utf8.decode(end) })
  const frame = (value: Terminated): Uint8Array => {
    const whole = Buffer.from(value.text + value.terminator)
    const step = scan()(whole, true)
    if (step?.length === whole.length && "value" in step) return whole
    throw new RangeError("its first terminator is not at its end, so it would not be read as one frame")
  }
  return make({ ...options, scan: () => mapScan(scan(), decode), frame })
}

/** Lines of UTF-8 text, without their terminator. By default LF and CRLF are read, and LF is written. */
export const lines = (options: Options & { readonly terminator?: string | undefined } = {}): Framing<string> =>
  transform(until(options), {
    decode: (line) => line.text,
    // Text that ends in CR is written with CRLF. With LF alone, its CR would be read as part of the terminator.
    encode: (line) => ({ text: line, terminator: options.terminator ?? (line.endsWith("\r") ? "\r\n" : "\n") })
  })

/** Netstrings, which have the form `<length>:<bytes>,`. */
export const netstrings = (options?: Options): Framing<Uint8Array> =>
  make({
    ...options,
    scan: () => scanNetstring,
    frame: (value) => Buffer.concat([Buffer.from(`${value.length}:`), value, Buffer.from(",")])
  })

/** The options of `lengthPrefixed`. */
export interface PrefixOptions extends Options {
  /** The prefix's size in bits, or a BER varint, which has 7 bits in each byte, most significant first. Default 32. */
  readonly prefix?: 8 | 16 | 32 | 64 | "varint" | undefined
  /** Whether the prefix is signed. A negative length is malformed. Default false. */
  readonly signed?: boolean | undefined
  /** Whether the least significant byte comes first. Default false. */
  readonly littleEndian?: boolean | undefined
}

/** Frames that start with the length of their content. */
export const lengthPrefixed = (options: PrefixOptions = {}): Framing<Uint8Array> => {
  const { prefix = 32, signed = false, littleEndian = false } = options
  if (![8, 16, 32, 64, "varint"].includes(prefix)) {
    throw new RangeError(`prefix is ${prefix}. Give its size in bits, which is 8, 16, 32 or 64, or "varint".`)
  }
  return make({ ...options, ...prefixed(prefix, signed, littleEndian) })
}

/** JSON objects and arrays, with or without whitespace between them. `codec` replaces the global `JSON`. */
export const json = (
  options: Options & {
    readonly codec?: { readonly parse: (text: string) => unknown; readonly stringify: (value: unknown) => string }
  } = {}
): Framing<unknown> => {
  const { codec = JSON } = options
  return transform(text(make({ ...options, scan: scanJson, frame: (value) => value })), {
    decode: (source): unknown => codec.parse(source),
    encode: (value) => {
      const source = codec.stringify(value)
      if (!/^[[{]/.test(source)) throw new TypeError("it is not a JSON object or array")
      // A raw line break in JSON can only be whitespace, so removing it is safe.
      return source.replaceAll(/[\r\n]/g, "")
    }
  })
}

/** Reads a head, and a body whose framing depends on it, as one frame, so that no other read can come between them. */
export const followedBy = <A, B>(
  head: Framing<A>,
  body: (head: A) => Framing<B>,
  options?: Options
): Framing<readonly [A, B]> =>
  make<readonly [A, B]>({
    ...options,
    scan: () => scanPair(head, body),
    frame: ([first, second]) => Buffer.concat([encodeOrThrow(head, first), encodeOrThrow(body(first), second)])
  })

/** Encodes one part of a frame, and throws if it cannot be encoded or is too large. */
const encodeOrThrow = <A>(framing: Framing<A>, value: A): Uint8Array =>
  Result.getOrThrowWith(encode(framing, value), (error) => error.cause)
