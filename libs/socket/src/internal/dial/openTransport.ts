// Opens the socket that a client's handshake runs over: TCP or a Unix socket, then a proxy tunnel and TLS if needed.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { HandshakeFailed } from "weft/protocol"
import { addressOf, proxyFor } from "./address.ts"
import type { TransportOptions } from "./options.ts"
import { codeOf } from "./read.ts"
import { tlsFailed, tlsFor } from "./tls.ts"
import { tunnel } from "./tunnel.ts"

/**
 * Returns a socket to the URL's server, ready for an HTTP request. The socket is destroyed if `scope` closes with a
 * failure. `onWait` is told what each step waits for, so that a timeout can name it.
 */
export const openTransport = Effect.fnUntraced(function* (
  url: URL,
  options: TransportOptions,
  scope: Scope.Scope,
  onWait: (what: string) => void
): Effect.fn.Return<Net.Socket, HandshakeFailed> {
  const { socketPath, lookup, onStage } = options
  const server = addressOf(url)
  const proxy = proxyFor(server, options)
  // The TLS settings are checked before connecting, so that a bad one is reported even if the server is down.
  const serverTls = server.secure ? tlsFor(server.host, options.tls, "tls") : undefined
  const proxyTls = proxy?.secure ? tlsFor(proxy.host, options.proxyTls, "proxyTls") : undefined

  // Half-open, so that replies can still go out after the server has sent its last byte.
  let socket = new Net.Socket({ allowHalfOpen: true })
  yield* Scope.addFinalizerExit(scope, (exit) => Effect.sync(() => Exit.isFailure(exit) && socket.destroy()))

  // Runs one step: `start` returns the socket, and the step succeeds when that emits the event `done`.
  const step = (what: string, done: string, start: () => Net.Socket, explain: (cause: Error) => HandshakeFailed) =>
    Effect.callback<void, HandshakeFailed>((resume) => {
      onWait(what)
      socket = start().once(done, () => resume(Effect.void))
      // This listener is never removed, because an error between two steps would otherwise crash the process.
      socket.on("error", (cause) => resume(Effect.fail(explain(cause))))
    })
  const secure = (peer: string, tls: Tls.ConnectionOptions, name: string): Effect.Effect<void, HandshakeFailed> => {
    const start = (): Net.Socket => Tls.connect({ ...tls, socket })
    return step(`TLS with ${peer}`, "secureConnect", start, (cause) => tlsFailed(peer, name, cause))
  }

  const { host, port } = proxy ?? server
  const firstHop = socketPath ?? (proxy === undefined ? server.authority : `the proxy ${proxy.authority}`)
  const where = socketPath === undefined ? { host, port, lookup } : { path: socketPath }
  const connect = (): Net.Socket => socket.setNoDelay(true).connect(where)
  yield* step(`a connection to ${firstHop}`, "connect", connect, (cause) => {
    const detail = `could not connect to ${firstHop}${codeOf(cause)}`
    return new HandshakeFailed({ reason: proxy === undefined ? "unreachable" : "proxy", detail, cause })
  })
  onStage?.("connected")
  if (proxy !== undefined) {
    if (proxyTls !== undefined) yield* secure(firstHop, proxyTls, "proxyTls")
    onWait(`a tunnel from ${firstHop}`)
    yield* tunnel(socket, proxy, server)
    onStage?.("tunnelled")
  }
  if (serverTls !== undefined) {
    yield* secure(server.authority, serverTls, "tls")
    onStage?.("secured")
  }
  return socket
})
