// The error of a failed opening handshake.
import * as Schema from "effect/Schema"

/** For each reason, a summary of what happened and a remedy. */
const explanations = {
  malformed: ["the peer did not follow RFC 6455", "Check that it speaks WebSocket, and that proxies pass upgrades on."],
  version: ["the two sides share no protocol version", "Both must speak version 13, or the same draft."],
  origin: ["the page's origin is not allowed", "If you trust that page, add it to the server's allowed origins."],
  refused: ["the server refused it", "Check the path and the credentials; `headers` and `body` may say more."],
  "too large": ["the headers are too large", "Send fewer headers and cookies, or raise maxHeaderBytes."],
  timeout: ["it took too long", "Check the peer and the network, or raise handshakeTimeout."],
  unreachable: ["the server could not be reached", "Check the address, and that the server is running."],
  proxy: [
    "the proxy gave no tunnel",
    "Check the proxy option, or else https_proxy, http_proxy, all_proxy and no_proxy."
  ],
  tls: ["TLS could not be set up", "Check the certificates and TLS settings of both sides."]
}

/**
 * The opening handshake did not end in a connection, in either role. `status`, `headers` and `body` are the HTTP
 * answer: the one to send on a server, the one received on a client. The message quotes no URL, header or body.
 */
export class HandshakeFailed extends Schema.TaggedError<HandshakeFailed>()("HandshakeFailed", {
  /** The kind of failure. The message gives a remedy for each. */
  reason: Schema.Literals([
    "malformed",
    "version",
    "origin",
    "refused",
    "too large",
    "timeout",
    "unreachable",
    "proxy",
    "tls"
  ]),
  status: Schema.optional(Schema.Number),
  headers: Schema.optional(Schema.Record(Schema.String, Schema.Union([Schema.String, Schema.Array(Schema.String)]))),
  body: Schema.optional(Schema.String),
  /** What went wrong, where more is known than `reason` says. */
  detail: Schema.optional(Schema.String),
  cause: Schema.optional(Schema.Defect())
}) {
  override get message(): string {
    const [summary, remedy] = explanations[this.reason]
    const status = this.status === undefined ? "" : ` (HTTP ${this.status})`
    return `The WebSocket handshake failed${status}: ${this.detail ?? summary}. ${remedy}`
  }
}
