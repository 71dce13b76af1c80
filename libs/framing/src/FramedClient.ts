// Lets a typed client reach a `FramedServer` over TCP, a Unix socket or any Node stream, in place of a WebSocket.
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { Transport } from "weft/client"
import * as Framing from "./Framing.ts"
import { openTransportSocket } from "./internal/client/openTransportSocket.ts"

/** The options of both `connect` and `fromDuplex`. */
export interface Options {
  /** The server's framing. Default `Framing.lines`, of up to 16 MiB. */
  readonly framing?: Framing.Framing<string> | undefined
}

/** The options of a client that say how to reach its server. Spread this object into the options of `Client.make`. */
export interface Target {
  /** A placeholder. A client requires a URL, but this transport ignores it. */
  readonly url: string
  /** Opens a new stream for each connection attempt. */
  readonly transport: Transport.Transport
}

/** Connects to a TCP port, by default on 127.0.0.1, or to a Unix socket. */
export const connect = (
  options: Options & ({ readonly port: number; readonly host?: string | undefined } | { readonly socketPath: string })
): Target => {
  const where =
    "socketPath" in options ? { path: options.socketPath } : { host: options.host ?? "127.0.0.1", port: options.port }
  return fromDuplex(() => Net.connect({ ...where, noDelay: true }), options)
}

/**
 * Connects over any Node stream, such as a TLS socket or a child process's pipes. `open` is called for each connection
 * attempt, and must return a new stream.
 */
export const fromDuplex = (open: () => Duplex, options: Options = {}): Target => {
  const { framing = Framing.lines({ maxFrameBytes: 16 * 1024 * 1024 }) } = options
  return { url: "ws://localhost", transport: (_, listener) => openTransportSocket(open(), framing, listener) }
}
