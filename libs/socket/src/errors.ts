// The errors of an open connection. Errors for a peer that breaks the protocol are in weft/protocol.
import * as Schema from "effect/Schema"
import type { ProtocolError } from "weft/protocol"

const losses = {
  reset: "the socket failed",
  ended: "the peer hung up without a close frame",
  heartbeat: "the peer did not answer a ping within pongTimeout",
  "close timeout": "the peer did not answer our close frame within closeTimeout",
  dropped: "this side dropped it"
}

/** The connection ended without a close frame from the peer. */
export class ConnectionLost extends Schema.TaggedError<ConnectionLost>()("ConnectionLost", {
  /** The socket failed, the peer hung up, a ping or our close frame went unanswered, or this side dropped it. */
  reason: Schema.Literals(["reset", "ended", "heartbeat", "close timeout", "dropped"]),
  cause: Schema.optional(Schema.Defect())
}) {
  /** The code that stands for a close without a close frame. It is never sent to the peer. */
  readonly closeCode = 1006
  override get message(): string {
    const detail = this.cause instanceof Error ? ` (${this.cause.message})` : ""
    return `The connection was lost: ${losses[this.reason]}${detail}.`
  }
}

/**
 * The peer or our own handler did not keep up. `reason` says which, and how:
 *
 * - `outbox`: the peer read so slowly that a broadcast would have exceeded `maxOutboxBytes`.
 * - `write`: the peer read nothing for `writeTimeout`.
 * - `inbox`: our handler took nothing from a full inbox for `stallTimeout`.
 * - `closing`: the inbox filled up during `close`, so later messages were skipped.
 *
 * `limit` is in milliseconds for `write` and `inbox`, and otherwise in bytes.
 */
export class SlowConsumer extends Schema.TaggedError<SlowConsumer>()("SlowConsumer", {
  /** Who fell behind, and how. */
  reason: Schema.Literals(["outbox", "write", "inbox", "closing"]),
  /** How many bytes were waiting to be sent, or to be read by the handler. */
  queuedBytes: Schema.Number,
  limit: Schema.Number
}) {
  /** The close code that tells the peer to try again later. */
  readonly closeCode = 1013
  override get message(): string {
    const { queuedBytes, limit } = this
    switch (this.reason) {
      case "outbox":
        return `The peer reads too slowly: ${queuedBytes} bytes wait for it; maxOutboxBytes is ${limit}.`
      case "write":
        return `The peer stopped reading with ${queuedBytes} bytes waiting; writeTimeout is ${limit} ms.`
      case "closing":
        return `The connection was closed with a full inbox (${queuedBytes} bytes), so later messages were skipped.`
      case "inbox":
        return `The handler stopped reading with ${queuedBytes} bytes waiting; stallTimeout is ${limit} ms.`
    }
  }
}

/** A message was not sent, because the connection is closing or closed. `connection.closed` says why. */
export class ConnectionClosed extends Schema.TaggedError<ConnectionClosed>()("ConnectionClosed", {}) {
  override get message(): string {
    return "The message was not sent: the connection is closing or closed."
  }
}

/** Every way in which an open connection can end, other than a clean close. */
export type ConnectionError = ProtocolError | ConnectionLost | SlowConsumer
