// Feeds a gateway from somebody else's HTTP server, which goes on serving everything else.
import type { IncomingMessage, Server as HttpServer } from "node:http"
import type { Socket } from "node:net"
import { Server as TlsServer } from "node:tls"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Timer } from "#runtime"
import { asksForWebSocket } from "../admit/decide.ts"
import type { Gateway } from "../admit/Gateway.ts"
import * as Refusal from "../admit/Refusal.ts"
import { intercept } from "./intercept.ts"

const taps = new WeakMap<HttpServer, Tap>()

/** Takes the upgrades to the gateway's routes until the scope closes, and then shuts the gateway down. */
export const attach = (gateway: Gateway, server: HttpServer): Effect.Effect<unknown, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const tap = taps.get(server) ?? new Tap(server)
      warnOfHidden(gateway, tap.gateways)
      tap.gateways.push(gateway)
      return tap
    }),
    (tap) => Effect.map(gateway.shutDown, () => tap.remove(gateway))
  )

// This is no error, because a program may start a server's replacement before it stops the server.
const warnOfHidden = (gateway: Gateway, earlier: ReadonlyArray<Gateway>): void => {
  for (const path of gateway.paths) {
    if (!earlier.some(({ leaving, router }) => !leaving && router.find(path))) continue
    const line =
      `The route ${path} gets no clients while a server that was attached earlier serves that path. ` +
      "Change one of the paths, or stop that server."
    gateway.log.write("hidden routes", "Warn", line, {})
  }
}

// Node hands an upgrade to every listener, and one such as `ws` refuses the paths that it does not know. Only by
// standing in front of `emit` can we keep ours from it.
class Tap {
  readonly gateways: Array<Gateway> = []
  private readonly server: HttpServer
  private readonly restore: () => void
  private readonly watches = new Set<() => void>()

  constructor(server: HttpServer) {
    this.server = server
    const release = intercept(server, (message, socket, head, emit) =>
      this.route(message, socket, head, () => emit(socket))
    )
    // Without a listener, Node takes an upgrade for an ordinary request.
    server.on("upgrade", ignore)
    taps.set(server, this)
    this.restore = () => {
      taps.delete(server)
      server.off("upgrade", ignore)
      release()
    }
  }

  remove(gateway: Gateway): void {
    this.gateways.splice(this.gateways.indexOf(gateway), 1)
    if (this.gateways.length > 0) return
    for (const stop of this.watches) stop()
    this.restore()
  }

  private route(message: IncomingMessage, socket: Socket, head: Buffer, passOn: () => void): void {
    const websocket = asksForWebSocket(message)
    const owners = websocket ? this.gateways.filter(({ router }) => router.find(message.url ?? "")) : []
    const owner = owners.find(({ draining }) => !draining) ?? owners.at(0)
    if (owner !== undefined) return owner.upgrade(message, socket, head)
    if (this.server.listenerCount("upgrade") > 1) return this.watch(message, socket, passOn)
    if (websocket) return this.gateways[0].upgrade(message, socket, head)
    replay(this.server, message, socket, head)
  }

  /** Lets the other listeners have an upgrade, and answers it if none has touched it by the handshake's deadline. */
  private watch(message: IncomingMessage, socket: Socket, passOn: () => void): void {
    const [gateway] = this.gateways
    const written = socket.bytesWritten
    const untouched = (): boolean =>
      socket.writable && socket.bytesWritten === written && socket.listenerCount("data") === 0
    passOn()
    if (!untouched()) return
    const stop = (): void => {
      timer.clear()
      this.watches.delete(stop)
      socket.off("close", stop)
    }
    const timer = new Timer(gateway.clock, () => {
      stop()
      if (untouched()) gateway.refuse(gateway.expect(socket), Refusal.noRoute((message.url ?? "").split("?", 1)[0]))
    })
    timer.setIn(gateway.policy.handshakeMillis)
    this.watches.add(stop)
    // Node has taken its own error listener off, so a reset would end the process.
    socket.on("error", ignore).on("close", stop)
  }
}

const ignore = (): void => {}

/** An offer such as h2c was an ordinary request until we listened for upgrades. This has it parsed again, without the offer. */
const replay = (server: HttpServer, message: IncomingMessage, socket: Socket, head: Buffer): void => {
  const { method, url, httpVersion, rawHeaders } = message
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`
  for (let index = 0; index < rawHeaders.length; index += 2) {
    if (rawHeaders[index].toLowerCase() !== "upgrade") text += `${rawHeaders[index]}: ${rawHeaders[index + 1]}\r\n`
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, "latin1"), head]))
  server.emit(server instanceof TlsServer ? "secureConnection" : "connection", socket)
}
