// The definition of a framing. `Framing` re-exports these types. They are here so that its implementation can import them.

/** How to decode values from a byte stream and encode them into one. It has no state, so many streams can share it. */
export interface Framing<A> {
  /** The most bytes in a frame, prefix or terminator included. */
  readonly maxFrameBytes: number
  /** Returns a new scan, which decodes one frame. */
  readonly scan: () => Scan<A>
  /** Encodes a value, or throws if it cannot. `Framing.encode` turns that into an error, and also checks the size. */
  readonly frame: (value: A) => Uint8Array
}

/**
 * Looks for the end of one frame. It is called with all the bytes from the start of the frame, and again whenever more
 * arrive. It returns `undefined` if it needs more. `ended` is true if no more will come.
 */
export type Scan<A> = (bytes: Buffer, ended: boolean) => Step<A> | undefined

/**
 * What a scan found in the first `length` bytes: a value, a malformed frame or, with neither, padding to skip. A `length`
 * greater than the bytes available asks for more, and fails at once if it exceeds `maxFrameBytes`.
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
      /** Why those bytes are not a valid frame. */
      readonly malformed: string
      readonly cause?: unknown
    }
  | {
      /** How many bytes it takes from the input. */
      readonly length: number
    }
