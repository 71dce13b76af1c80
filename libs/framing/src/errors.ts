// The errors of framings and byte streams. Each has `fatal`, which says whether the stream can still be used.
import * as Schema from "effect/Schema"
import { inspect } from "node:util"

/** The peer sent bytes that are not a valid frame. They were skipped, and the next read starts after them. */
export class MalformedFrame extends Schema.TaggedError<MalformedFrame>()("MalformedFrame", {
  /** What was wrong with the bytes. */
  detail: Schema.String,
  // Kept out of the message, because a parser's error quotes the peer's text.
  cause: Schema.optional(Schema.Defect())
}) {
  /** The stream can still be used. */
  readonly fatal = false
  override get message(): string {
    return `The peer sent a malformed frame: ${this.detail}.`
  }
}

/** A value cannot be encoded in this framing, such as a line that contains a line break. Nothing was written. */
export class Unframeable extends Schema.TaggedError<Unframeable>()("Unframeable", { cause: Schema.Defect() }) {
  /** The stream can still be used. */
  readonly fatal = false
  override get message(): string {
    return `The value was not written: ${describe(this.cause)}.`
  }
}

/** Nothing was read or written for `idleTimeout`. The stream is unchanged, and the timeout has restarted. */
export class IdleTimeout extends Schema.TaggedError<IdleTimeout>()("IdleTimeout", {
  /** The `idleTimeout` in force. */
  millis: Schema.Number
}) {
  /** The stream can still be used. */
  readonly fatal = false
  override get message(): string {
    return `Nothing was read or written for ${this.millis} ms, the stream's idleTimeout.`
  }
}

/** A frame exceeded a size limit. Nothing more can be read, but a last answer can be written. */
export class InputTooLarge extends Schema.TaggedError<InputTooLarge>()("InputTooLarge", {
  /** The limit that was exceeded. */
  option: Schema.Literals(["maxFrameBytes", "maxBufferedBytes"]),
  /** Its value, in bytes. */
  limit: Schema.Number
}) {
  /** Nothing more can be read. */
  readonly fatal = true
  override get message(): string {
    return `The peer sent a frame of more than ${this.limit} bytes. Raise ${this.option} to accept it.`
  }
}

/** The input ended during a read. `unreadBytes` is 0 if it ended between two frames. Writing may still work. */
export class EndOfInput extends Schema.TaggedError<EndOfInput>()("EndOfInput", { unreadBytes: Schema.Number }) {
  /** Nothing more can be read. */
  readonly fatal = true
  override get message(): string {
    return `The input ended ${this.unreadBytes === 0 ? "before the next" : `${this.unreadBytes} bytes into a`} frame.`
  }
}

/** The socket or pipe failed (`io`), TLS failed (`tls`), or this side had ended or released the stream (`closed`). */
export class StreamFailed extends Schema.TaggedError<StreamFailed>()("StreamFailed", {
  /** Which part failed. */
  reason: Schema.Literals(["io", "tls", "closed"]),
  cause: Schema.optional(Schema.Defect())
}) {
  /** Trying again does not help. */
  readonly fatal = true
  override get message(): string {
    if (this.reason === "closed") return "The stream was used after this side had closed it."
    return `${this.reason === "tls" ? "TLS" : "The stream"} failed: ${describe(this.cause)}.`
  }
}

/** No connection was made. `cause` is what went wrong with the last address tried. */
export class ConnectFailed extends Schema.TaggedError<ConnectFailed>()("ConnectFailed", { cause: Schema.Defect() }) {
  /** There is no stream to use. */
  readonly fatal = true
  override get message(): string {
    return `Could not connect: ${describe(this.cause)}.`
  }
}

/** The port or path could not be bound. */
export class BindFailed extends Schema.TaggedError<BindFailed>()("BindFailed", { cause: Schema.Defect() }) {
  /** There is no stream to use. */
  readonly fatal = true
  override get message(): string {
    return `Could not listen: ${describe(this.cause)}.`
  }
}

/** Why bytes could not be decoded. */
export type DecodeError = MalformedFrame | InputTooLarge | EndOfInput

/** Why a read failed. After an error that is not `fatal`, reading can continue. */
export type ReadError = DecodeError | IdleTimeout | StreamFailed | ConnectFailed

/** Why written bytes have not been sent. After `IdleTimeout` they are still queued. */
export type WriteError = IdleTimeout | StreamFailed | ConnectFailed

const describe = (cause: unknown): string =>
  cause instanceof Error ? cause.message.trim() : typeof cause === "string" ? cause : inspect(cause)
