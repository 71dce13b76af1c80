import * as Result from "effect/Result"
import { checkLimit } from "#runtime"
import { type DecodeError, Unframeable } from "./errors.ts"
import { Input, isCleanEnd } from "./internal/Input.ts"
import { fixedPrefix, varintPrefix } from "./internal/prefixes.ts"
import * as scans from "./internal/scans.ts"

/** How values are cut from a byte stream and written to one. It holds no state, so any number of streams can share it. */
export interface Framing<A> {
  /** The most bytes in a frame, prefix or terminator included. */
  readonly maxFrameBytes: number
  /** Starts on one frame. */
  readonly scan: () => Scan<A>
  /** The frame of a value. Throws if there is none: `encode` turns that into an error, and checks the cap. */
  readonly frame: (value: A) => Uint8Array
}

/** Called with the bytes from the start of a frame, again whenever there are more. `undefined` asks for more. */
export type Scan<A> = (bytes: Buffer, ended: boolean) => Step<A> | undefined

/**
 * What the first `length` bytes are: a value, malformed, or (with neither) padding to skip. A length beyond the bytes
 * at hand asks for more, and fails at once if it passes the cap.
 */
export type Step<A> =
  | {
      /** How many bytes it takes from the input. */
      readonly length: number
      /** What those bytes mean. */
      readonly value: A
    }
  | {
      /** How many bytes it takes from the input. */
      readonly length: number
      /** Why those bytes are no frame. */
      readonly malformed: string
      readonly cause?: unknown
    }
  | {
      /** How many bytes it takes from the input. */
      readonly length: number
    }

/** What every framing takes. */
export interface Options {
  /** The most bytes in a frame, prefix or terminator included. Default 1 MiB. */
  readonly maxFrameBytes?: number | undefined
}

/** A framing of your own. */
export const make = <A>(options: Options & Pick<Framing<A>, "scan" | "frame">): Framing<A> => ({
  maxFrameBytes: checkLimit("maxFrameBytes", options.maxFrameBytes ?? 1024 * 1024, 0),
  scan: options.scan,
  frame: options.frame
})

/** Cuts frames from chunks, with no socket and no Effect. */
export interface Decoder<A> {
  /** Copies a chunk in. Call `next` until it gives `undefined` before pushing another, or the cap bounds nothing. */
  readonly push: (chunk: Uint8Array) => void
  /** Says that no more will come. `next` gives the remaining frames, and `EndOfInput` for one that was cut short. */
  readonly end: () => void
  /** The next frame, or `undefined` if there is none yet. A `fatal` error is repeated for good. */
  readonly next: () => Result.Result<A, DecodeError> | undefined
}

/** A decoder for one stream. */
export const decoder = <A>(framing: Framing<A>): Decoder<A> => {
  const input = new Input()
  return {
    push: (chunk) => input.push(chunk),
    end: () => void (input.ended = true),
    next: () => {
      const result = input.nextOfMany(framing)
      return result?._tag === "Failure" && isCleanEnd(result.failure) ? undefined : result
    }
  }
}

/** The bytes to write for a value. */
export const encode = <A>(framing: Framing<A>, value: A): Result.Result<Uint8Array, Unframeable> => {
  try {
    const frame = framing.frame(value)
    if (frame.length <= framing.maxFrameBytes) return Result.succeed(frame)
    throw new RangeError(`its frame has ${frame.length} bytes; maxFrameBytes is ${framing.maxFrameBytes}`)
  } catch (cause) {
    return Result.fail(new Unframeable({ cause }))
  }
}

/** Puts a serialiser on a framing. A frame for which `decode` throws is malformed. */
export const transform = <A, B>(
  framing: Framing<A>,
  codec: { readonly decode: (value: A) => B; readonly encode: (value: B) => A }
): Framing<B> => ({
  maxFrameBytes: framing.maxFrameBytes,
  scan: () => decoding(framing.scan(), codec.decode),
  frame: (value) => framing.frame(codec.encode(value))
})

const decoding =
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

/** UTF-8 text in a framing of bytes. */
export const text = (framing: Framing<Uint8Array>): Framing<string> =>
  transform(framing, { decode: (frame) => utf8.decode(frame), encode: (value) => Buffer.from(value) })

/** Exactly `size` bytes. */
export const bytes = (size: number, options?: Options): Framing<Uint8Array> => {
  const scan = scans.exactly(checkLimit("size", size, 0))
  const frame = (value: Uint8Array): Uint8Array => {
    if (value.length !== size) throw new RangeError(`it has ${value.length} bytes, not ${size}`)
    return value
  }
  return make({ ...options, scan: () => scan, frame })
}

/** Everything until the input ends. It writes bytes as they are. */
export const rest = (options?: Options): Framing<Uint8Array> =>
  make<Uint8Array>({
    ...options,
    scan: () => (input, ended) => (ended ? { length: input.length, value: input } : undefined),
    frame: (value) => value
  })

/** UTF-8 text, and what ended it. */
export interface Terminated {
  /** What came before the terminator. */
  readonly text: string
  /** The text that ended the frame. */
  readonly terminator: string
}

/** What `until` takes. */
export interface UntilOptions extends Options {
  /** Default: LF or CRLF. A pattern sees bytes as Latin-1, and ends the frame at the first byte that completes a match. */
  readonly terminator?: string | RegExp | undefined
  /** With a pattern as terminator: the frame is malformed if this one matches sooner. */
  readonly reject?: RegExp | undefined
  /** How far back patterns look. Earlier bytes stay in the frame, but are not scanned again. Default 64. */
  readonly maxMatchBytes?: number | undefined
}

/** Text up to a terminator, and the terminator apart from it. */
export const until = (options: UntilOptions = {}): Framing<Terminated> => {
  const scan = scans.upTo(options)
  const decode = ([body, end]: scans.Parts): Terminated => ({ text: utf8.decode(body), terminator: utf8.decode(end) })
  const frame = (value: Terminated): Uint8Array => {
    const whole = Buffer.from(value.text + value.terminator)
    const step = scan()(whole, true)
    if (step?.length === whole.length && "value" in step) return whole
    throw new RangeError("its first terminator is not at its end, so it would not be read as one frame")
  }
  return make({ ...options, scan: () => decoding(scan(), decode), frame })
}

/** Lines of UTF-8 text, without their terminator. By default LF and CRLF are read, and LF is written. */
export const lines = (options: Options & { readonly terminator?: string | undefined } = {}): Framing<string> =>
  transform(until(options), {
    decode: (line) => line.text,
    // A last CR of the text would otherwise be read as half of a CRLF.
    encode: (line) => ({ text: line, terminator: options.terminator ?? (line.endsWith("\r") ? "\r\n" : "\n") })
  })

/** `<length>:<bytes>,` */
export const netstrings = (options?: Options): Framing<Uint8Array> =>
  make({
    ...options,
    scan: () => scans.netstring,
    frame: (value) => Buffer.concat([Buffer.from(`${value.length}:`), value, Buffer.from(",")])
  })

/** What `lengthPrefixed` takes. */
export interface PrefixOptions extends Options {
  /** Its bits, or a BER varint: 7 bits a byte, most significant first. Default 32. */
  readonly prefix?: 8 | 16 | 32 | 64 | "varint" | undefined
  /** A negative length is malformed. Default false. */
  readonly signed?: boolean | undefined
  /** Default false. */
  readonly littleEndian?: boolean | undefined
}

/** Bytes behind their length. */
export const lengthPrefixed = (options: PrefixOptions = {}): Framing<Uint8Array> => {
  const { prefix = 32, signed = false, littleEndian = false } = options
  if (![8, 16, 32, 64, "varint"].includes(prefix)) {
    throw new RangeError(`prefix is ${prefix}. Give its size in bits, which is 8, 16, 32 or 64, or "varint".`)
  }
  const scan = prefix === "varint" ? scans.varint : scans.prefixed(prefix / 8, signed, littleEndian)
  const head = (size: number): Uint8Array =>
    prefix === "varint" ? varintPrefix(size) : fixedPrefix(size, prefix / 8, signed, littleEndian)
  return make({ ...options, scan: () => scan, frame: (value) => Buffer.concat([head(value.length), value]) })
}

/** JSON objects and arrays, with or without whitespace between them. `codec` stands in for the global `JSON`. */
export const json = (
  options: Options & {
    readonly codec?: { readonly parse: (text: string) => unknown; readonly stringify: (value: unknown) => string }
  } = {}
): Framing<unknown> => {
  const { codec = JSON } = options
  return transform(text(make({ ...options, scan: scans.bracketed, frame: (value) => value })), {
    decode: (source): unknown => codec.parse(source),
    encode: (value) => {
      const source = codec.stringify(value)
      if (!/^[[{]/.test(source)) throw new TypeError("it is not a JSON object or array")
      // JSON holds a raw line break only as whitespace.
      return source.replaceAll(/[\r\n]/g, "")
    }
  })
}

/** A head, and a body whose framing depends on it, as one frame: no other read can come between them. */
export const followedBy = <A, B>(
  head: Framing<A>,
  body: (head: A) => Framing<B>,
  options?: Options
): Framing<readonly [A, B]> =>
  make<readonly [A, B]>({
    ...options,
    scan: () => scans.pair(head, body),
    frame: ([first, second]) => Buffer.concat([frameOf(head, first), frameOf(body(first), second)])
  })

const frameOf = <A>(framing: Framing<A>, value: A): Uint8Array =>
  Result.getOrThrowWith(encode(framing, value), (error) => error.cause)
