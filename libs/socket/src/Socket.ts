// Opens WebSockets from Node: by connecting to a URL, or over a stream whose handshake was done elsewhere.
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { Transport } from "weft/client"
import { type Compression, type CompressionOptions, Handshake, HandshakeFailed, type Legacy } from "weft/protocol"
import { checkMillis } from "#runtime"
import { compressionSettings } from "#protocol"
import type { Connection, ConnectionOptions } from "./Connection.ts"
import type { TransportOptions } from "./internal/dial/options.ts"
import { openTransport } from "./internal/dial/openTransport.ts"
import { makeUpgrade } from "./internal/dial/Upgrade.ts"
import { LiveConnection } from "./internal/LiveConnection.ts"
import { resolveSettings } from "./internal/settings.ts"
import { makeTransport } from "./internal/dial/transport.ts"

export type { Stage, TlsOptions } from "./internal/dial/options.ts"

/** How to reach the server, what to send in the handshake, and the settings of the connection that follows. */
export interface ConnectOptions<E = never, R = never>
  extends ConnectionOptions, TransportOptions, Handshake.ParserOptions, Handshake.RequestOptions {
  /** Uses this older draft of the protocol instead of RFC 6455. No compression or extension is then offered. */
  readonly draft?: Legacy.Draft | undefined
  /** How long the whole attempt may take, from looking up the name to the end of `onResponse`. Default 10 seconds. */
  readonly handshakeTimeout?: Duration.Input | undefined
  /** Runs on a valid 101 response, before any frame is read. If it fails, the socket is destroyed and `connect` fails with it. */
  readonly onResponse?: ((response: Handshake.Response) => Effect.Effect<unknown, E, R>) | undefined
}

/**
 * Opens a WebSocket to a `ws:` or `wss:` URL, and closes it with code 1000 when the scope ends.
 *
 * A refusal fails with its status, its headers and the first 64 KiB of its body; a redirect is a refusal too. A server
 * may choose none of the `protocols`, which `connection.protocol` shows. A bad URL, header or setting is a defect.
 */
export const connect = <E = never, R = never>(
  url: string | URL,
  options: ConnectOptions<E, R> = {}
): Effect.Effect<Connection, HandshakeFailed | E, Scope.Scope | R> =>
  // The attempt has its own scope, which destroys the socket if it fails. On success the caller's scope takes over.
  // Interruption is masked during the handover, or the socket could be left with no owner.
  Effect.uninterruptibleMask((restore) =>
    Effect.acquireRelease(
      Effect.scopedWith((scope) => restore(attempt(url, options, scope))),
      release
    )
  )

/** Connects and performs the handshake, within `handshakeTimeout`. */
const attempt = Effect.fnUntraced(function* <E, R>(
  url: string | URL,
  options: ConnectOptions<E, R>,
  scope: Scope.Scope
) {
  if (!/^wss?:\/\//i.test(String(url))) {
    throw new TypeError("Socket.connect takes a ws: or wss: URL, such as wss://example.com/chat.")
  }
  const clock = yield* Clock.Clock
  const settings = resolveSettings(options)
  const duration = Duration.millis(checkMillis("handshakeTimeout", options.handshakeTimeout ?? "10 seconds"))
  const upgrade = makeUpgrade(Handshake.makeRequest(url, options), options, options.draft)
  let waitingFor = "a connection"

  const dial = Effect.gen(function* () {
    const socket = yield* openTransport(new URL(url), options, scope, (what) => (waitingFor = what))
    waitingFor = "the server's answer"
    socket.write(upgrade.request)
    options.onStage?.("sent")
    const { response, agreement, head } = yield* Effect.tapError(upgrade.answer(socket), ({ status }) =>
      Effect.sync(() => status !== undefined && options.onStage?.("answered"))
    )
    options.onStage?.("answered")
    waitingFor = "onResponse"
    if (options.onResponse !== undefined) yield* options.onResponse(response)
    options.onStage?.("open")
    // The error listener from the handshake would keep everything that the handshake used in memory.
    socket.removeAllListeners("error")
    return new LiveConnection(socket, { ...agreement, role: "client", clock, settings, head, draft: options.draft })
  })
  const timedOut = (): HandshakeFailed =>
    new HandshakeFailed({
      reason: "timeout",
      detail: `still waiting for ${waitingFor} after ${Duration.toMillis(duration)} ms`
    })
  return yield* Effect.timeoutOrElse(dial, { duration, orElse: () => Effect.fail(upgrade.refusal() ?? timedOut()) })
})

/**
 * The options of `Socket.transport`. The client chooses the subprotocols, and its `connectTimeout` covers the
 * handshake.
 */
type DialOptions = Omit<ConnectOptions<unknown>, "protocols" | "handshakeTimeout" | "maxSendBytes">

/**
 * A `transport` for the clients of `weft/client` that dials as `connect` does, with TLS, proxies, headers and cookies.
 * It needs no global `WebSocket`, and reports the HTTP status of a refusal. A bad setting throws.
 */
export const transport = (options: DialOptions = {}): Transport.Transport => makeTransport(connect, options)

/** What a handshake that was done elsewhere agreed on, and the settings of the connection that follows. */
export interface DuplexOptions extends ConnectionOptions {
  /** Which end this is. Default `"server"`. */
  readonly role?: "client" | "server" | undefined
  /** Bytes that were read past the end of the handshake. */
  readonly head?: Uint8Array | undefined
  /** The subprotocol that was agreed on. */
  readonly protocol?: string | undefined
  /** The parameters of permessage-deflate that were agreed on, or `true` if it was agreed on with none. */
  readonly compression?: boolean | CompressionOptions | undefined
  /** The private extensions that were agreed on. */
  readonly extensions?: ReadonlyArray<string> | undefined
}

/**
 * Runs a WebSocket over a stream of bytes, or the descriptor of a socket, whose handshake was done elsewhere. It takes
 * the stream over permanently, and closes it with code 1000 when the scope ends. A bad setting is a defect.
 */
export const fromDuplex = (
  socket: Duplex | number,
  options: DuplexOptions = {}
): Effect.Effect<Connection, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Clock.Clock, (clock) => {
      const { role = "server", head, protocol, extensions } = options
      const settings = resolveSettings(options)
      const compression = agreedCompression(options.compression)
      const duplex = typeof socket === "number" ? new Net.Socket({ fd: socket, allowHalfOpen: true }) : socket
      if (duplex.readableEncoding !== null) {
        throw new TypeError("Socket.fromDuplex needs bytes, but this stream gives text. Do not set its encoding.")
      }
      return new LiveConnection(duplex, { role, clock, settings, head, protocol, extensions, compression })
    }),
    release
  )

/** Fills in RFC 7692's defaults for the parameters that the handshake did not mention. */
const agreedCompression = (compression: boolean | CompressionOptions | undefined): Compression | undefined => {
  const given = compressionSettings(compression)
  if (given === undefined) return undefined
  return {
    ...given,
    serverMaxWindowBits: given.serverMaxWindowBits ?? 15,
    clientMaxWindowBits: given.clientMaxWindowBits ?? 15,
    serverNoContextTakeover: given.serverNoContextTakeover ?? false,
    clientNoContextTakeover: given.clientNoContextTakeover ?? false
  }
}

/** Closes the connection when its scope ends, and waits until the socket is gone. */
const release = (connection: LiveConnection): Effect.Effect<void> =>
  Effect.suspend(() => {
    connection.release(1000, "")
    return Effect.ignore(connection.closed)
  })
