// Adapts `Socket.connect` to the callback interface that weft/client expects of a socket, so that a client in Node can
// use proxies, TLS settings and custom headers.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Transport } from "weft/client"
import { type Close, CloseCode, Handshake, HandshakeFailed } from "weft/protocol"
import type { Message } from "#rpc"
import type { Connection, ConnectionOptions } from "../../Connection.ts"
import type { LiveConnection } from "../LiveConnection.ts"
import { resolveSettings } from "../settings.ts"

type Connecting = Effect.Effect<Connection, unknown, Scope.Scope>

/** Returns a transport that opens each socket with `dial`, which is `Socket.connect`. Throws on a bad option. */
export const makeTransport = <Options extends ConnectionOptions & Handshake.RequestOptions>(
  dial: (url: string, options: NoInfer<Options>) => Connecting,
  options: Options
): Transport.Transport => {
  resolveSettings(options)
  return ({ url, protocols, binaryType }, listener) => {
    const all = { ...options, protocols, handshakeTimeout: Infinity }
    // This throws at once on an invalid header or subprotocol, because retrying could never succeed.
    Handshake.makeRequest(url, all)
    return new DialedSocket(dial(url, all), binaryType, listener)
  }
}

/** One connection attempt and the connection that follows. It behaves like a browser's WebSocket. */
class DialedSocket implements Transport.Socket {
  native: LiveConnection | undefined = undefined
  private readonly listener: Transport.Listener
  private readonly fiber: Fiber.Fiber<Close, unknown>
  /**
   * The sends that wait, in order. A Blob is read asynchronously, and later messages must not overtake it. Undefined
   * when nothing waits.
   */
  private sendQueue: Promise<void> | undefined = undefined
  private sendQueueBytes = 0
  /** Set once the socket was dropped or has closed. No more messages are delivered after that. */
  private dropped = false

  constructor(connecting: Connecting, binaryType: Transport.Request["binaryType"], listener: Transport.Listener) {
    this.listener = listener
    const run = Effect.flatMap(connecting, (connection) => this.read(connection as LiveConnection, binaryType))
    this.fiber = Effect.runFork(Effect.scoped(run))
    this.fiber.addObserver((exit) => queueMicrotask(() => this.finish(exit)))
  }

  get queuedBytes(): number {
    return this.sendQueueBytes + (this.native?.queuedBytes ?? 0)
  }

  send(data: Transport.Data): void {
    const connection = this.native!
    const message = data instanceof Blob ? data : toMessage(data)
    if (this.sendQueue === undefined && !(message instanceof Blob)) return connection.write(message)
    const size = message instanceof Blob ? message.size : Buffer.byteLength(message)
    this.sendQueueBytes += size
    this.enqueue(async () => {
      if (connection.state === "open") {
        connection.write(message instanceof Blob ? new Uint8Array(await message.arrayBuffer()) : message)
      }
      this.sendQueueBytes -= size
    })
  }

  close(code: number = CloseCode.noStatus, reason = ""): void {
    const connection = this.native
    if (connection === undefined) this.drop()
    else if (this.sendQueue === undefined) connection.end(code, reason)
    else this.enqueue(() => connection.end(code, reason))
  }

  drop(): void {
    this.dropped = true
    this.native?.destroy()
    this.fiber.interruptUnsafe()
  }

  /** Runs `step` after everything that is already in the send queue. */
  private enqueue(step: () => Promise<void> | void): void {
    const queue: Promise<void> = Promise.resolve(this.sendQueue)
      .then(step)
      .catch((cause: unknown) => {
        // A Blob could not be read, for example because its file changed. Later messages must not be sent without it.
        if (!this.dropped) this.listener.error(cause)
        this.drop()
      })
      .then(() => {
        if (this.sendQueue === queue) this.sendQueue = undefined
      })
    this.sendQueue = queue
  }

  /** Reports the open connection, and passes its messages to the listener until it closes. */
  private read(connection: LiveConnection, binaryType: Transport.Request["binaryType"]): Effect.Effect<Close, unknown> {
    this.native = connection
    const extensions = [...(connection.compression ? ["permessage-deflate"] : []), ...connection.extensions]
    this.listener.open({ protocol: connection.protocol ?? "", extensions: extensions.join(", ") })
    const deliver = (messages: ReadonlyArray<Message>): void => {
      for (const message of messages) {
        if (this.dropped) return
        this.listener.message(typeof message === "string" ? message : toBinary(message, binaryType))
      }
    }
    const reading = Stream.runForEachArray(connection.messages, (messages) => Effect.sync(() => deliver(messages)))
    return Effect.andThen(reading, connection.closed)
  }

  /** Reports how the connection or the attempt ended. */
  private finish(exit: Exit.Exit<Close, unknown>): void {
    const { listener, dropped } = this
    this.dropped = true
    if (exit._tag === "Success")
      return listener.close({ code: exit.value.code, reason: exit.value.reason, clean: true })
    if (dropped) return listener.close({ code: 1006, reason: "", clean: false })
    const cause = Cause.squash(exit.cause)
    const reason = cause instanceof Error ? cause.message : ""
    // A proxy's status is not reported, because the client would take it for the server's refusal.
    const status = cause instanceof HandshakeFailed && cause.reason !== "proxy" ? cause.status : undefined
    listener.error(cause)
    listener.close({ code: 1006, reason, clean: false, ...(status !== undefined && status !== 101 && { status }) })
  }
}

// Bytes are copied, since the caller may reuse them at once, as with a browser's WebSocket.
const toMessage = (data: Exclude<Transport.Data, Blob>): Message => {
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice()
  return data instanceof ArrayBuffer ? new Uint8Array(data.slice(0)) : data
}

// The bytes are copied, because a message may be a view of a larger buffer that holds other messages.
const toBinary = (bytes: Uint8Array, binaryType: Transport.Request["binaryType"]): Blob | ArrayBuffer => {
  const { buffer } = new Uint8Array(bytes)
  return binaryType === "blob" ? new Blob([buffer]) : buffer
}
