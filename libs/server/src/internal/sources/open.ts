// Picks the source of sockets that a server's options name, and reports the address that it listens on.
import type { Server as NetServer } from "node:net"
import { Server as TlsServer } from "node:tls"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { NativeLoop } from "#io"
import type { ListenFailed } from "../../errors.ts"
import type { PlaceOptions } from "../listen/options.ts"
import type { HttpTransport } from "../transports/http/HttpTransport.ts"
import type { WebSocketTransport } from "../transports/websocket/WebSocketTransport.ts"
import { attach } from "./attach.ts"
import { listen } from "./listen.ts"

/** Passes sockets to the transport until the scope closes, and then shuts down. Returns the Node server, if any. */
export const open = (
  transport: WebSocketTransport,
  posts: HttpTransport,
  options: PlaceOptions,
  loop?: NativeLoop
): Effect.Effect<NetServer | undefined, ListenFailed, Scope.Scope> => {
  if (options.attach !== undefined) return Effect.as(attach(transport, posts, options.attach), options.attach)
  if (!options.manual) return listen(transport, posts, options, loop)
  return Effect.acquireRelease(Effect.undefined, () => transport.acceptor.shutDown)
}

export interface Address {
  readonly host: string
  readonly port: number
  readonly url: string
}

/** Returns undefined while the server is not listening. */
export const addressOf = (server: NetServer | undefined, options: PlaceOptions): Address | undefined => {
  const bound = server?.address()
  if (!bound) return undefined
  const scheme = options.tls !== undefined || server instanceof TlsServer ? "wss" : "ws"
  if (typeof bound === "string") return { host: bound, port: 0, url: `${scheme}://localhost` }
  const { address: host, port, family } = bound
  return { host, port, url: `${scheme}://${family === "IPv6" ? `[${host}]` : host}:${port}` }
}
