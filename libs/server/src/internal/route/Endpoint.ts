// What the server needs from a route, whichever kind it is.
import type { X509Certificate } from "node:crypto"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { CompressionOptions, Handshake } from "weft/protocol"
import type { Channel } from "#rpc"
import type { LiveConnection, Settings } from "#socket"
import type { UpgradeRefused } from "../../errors.ts"

export const EndpointKey: unique symbol = Symbol.for("weft/Endpoint")

export type Params = Readonly<Record<string, string>>

/** The 101 that a client is about to get. Changing it once it is sent throws. */
export interface Draft {
  /** One of `request.protocols`, or none. */
  protocol: string | undefined
  /** The 101's phrase, in place of the usual one. */
  statusText: string | undefined
  /** Those beyond the handshake's own. At first, the route's `headers`. */
  headers: Record<string, string | ReadonlyArray<string>>
}

/**
 * What a `handshake` hook knows beside the request, and the answer that it may edit. Some members are looked up on
 * demand, so a spread does not copy them.
 */
export interface Pending<P = Params> {
  /** The parameters of the route's path. */
  readonly params: P
  /** The client's, as far as `trustProxy` lets it be known. A Unix socket has none. */
  readonly remoteAddress: string | undefined
  /** The client's certificate, if TLS asked for one and verified it. */
  readonly certificate: X509Certificate | undefined
  /** The 101 that the client gets if the hook succeeds. */
  readonly response: Draft
}

/** One connection's work. */
export interface Session<R> {
  readonly run: Effect.Effect<unknown, unknown, R | Scope.Scope>
  /** Takes no new work, and waits for what is running. Without it, shutdown closes the connection at once. */
  readonly drain?: Effect.Effect<void> | undefined
  /** Gives up on what is running, and tells the client so. */
  readonly abort?: Effect.Effect<void> | undefined
}

/** Decides on a client, and gives what to do once it is connected. */
export type Admit<Connected, R> = (
  request: Handshake.Request,
  pending: Pending
) => Effect.Effect<(connection: Connected) => Session<R>, UpgradeRefused, R | Scope.Scope>

/** All that a contract needs of a connection. */
export interface Linked {
  readonly id: string
  readonly link: Channel<unknown>
}

/** A route that is ready to serve. */
export interface Endpoint<out R = never> {
  readonly path: string
  readonly protocols: ReadonlyArray<string>
  readonly compression: boolean | CompressionOptions | undefined
  readonly extensions: Handshake.AcceptOptions["extensions"]
  readonly headers: Handshake.Headers | undefined
  readonly settings: Settings
  /** How long `run` may go on reading after its socket is gone. */
  readonly finishMillis: number
  readonly admit: Admit<LiveConnection, R>
  /** The same for any channel of messages. A raw route has none, since its handler needs a WebSocket. */
  readonly admitLink?: Admit<Linked, R> | undefined
}
