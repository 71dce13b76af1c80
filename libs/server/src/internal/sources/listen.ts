// Implements the `port`, `socketPath` and `listener` options: runs an HTTP server of weft's own, which passes upgrades
// and posts to their transports, and answers other requests.
import * as Http from "node:http"
import * as Https from "node:https"
import type { Server as NetServer } from "node:net"
import { Server as TlsServer } from "node:tls"
import type { Duplex } from "node:stream"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { NativeLoop } from "#io"
import type { ListenFailed } from "../../errors.ts"
import type { Router } from "../route/Router.ts"
import { asksForWebSocket } from "../transports/websocket/handshake.ts"
import type { HttpTransport } from "../transports/http/HttpTransport.ts"
import type { WebSocketTransport } from "../transports/websocket/WebSocketTransport.ts"
import * as Refusal from "../accept/Refusal.ts"
import { reply, withOperations } from "../accept/operations.ts"
import { bind, logAcceptErrors } from "../listen/bind.ts"
import type { PlaceOptions } from "../listen/options.ts"
import { replay } from "./replay.ts"

/** Room above `maxConnections` for ordinary requests, and for clients that are being told that the server is full. */
const SPARE_SOCKETS = 10_000

/** The listeners that are in use. Two servers on one listener would both read each of its sockets. */
const takenListeners = new WeakSet<NetServer>()

/** Listens until the scope closes, and then shuts down. Returns the Node server that listens. */
export const listen = Effect.fnUntraced(function* (
  transport: WebSocketTransport,
  posts: HttpTransport,
  options: PlaceOptions,
  loop: NativeLoop | undefined
): Effect.fn.Return<NetServer, ListenFailed, Scope.Scope> {
  const { acceptor } = transport
  const { server, answered } = makeServer(transport, posts, options)
  const { listener = server, operations } = options
  if (takenListeners.has(listener)) {
    throw new RangeError("listener belongs to another server already. Give all the routes to one server.")
  }
  takenListeners.add(listener)
  const closeIdle = (): void => server.closeIdleConnections()
  const stopTracking = trackSockets(transport, options.tls ? server : listener, loop, closeIdle)
  let stopForwarding: (() => void) | undefined
  const closed = Latch.makeUnsafe()
  const closePort = Effect.sync(() => {
    server.close()
    if (listener !== server) {
      listener.close()
      // The listener's owner may make it listen again, for another server.
      stopTracking()
      stopForwarding?.()
      takenListeners.delete(listener)
    }
    closed.openUnsafe()
  })
  // A load balancer learns of the drain from /readyz, so with `operations` the port stays open until the drain is over.
  const drain = operations ? Effect.andThen(acceptor.shutDown, closePort) : Effect.andThen(closePort, acceptor.shutDown)
  const close = Effect.gen(function* () {
    const requests = Effect.timeoutOption(Effect.andThen(closed.await, answered.await), acceptor.shutdownMillis)
    yield* Effect.all([drain, Effect.interruptible(requests)], { concurrency: 2 })
    server.closeAllConnections()
  })
  const begin =
    listener === server
      ? bind(server, options)
      : Effect.sync(() => void (stopForwarding = forwardSockets(server, listener)))
  yield* Effect.acquireRelease(begin, () => close)
  logAcceptErrors(listener, acceptor.log)
  return listener
})

/** Passes the sockets of the user's listener to our HTTP server. Returns a function that stops this. */
const forwardSockets = (server: Http.Server, listener: NetServer): (() => void) => {
  // On this event an HTTP server starts to keep track of its sockets, which its timeouts and our shutdown need.
  server.emit("listening")
  const event = listener instanceof TlsServer ? "secureConnection" : "connection"
  const pass = (socket: Duplex): void => {
    server.emit("connection", socket)
    socket.resume()
  }
  listener.on(event, pass)
  return () => void listener.off(event, pass)
}

/**
 * Starts each socket's handshake deadline when it is accepted, so that TLS setup and the headers count too. `closeIdle`
 * closes idle keep-alive connections, when file descriptors are about to run out. Returns a function that stops this.
 */
const trackSockets = (
  transport: WebSocketTransport,
  server: NetServer,
  loop: NativeLoop | undefined,
  closeIdle: () => void
): (() => void) => {
  const secure = server instanceof TlsServer
  const accept = (socket: Duplex): void => {
    const pending = transport.track(socket)
    pending.awaitsTls = secure
    // An ordinary request ends this upgrade, so a socket that the `http` listener has seen stays with Node.
    pending.loop = loop
    transport.acceptor.makeRoom(closeIdle)
    transport.acceptor.closable.add(pending)
  }
  const stop = (): void => void server.off("connection", accept)
  server.on("connection", accept)
  if (!secure) return stop
  // Node has no public way to get from a TLS socket to the socket that it wraps.
  server.prependListener("secureConnection", (socket: Duplex) => {
    transport.upgrades.get(Reflect.get(socket, "_parent"))?.secure(socket)
  })
  server.on("tlsClientError", ({ code }: NodeJS.ErrnoException) => {
    transport.acceptor.log.write("failures of TLS", "Debug", `A client's TLS handshake failed: ${code}.`, {})
  })
  return stop
}

/** Creates the HTTP server. `answered` is open whenever no ordinary request is waiting for its response. */
const makeServer = (
  transport: WebSocketTransport,
  posts: HttpTransport,
  { tls, operations, http = defaultListener(transport.acceptor.router) }: PlaceOptions
): { readonly server: Http.Server; readonly answered: Latch.Latch } => {
  const { acceptor } = transport
  const { maxHeaderBytes, maxConnections } = acceptor.policy
  const options: Http.ServerOptions = {
    maxHeaderSize: Math.min(maxHeaderBytes, 2 ** 31 - 1),
    // A request to upgrade to something else, such as h2c, is answered as an ordinary one. Node 20 ignores this option.
    shouldUpgradeCallback: asksForWebSocket
  }
  const server = tls ? Https.createServer({ ...tls, key: tls.key ?? tls.cert, ...options }) : Http.createServer(options)
  // Node would silently drop headers beyond its maximum count, perhaps Origin. Their total size is limited anyway.
  server.maxHeadersCount = 0
  server.maxConnections = maxConnections + SPARE_SOCKETS

  const answer = operations === true ? withOperations(acceptor, http) : http
  const answered = Latch.makeUnsafe(true)
  let unanswered = 0
  const finish = (): void => {
    if (--unanswered === 0) answered.openUnsafe()
  }

  server.on("upgrade", (request, socket, head) => {
    // Java's client offers h2c with every POST, which Node 20 reports here.
    if (!asksForWebSocket(request) && posts.find(request) !== undefined) replay(server, request, socket, head)
    else transport.upgrade(request, socket, head)
  })
  server.on("clientError", ({ code = "" }: NodeJS.ErrnoException, socket) => {
    if (transport.upgrades.get(socket)?.isRejected) return
    // The codes of Node's HTTP parser start with HPE_.
    if (!socket.writable || !code.startsWith("HPE_")) return void socket.destroy()
    const refusal = code === "HPE_HEADER_OVERFLOW" ? Refusal.tooLarge(maxHeaderBytes) : Refusal.notHttp()
    transport.track(socket).refuse(refusal)
  })
  const onRequest = (request: Http.IncomingMessage, response: Http.ServerResponse, awaitsContinue: boolean): void => {
    const pending = transport.upgrades.get(request.socket)
    if (pending?.isRejected) return
    pending?.release()
    const match = posts.find(request)
    if (match !== undefined) return posts.serve(match, request, response, { awaitsContinue })
    if (awaitsContinue) response.writeContinue()
    void answerOther(request, response)
  }
  const answerOther = async (request: Http.IncomingMessage, response: Http.ServerResponse): Promise<void> => {
    unanswered++
    answered.closeUnsafe()
    response.once("close", finish)
    if (acceptor.isDraining) response.setHeader("connection", "close")
    try {
      await Promise.resolve(answer(request, response))
    } catch (error) {
      acceptor.log.write("failures of the http listener", "Error", "The http listener failed.", {}, Cause.die(error))
      if (response.headersSent) response.destroy()
      else reply(response, 500, "Internal Server Error\n")
    }
  }
  server.on("request", (request, response) => onRequest(request, response, false))
  server.on("checkContinue", (request, response) => onRequest(request, response, true))
  return { server, answered }
}

const USE_WEBSOCKET = "This is a WebSocket route. Use a WebSocket client, and let proxies pass the Upgrade header on.\n"

/** Answers ordinary requests when the user has given no `http` listener. */
const defaultListener =
  (router: Router): Http.RequestListener =>
  (request, response) => {
    if (!router.find(request.url ?? "")) return reply(response, 404, "Not Found\n")
    response.setHeader("upgrade", "websocket").setHeader("connection", "Upgrade, close")
    reply(response, 426, USE_WEBSOCKET)
  }
