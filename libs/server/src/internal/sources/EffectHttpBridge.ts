// Gets sockets and posts from the request handlers of an Effect HTTP server, so that its middleware runs first.
import type { IncomingMessage, Server as HttpServer, ServerResponse } from "node:http"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { SupervisedClient } from "../accept/SupervisedClient.ts"
import type { Match } from "../route/Router.ts"
import type { Arrival, HttpTransport } from "../transports/http/HttpTransport.ts"
import type { WebSocketTransport } from "../transports/websocket/WebSocketTransport.ts"
import { beforeClose, intercept } from "./intercept.ts"
import { SocketProxy } from "./SocketProxy.ts"

/** The status by which Effect reports a client that left before it was answered. */
const CLIENT_LEFT = 499

/** All bridges share this, because the HTTP router may pick another bridge than the one that saw the upgrade first. */
const proxies = new WeakMap<IncomingMessage, SocketProxy>()

/** Watches the server's upgrades until the scope closes. Then it shuts down, and leaves the server as it was. */
export const makeEffectHttpBridge = Effect.fnUntraced(function* (
  transport: WebSocketTransport,
  posts: HttpTransport,
  { server, onShutdown }: { server: HttpServer; onShutdown?: Effect.Effect<unknown, unknown> | undefined }
) {
  const { acceptor } = transport
  /** One latch for each HTTP request that is being served. Opening it ends the request. */
  const requests = new Set<Latch.Latch>()
  let stopping: Fiber.Fiber<void> | undefined

  /** Starts the shutdown, once. It begins with that of the HTTP server or of our own layer, whichever comes first. */
  const stop = (): Fiber.Fiber<void> =>
    (stopping ??= Effect.yieldNow.pipe(
      Effect.andThen(onShutdown === undefined ? Effect.void : acceptor.runShutdownHook(onShutdown)),
      Effect.andThen(acceptor.shutDown),
      // A handler that is stuck must not keep its request open, and with it the HTTP server.
      Effect.map(() => requests.forEach((ended) => ended.openUnsafe())),
      Effect.runForkWith(acceptor.context)
    ))

  const stopIntercepting = intercept(server, (message, socket, head, emit) => {
    if (proxies.has(message) || !transport.wants(message)) return emit(socket)
    const proxy = new SocketProxy(socket, head)
    proxies.set(message, proxy)
    emit(proxy)
  })
  // A closing HTTP server waits for its responses, and an event stream ends only once our shutdown has begun.
  const stopWatchingClose = posts.isInUse ? beforeClose(server, () => void stop()) : undefined
  yield* Effect.addFinalizer(() =>
    Effect.map(Fiber.await(stop()), () => {
      stopIntercepting()
      stopWatchingClose?.()
    })
  )

  /**
   * Serves an upgrade with the services of `context`, and succeeds with the HTTP status that the client was sent. It
   * lasts as long as the client's handler, and so does whatever middleware holds for the request. Returns undefined if
   * the upgrade came through another HTTP server than the one that this bridge was given.
   */
  const serve = (message: IncomingMessage, context: Context.Context<never>): Effect.Effect<number> | undefined => {
    const proxy = proxies.get(message)
    if (proxy === undefined) return undefined
    return Effect.uninterruptibleMask((restore) => {
      const socket = proxy.handOver(() => void stop())
      if (socket === undefined) {
        proxy.destroy()
        return Effect.succeed(503)
      }
      let status = CLIENT_LEFT
      const pending = transport.track(socket)
      pending.context = context
      pending.observer = { connected: () => (status = 101), refused: ({ response }) => (status = response.status) }
      const ended = Latch.makeUnsafe()
      requests.add(ended)
      const client = transport.upgrade(message, socket, proxy.head)
      if (client === undefined) ended.openUnsafe()
      else client.fiber!.addObserver(() => ended.openUnsafe())
      const cancel = (): Effect.Effect<void> => {
        // During shutdown the client is left to the drain, which lets its running calls finish.
        if (stopping !== undefined) return ended.await
        if (status === CLIENT_LEFT) pending.destroy()
        client?.interrupt()
        return ended.await
      }
      const cleanUp = Effect.sync(() => {
        requests.delete(ended)
        proxy.dismiss()
      })
      return restore(ended.await).pipe(
        Effect.onInterrupt(cancel),
        Effect.ensuring(cleanUp),
        Effect.map(() => status)
      )
    })
  }

  /** Like `serve`, for a post. It lasts until the response has closed, so that Effect's server never writes to that. */
  const servePost = (
    match: Match,
    message: IncomingMessage,
    response: ServerResponse,
    arrival: Arrival
  ): Effect.Effect<number> =>
    Effect.uninterruptibleMask((restore) => {
      const ended = Latch.makeUnsafe()
      requests.add(ended)
      let client: SupervisedClient | undefined
      const check = (): void => {
        if (response.closed && !client?.isRunning) ended.openUnsafe()
      }
      const onAdmitted = (admitted: SupervisedClient | undefined): void => {
        client = admitted
        client?.fiber!.addObserver(check)
      }
      response.on("close", check)
      posts.serve(match, message, response, { ...arrival, onAdmitted })
      check()
      const cancel = (): Effect.Effect<void> => {
        if (client === undefined) return Effect.sync(() => void response.destroy())
        // The drain ends the work at shutdown, and the transport does so when the client has left.
        if (stopping !== undefined || response.closed) return ended.await
        if (client.endpoint === undefined) response.destroy()
        client.interrupt()
        return ended.await
      }
      return restore(ended.await).pipe(
        Effect.onInterrupt(cancel),
        Effect.ensuring(Effect.sync(() => requests.delete(ended))),
        Effect.map(() => (response.headersSent ? response.statusCode : CLIENT_LEFT))
      )
    })
  return { serve, servePost }
}, Effect.uninterruptible)
