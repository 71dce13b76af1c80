// The errors of starting a server and of refusing a client.
import * as Schema from "effect/Schema"

/** The server could not open its port. `cause` is the system's own error. */
export class ListenFailed extends Schema.TaggedError<ListenFailed>()("ListenFailed", {
  /** For a Unix socket, `port taken` means that its path exists. */
  reason: Schema.Literals(["port taken", "not permitted", "unknown host", "other"]),
  /** For a Unix socket this is its path, and `port` is 0. */
  host: Schema.String,
  /** The port that was asked for. */
  port: Schema.Number,
  /** Set if it was a Unix socket. */
  socketPath: Schema.optional(Schema.String),
  cause: Schema.Defect()
}) {
  override get message(): string {
    const { host, port, cause } = this
    const detail = cause instanceof Error ? cause.message : String(cause)
    if (this.socketPath !== undefined) {
      return this.reason === "port taken"
        ? `${this.socketPath} exists already. Stop the program that listens on it, or delete the file if none does.`
        : `Cannot listen on ${this.socketPath}. Check that the path is short, and its folder there and writable: ${detail}`
    }
    switch (this.reason) {
      case "port taken":
        return `Port ${port} on ${host} is already in use. Stop the program that holds it, or choose another port.`
      case "not permitted":
        return `This user may not listen on port ${port} of ${host}. Choose another port, above 1023.`
      case "unknown host":
        return `${host} is not an address of this machine. Use 127.0.0.1, or 0.0.0.0 for every interface.`
      case "other":
        return `Cannot listen on port ${port} of ${host}: ${detail}`
    }
  }
}

/** The error that a route's `handshake` hook fails with to refuse a client. The client gets it as an HTTP response. */
export class UpgradeRefused extends Schema.TaggedError<UpgradeRefused>()("UpgradeRefused", {
  /** From 200 to 599. */
  status: Schema.Int.check(Schema.isBetween({ minimum: 200, maximum: 599 })),
  /** Defaults to the usual phrase for a common status. */
  statusText: Schema.optional(Schema.String),
  /** More headers for the response, such as `WWW-Authenticate`. */
  headers: Schema.optional(Schema.Record(Schema.String, Schema.Union([Schema.String, Schema.Array(Schema.String)]))),
  /** Sent as plain text, unless `headers` names a content type. */
  body: Schema.optional(Schema.Union([Schema.String, Schema.Uint8Array]))
}) {
  override get message(): string {
    return `The route's handshake refused the client with status ${this.status}.`
  }
}
