// Feeds a gateway from a listener that is ours alone.
import * as Http from "node:http"
import * as Https from "node:https"
import type { Server as NetServer } from "node:net"
import { type TlsOptions, Server as TlsServer } from "node:tls"
import type { Duplex } from "node:stream"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { ListenFailed } from "../../errors.ts"
import { asksForWebSocket } from "../admit/decide.ts"
import type { Gateway } from "../admit/Gateway.ts"
import * as Refusal from "../admit/Refusal.ts"
import { reply, withOperations } from "../operations.ts"
import { bind, logAcceptErrors } from "./bind.ts"
import type { PlaceOptions } from "./place.ts"

/** Room above `maxConnections` for ordinary requests, and for clients that are being told that the server is full. */
const SPARE_SOCKETS = 10_000

/** Two servers on one listener would both read each of its sockets. */
const takenListeners = new WeakSet<NetServer>()

/** Listens until the scope closes, and then shuts the gateway down. */
export const listen = Effect.fnUntraced(function* (
  gateway: Gateway,
  options: PlaceOptions
): Effect.fn.Return<NetServer, ListenFailed, Scope.Scope> {
  const { http = explain(gateway), operations } = options
  const { server, answered } = makeServer(
    gateway,
    options.tls,
    operations === true ? withOperations(gateway, http) : http
  )
  const { listener = server } = options
  if (takenListeners.has(listener)) {
    throw new RangeError("listener belongs to another server already. Give all the routes to one server.")
  }
  takenListeners.add(listener)
  const stopExpecting = expectSockets(gateway, options.tls ? server : listener, () => server.closeIdleConnections())
  let stopFeeding: (() => void) | undefined
  const closed = Latch.makeUnsafe()
  const closePort = Effect.sync(() => {
    server.close()
    if (listener !== server) {
      listener.close()
      // Its owner may have it listen again, for another server.
      stopExpecting()
      stopFeeding?.()
      takenListeners.delete(listener)
    }
    closed.openUnsafe()
  })
  // A load balancer learns of the drain by asking, so then the port has to outlast it.
  const drain = operations ? Effect.andThen(gateway.shutDown, closePort) : Effect.andThen(closePort, gateway.shutDown)
  const close = Effect.gen(function* () {
    const requests = Effect.timeoutOption(Effect.andThen(closed.await, answered.await), gateway.shutdownMillis)
    yield* Effect.all([drain, Effect.interruptible(requests)], { concurrency: 2 })
    server.closeAllConnections()
  })
  const begin =
    listener === server ? bind(server, options) : Effect.sync(() => void (stopFeeding = feed(server, listener)))
  yield* Effect.acquireRelease(begin, () => close)
  logAcceptErrors(listener, gateway.log)
  return listener
})

/** Gives the way to stop. */
const feed = (server: Http.Server, listener: NetServer): (() => void) => {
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

/** Starts each socket's deadline when it is accepted, so that setting up TLS counts too. Gives the way to stop. */
const expectSockets = (gateway: Gateway, server: NetServer, closeIdle: () => void): (() => void) => {
  const secure = server instanceof TlsServer
  const accept = (socket: Duplex): void => gateway.accept(socket, secure, closeIdle)
  const stop = (): void => void server.off("connection", accept)
  server.on("connection", accept)
  if (!secure) return stop
  // Node has no public way from a TLS socket to the one that it wraps.
  server.prependListener("secureConnection", (socket: Duplex) => {
    gateway.arrivals.get(Reflect.get(socket, "_parent"))?.secure(socket)
  })
  server.on("tlsClientError", ({ code }: NodeJS.ErrnoException) => {
    gateway.log.write("failures of TLS", "Debug", `A client's TLS handshake failed: ${code}.`, {})
  })
  return stop
}

const makeServer = (
  gateway: Gateway,
  tls: TlsOptions | undefined,
  http: Http.RequestListener
): { readonly server: Http.Server; readonly answered: Latch.Latch } => {
  const { maxHeaderBytes, maxConnections } = gateway.policy
  const options: Http.ServerOptions = {
    maxHeaderSize: Math.min(maxHeaderBytes, 2 ** 31 - 1),
    // An offer such as h2c is an ordinary request that we may answer as it is. Node 20 ignores this option.
    shouldUpgradeCallback: asksForWebSocket
  }
  const server = tls ? Https.createServer({ ...tls, key: tls.key ?? tls.cert, ...options }) : Http.createServer(options)
  // Node would drop the headers beyond its count without a word, Origin among them. Their size is bounded anyway.
  server.maxHeadersCount = 0
  server.maxConnections = maxConnections + SPARE_SOCKETS

  const answered = Latch.makeUnsafe(true)
  let unanswered = 0
  const finish = (): void => {
    if (--unanswered === 0) answered.openUnsafe()
  }

  server.on("upgrade", (request, socket, head) => gateway.upgrade(request, socket, head))
  server.on("clientError", (error, socket) => answerError(gateway, error, socket))
  server.on("request", async (request, response) => {
    const arrival = gateway.arrivals.get(request.socket)
    if (arrival?.refused) return
    arrival?.release()
    unanswered++
    answered.closeUnsafe()
    response.once("close", finish)
    if (gateway.draining) response.setHeader("connection", "close")
    try {
      await Promise.resolve(http(request, response))
    } catch (error) {
      gateway.log.write("failures of the http listener", "Error", "The http listener failed.", {}, Cause.die(error))
      if (response.headersSent) response.destroy()
      else reply(response, 500, "Internal Server Error\n")
    }
  })
  return { server, answered }
}

const answerError = (gateway: Gateway, { code = "" }: NodeJS.ErrnoException, socket: Duplex): void => {
  if (gateway.arrivals.get(socket)?.refused) return
  const { maxHeaderBytes } = gateway.policy
  if (!socket.writable || !code.startsWith("HPE_")) return void socket.destroy()
  const refusal = code === "HPE_HEADER_OVERFLOW" ? Refusal.tooLarge(maxHeaderBytes) : Refusal.notHttp()
  gateway.refuse(gateway.expect(socket), refusal)
}

const explain =
  (gateway: Gateway): Http.RequestListener =>
  (request, response) => {
    if (!gateway.router.find(request.url ?? "")) return reply(response, 404, "Not Found\n")
    response.setHeader("upgrade", "websocket").setHeader("connection", "Upgrade, close")
    reply(
      response,
      426,
      "This is a WebSocket route. Use a WebSocket client, and let proxies pass the Upgrade header on.\n"
    )
  }
