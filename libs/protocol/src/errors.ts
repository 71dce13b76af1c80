// The errors that a peer can cause on an open connection.
import * as Schema from "effect/Schema"

/** Text, or the reason in a close frame, is not UTF-8. `offset` counts from the start of that text to the first bad byte. */
export class InvalidUtf8 extends Schema.TaggedError<InvalidUtf8>()("InvalidUtf8", {
  /** Which text it was. */
  where: Schema.Literals(["text", "close reason"]),
  offset: Schema.Number
}) {
  /** The close code that answers it. */
  readonly closeCode = 1007
  override get message(): string {
    return `The peer's ${this.where} is not valid UTF-8 at byte ${this.offset}. Other data belongs in a binary message.`
  }
}

/** A frame's header announced more than `maxFrameBytes`. */
export class FrameTooLarge extends Schema.TaggedError<FrameTooLarge>()("FrameTooLarge", {
  /** The bytes that the header announced. */
  size: Schema.Number,
  /** The `maxFrameBytes` in force. */
  limit: Schema.Number
}) {
  /** The close code that answers it. */
  readonly closeCode = 1009
  override get message(): string {
    return `The peer began a frame of ${this.size} bytes; maxFrameBytes is ${this.limit} (it follows maxMessageBytes unless set).`
  }
}

/** A message exceeded `maxMessageBytes` or `maxFragments`. `size` is its size at that moment, in `unit`. */
export class MessageTooLarge extends Schema.TaggedError<MessageTooLarge>()("MessageTooLarge", {
  size: Schema.Number,
  /** The limit that it passed, in `unit`. */
  limit: Schema.Number,
  unit: Schema.Literals(["bytes", "fragments"])
}) {
  /** The close code that answers it. */
  readonly closeCode = 1009
  override get message(): string {
    const option = this.unit === "bytes" ? "maxMessageBytes" : "maxFragments"
    return `The peer's message reached ${this.size} ${this.unit}; ${option} is ${this.limit}.`
  }
}

/** The peer broke a rule of RFC 6455 or RFC 7692 that has no error of its own. */
export class ProtocolViolation extends Schema.TaggedError<ProtocolViolation>()("ProtocolViolation", {
  /** The rule that was broken. */
  detail: Schema.String
}) {
  /** The close code that answers it. */
  readonly closeCode = 1002
  override get message(): string {
    return `The peer broke the WebSocket protocol: ${this.detail}.`
  }
}

/** What a peer can do wrong on an open connection. Each knows the close code that answers it. */
export type ProtocolError = InvalidUtf8 | FrameTooLarge | MessageTooLarge | ProtocolViolation
