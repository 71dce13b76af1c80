import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { HandshakeFailed } from "weft/protocol"
import { hasForeignKey } from "../hasForeignKey.ts"
import { type Address, addressOf, proxyFor } from "./address.ts"
import type { TlsOptions, TransportOptions } from "./options.ts"
import { codeOf } from "./read.ts"
import { tlsFailed } from "./tls.ts"
import { tunnel } from "./tunnel.ts"

/** A socket on which the URL's server listens for HTTP. It outlives the scope only if that ends in success. */
export const openTransport = Effect.fnUntraced(function* (
  url: URL,
  options: TransportOptions,
  scope: Scope.Scope,
  onWait: (what: string) => void
): Effect.fn.Return<Net.Socket, HandshakeFailed> {
  const { socketPath, lookup, onStage } = options
  const server = addressOf(url)
  const proxy = proxyFor(server, options)
  // Before anything is dialled, so that a bad setting shows whether or not the server is up.
  const serverTls = server.secure ? tlsFor(server, options.tls, "tls") : undefined
  const proxyTls = proxy?.secure ? tlsFor(proxy, options.proxyTls, "proxyTls") : undefined

  // Half-open, so that replies can still go out after the server has sent its last byte.
  let socket = new Net.Socket({ allowHalfOpen: true })
  yield* Scope.addFinalizerExit(scope, (exit) => Effect.sync(() => Exit.isFailure(exit) && socket.destroy()))

  const step = (what: string, done: string, start: () => Net.Socket, explain: (cause: Error) => HandshakeFailed) =>
    Effect.callback<void, HandshakeFailed>((resume) => {
      onWait(what)
      socket = start().once(done, () => resume(Effect.void))
      // This listener stays, since an error between two steps of the attempt would otherwise end the process.
      socket.on("error", (cause) => resume(Effect.fail(explain(cause))))
    })
  const secure = (peer: string, tls: Tls.ConnectionOptions, name: string): Effect.Effect<void, HandshakeFailed> =>
    step(
      `TLS with ${peer}`,
      "secureConnect",
      () => Tls.connect({ ...tls, socket }),
      (cause) => tlsFailed(peer, name, cause)
    )

  const { host, port } = proxy ?? server
  const first = socketPath ?? (proxy === undefined ? server.authority : `the proxy ${proxy.authority}`)
  yield* step(
    `a connection to ${first}`,
    "connect",
    () => socket.setNoDelay(true).connect(socketPath === undefined ? { host, port, lookup } : { path: socketPath }),
    (cause) =>
      new HandshakeFailed({
        reason: proxy === undefined ? "unreachable" : "proxy",
        detail: `could not connect to ${first}${codeOf(cause)}`,
        cause
      })
  )
  onStage?.("connected")
  if (proxy !== undefined) {
    if (proxyTls !== undefined) yield* secure(first, proxyTls, "proxyTls")
    onWait(`a tunnel from ${first}`)
    yield* tunnel(socket, proxy, server)
    onStage?.("tunnelled")
  }
  if (serverTls !== undefined) {
    yield* secure(server.authority, serverTls, "tls")
    onStage?.("secured")
  }
  return socket
})

const tlsFor = ({ host }: Address, options: TlsOptions = {}, name: string): Tls.ConnectionOptions => {
  // Node would connect without the certificate, and the server hang up with no word of why.
  if (Boolean(options.cert) !== Boolean(options.key)) {
    const [given, missing] = options.cert ? ["cert", "key"] : ["key", "cert"]
    throw new TypeError(`${name}.${given} is set without ${name}.${missing}. A client certificate needs both.`)
  }
  // Node would take a path in `ca` for a list of no certificates.
  for (const field of ["ca", "cert", "key"] as const) {
    const value = options[field]
    if (typeof value === "string" && value !== "" && !value.includes("-----BEGIN")) {
      throw new TypeError(`${name}.${field} is not PEM text. If it is a path, read the file first.`)
    }
  }
  if (options.secureContext === undefined && hasForeignKey(options)) {
    throw new TypeError(`${name}.key is not the key of ${name}.cert. Give the pair that belongs together.`)
  }
  return {
    ...options,
    host,
    // RFC 6066 §3: SNI carries neither an address nor a final dot.
    servername: options.servername ?? (Net.isIP(host) === 0 ? host.replace(/\.$/, "") : undefined),
    rejectUnauthorized: options.rejectUnauthorized !== false,
    checkServerIdentity: options.checkServerIdentity ?? Tls.checkServerIdentity,
    secureContext: options.secureContext ?? Tls.createSecureContext(options)
  }
}
