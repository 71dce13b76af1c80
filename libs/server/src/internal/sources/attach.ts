// Implements the `attach` option: takes upgrades and posts from the user's HTTP server, which goes on serving
// everything else.
import type { IncomingMessage, Server as HttpServer, ServerResponse } from "node:http"
import type { Socket } from "node:net"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Timer } from "#runtime"
import type { HttpTransport } from "../transports/http/HttpTransport.ts"
import { asksForWebSocket } from "../transports/websocket/handshake.ts"
import type { WebSocketTransport } from "../transports/websocket/WebSocketTransport.ts"
import * as Refusal from "../accept/Refusal.ts"
import { intercept } from "./intercept.ts"
import { replay } from "./replay.ts"

const routers = new WeakMap<HttpServer, AttachedRouter>()

/** Takes the upgrades and posts to the transport's routes until the scope closes, and then shuts down. */
export const attach = (
  transport: WebSocketTransport,
  posts: HttpTransport,
  server: HttpServer
): Effect.Effect<unknown, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const router = routers.get(server) ?? new AttachedRouter(server)
      warnOfHiddenRoutes(transport, router.transports)
      router.transports.push(transport)
      router.posts.add(posts)
      return router
    }),
    (router) => Effect.map(transport.acceptor.shutDown, () => router.remove(transport, posts))
  )

// Warns of routes that an earlier server hides. It is not an error, because a program may start a server's replacement
// before it stops that server.
const warnOfHiddenRoutes = (transport: WebSocketTransport, earlier: ReadonlyArray<WebSocketTransport>): void => {
  for (const path of transport.acceptor.router.paths.values()) {
    if (!earlier.some(({ acceptor }) => !acceptor.isStopping && acceptor.router.find(path))) continue
    const line =
      `The route ${path} gets no clients while a server that was attached earlier serves that path. ` +
      "Change one of the paths, or stop that server."
    transport.acceptor.log.write("hidden routes", "Warn", line, {})
  }
}

// Sends each upgrade or post of one HTTP server to the attached weft server that has its path. Node passes an upgrade to every
// listener, and a listener such as `ws` refuses paths that it does not know, so ours are taken before any listener
// runs.
class AttachedRouter {
  readonly transports: Array<WebSocketTransport> = []
  readonly posts = new Set<HttpTransport>()
  private readonly server: HttpServer
  private readonly stopIntercepting: () => void
  /** Each of these stops waiting for the other listeners to answer one upgrade. */
  private readonly cancellations = new Set<() => void>()

  constructor(server: HttpServer) {
    this.server = server
    this.stopIntercepting = intercept(
      server,
      (message, socket, head, emit) => this.route(message, socket, head, () => emit(socket)),
      (message, response, awaitsContinue) => this.takePost(message, response, awaitsContinue)
    )
    // Without a listener, Node treats an upgrade as an ordinary request.
    server.on("upgrade", ignore)
    routers.set(server, this)
  }

  remove(transport: WebSocketTransport, posts: HttpTransport): void {
    this.posts.delete(posts)
    this.transports.splice(this.transports.indexOf(transport), 1)
    if (this.transports.length > 0) return
    for (const stop of this.cancellations) stop()
    routers.delete(this.server)
    this.server.off("upgrade", ignore)
    this.stopIntercepting()
  }

  /** Serves a request if a route answers it over HTTP. A server that is shutting down gives way to its replacement. */
  private takePost(message: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): boolean {
    const owners = [...this.posts].filter((posts) => posts.find(message) !== undefined)
    const owner = owners.find(({ acceptor }) => !acceptor.isDraining) ?? owners.at(0)
    owner?.serve(owner.find(message)!, message, response, { awaitsContinue })
    return owner !== undefined
  }

  private route(message: IncomingMessage, socket: Socket, head: Buffer, passOn: () => void): void {
    const owners = this.transports.filter((transport) => transport.wants(message))
    const owner = owners.find(({ acceptor }) => !acceptor.isDraining) ?? owners.at(0)
    if (owner !== undefined) return void owner.upgrade(message, socket, head)
    if (this.server.listenerCount("upgrade") > 1) return this.offerToOthers(message, socket, passOn)
    if (asksForWebSocket(message)) return void this.transports[0].upgrade(message, socket, head)
    replay(this.server, message, socket, head)
  }

  /** Passes an upgrade to the other listeners, and answers 404 if none has touched it by the handshake's deadline. */
  private offerToOthers(message: IncomingMessage, socket: Socket, passOn: () => void): void {
    const [transport] = this.transports
    const written = socket.bytesWritten
    const untouched = (): boolean =>
      socket.writable && socket.bytesWritten === written && socket.listenerCount("data") === 0
    passOn()
    if (!untouched()) return
    const stop = (): void => {
      timer.clear()
      this.cancellations.delete(stop)
      socket.off("close", stop)
    }
    const timer = new Timer(transport.acceptor.clock, () => {
      stop()
      if (untouched()) transport.track(socket).refuse(Refusal.noRoute((message.url ?? "").split("?", 1)[0]))
    })
    timer.setIn(transport.acceptor.policy.handshakeMillis)
    this.cancellations.add(stop)
    // Node has removed its own error listener, so without this one a reset would end the process.
    socket.on("error", ignore).on("close", stop)
  }
}

const ignore = (): void => {}
