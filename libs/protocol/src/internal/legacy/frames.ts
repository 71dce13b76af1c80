// The framing of the hixie drafts. A message is 0x00, UTF-8 text and 0xFF. In hixie-76, 0xFF 0x00 closes the
// connection.

/** What a decoder found. Text is not yet validated as UTF-8. No event follows `Close` or `Fault`. */
export type Event =
  | {
      readonly _tag: "Text"
      /** A piece of a text message, in UTF-8. */
      readonly bytes: Uint8Array
      /** Whether it ends its message. */
      readonly fin: boolean
    }
  | { readonly _tag: "Close" }
  | {
      readonly _tag: "Fault"
      /** The rule that the peer broke. */
      readonly detail: string
    }

/** Reads hixie frames from bytes split at any point. It buffers nothing: text events are views of its input. */
export interface Decoder {
  /** Returns the events in these bytes. */
  readonly receive: (bytes: Uint8Array) => Array<Event>
}

/** Encodes a text message as a hixie frame. For `null`, returns the close frame of hixie-76. */
export const encode = (text: string | null): Uint8Array =>
  text === null ? Uint8Array.of(0xff, 0) : Buffer.concat([Uint8Array.of(0), Buffer.from(text), Uint8Array.of(0xff)])

/** Creates a decoder for one connection. A frame type that the drafts do not define is a fault, and is not skipped. */
export const makeDecoder = (draft: "hixie-75" | "hixie-76"): Decoder => {
  let state: "between" | "text" | "close" | "done" = "between"
  const receive = (bytes: Uint8Array): Array<Event> => {
    const events: Array<Event> = []
    for (let at = 0; at < bytes.length && state !== "done";) {
      if (state === "text") {
        const mark = bytes.indexOf(0xff, at)
        const end = mark < 0 ? bytes.length : mark
        events.push({ _tag: "Text", bytes: bytes.subarray(at, end), fin: mark >= 0 })
        if (mark >= 0) state = "between"
        at = end + 1
        continue
      }
      const byte = bytes[at++]
      if (state === "between" && byte === 0) state = "text"
      else if (state === "between" && byte === 0xff && draft === "hixie-76") state = "close"
      else {
        const detail = `The peer sent a ${draft} frame that is not text. It must send 0x00, UTF-8, then 0xFF.`
        events.push(byte === 0 ? { _tag: "Close" } : { _tag: "Fault", detail })
        state = "done"
      }
    }
    return events
  }
  return { receive }
}
