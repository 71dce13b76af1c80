// Gets sockets from the request handlers of an Effect HTTP server, so that its middleware runs before the upgrade.
import type { IncomingMessage, Server as HttpServer } from "node:http"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { WebSocketTransport } from "../WebSocketTransport.ts"
import { intercept } from "./intercept.ts"
import { SocketProxy } from "./SocketProxy.ts"

/** The status by which Effect reports a client that left before it was answered. */
const CLIENT_LEFT = 499

/** All bridges share this, because the HTTP router may pick another bridge than the one that saw the upgrade first. */
const proxies = new WeakMap<IncomingMessage, SocketProxy>()

export class EffectHttpBridge {
  private readonly transport: WebSocketTransport
  private readonly onShutdown: Effect.Effect<unknown, unknown> | undefined
  private readonly stopIntercepting: () => void
  /** One latch for each HTTP request that is being served. Opening it ends the request. */
  private readonly requests = new Set<Latch.Latch>()
  private stopping: Fiber.Fiber<void> | undefined = undefined

  constructor(transport: WebSocketTransport, server: HttpServer, onShutdown?: Effect.Effect<unknown, unknown>) {
    this.transport = transport
    this.onShutdown = onShutdown
    this.stopIntercepting = intercept(server, (message, socket, head, emit) => {
      if (proxies.has(message) || !transport.wants(message)) return emit(socket)
      const proxy = new SocketProxy(socket, head)
      proxies.set(message, proxy)
      emit(proxy)
    })
  }

  /**
   * Serves an upgrade with the services of `context`, and succeeds with the HTTP status that the client was sent. It
   * lasts as long as the client's handler, and so does whatever middleware holds for the request. Returns undefined if
   * the upgrade came through another HTTP server than the one that this bridge was given.
   */
  serve(message: IncomingMessage, context: Context.Context<never>): Effect.Effect<number> | undefined {
    const proxy = proxies.get(message)
    if (proxy === undefined) return undefined
    return Effect.uninterruptibleMask((restore) => {
      const socket = proxy.handOver(() => void this.stop())
      if (socket === undefined) {
        proxy.destroy()
        return Effect.succeed(503)
      }
      let status = CLIENT_LEFT
      const pending = this.transport.track(socket)
      pending.context = context
      pending.observer = { connected: () => (status = 101), refused: ({ response }) => (status = response.status) }
      const ended = Latch.makeUnsafe()
      this.requests.add(ended)
      const client = this.transport.upgrade(message, socket, proxy.head)
      if (client === undefined) ended.openUnsafe()
      else client.onExit(() => ended.openUnsafe())
      const cancel = (): Effect.Effect<void> => {
        // During shutdown the client is left to the drain, which lets its running calls finish.
        if (this.stopping !== undefined) return ended.await
        if (status === CLIENT_LEFT) pending.destroy()
        client?.interrupt()
        return ended.await
      }
      const cleanUp = Effect.sync(() => {
        this.requests.delete(ended)
        proxy.dismiss()
      })
      return restore(ended.await).pipe(
        Effect.onInterrupt(cancel),
        Effect.ensuring(cleanUp),
        Effect.map(() => status)
      )
    })
  }

  /** Shuts down, or waits for a shutdown that has begun, and then leaves the HTTP server as it was. */
  readonly close: Effect.Effect<void> = Effect.suspend(() =>
    Effect.map(Fiber.await(this.stop()), this.stopIntercepting)
  )

  /** Starts the shutdown, once. It begins with that of the HTTP server or of our own layer, whichever comes first. */
  private stop(): Fiber.Fiber<void> {
    const { onShutdown, requests } = this
    const { acceptor } = this.transport
    return (this.stopping ??= Effect.yieldNow.pipe(
      Effect.andThen(onShutdown === undefined ? Effect.void : acceptor.runShutdownHook(onShutdown)),
      Effect.andThen(acceptor.shutDown),
      // A handler that is stuck must not keep its request open, and with it the HTTP server.
      Effect.map(() => requests.forEach((ended) => ended.openUnsafe())),
      Effect.runForkWith(acceptor.context)
    ))
  }
}
