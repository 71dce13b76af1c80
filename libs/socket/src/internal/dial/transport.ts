// The Node dialer behind the callbacks that weft/client expects of a socket.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import type { Transport } from "weft/client"
import { type Close, Handshake, HandshakeFailed } from "weft/protocol"
import type { Message } from "#rpc"
import type { connect, ConnectOptions } from "../../Socket.ts"
import type { LiveConnection } from "../LiveConnection.ts"
import { resolveSettings } from "../settings.ts"

/** The client offers the subprotocols, and its `connectTimeout` covers the handshake. */
export type DialOptions = Omit<ConnectOptions<unknown>, "protocols" | "handshakeTimeout" | "maxSendBytes">

type Connecting = ReturnType<typeof connect<unknown>>

export const makeTransport = (dial: typeof connect, options: DialOptions): Transport.Transport => {
  resolveSettings(options)
  return ({ url, protocols, binaryType }, listener) => {
    const all = { ...options, protocols, handshakeTimeout: Infinity }
    // Throws for a header or a subprotocol that no later attempt could send either.
    Handshake.makeRequest(url, all)
    return new DialedSocket(dial(url, all), binaryType, listener)
  }
}

const NO_CODE = 1005

class DialedSocket implements Transport.Socket {
  native: LiveConnection | undefined = undefined
  private readonly listener: Transport.Listener
  private readonly fiber: Fiber.Fiber<Close, unknown>
  /** Settles when a Blob has been read and all that was sent behind it is written. */
  private sendQueue: Promise<void> | undefined = undefined
  private sendQueueBytes = 0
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

  close(code = NO_CODE, reason = ""): void {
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

  private enqueue(step: () => Promise<void> | void): void {
    const line: Promise<void> = Promise.resolve(this.sendQueue)
      .then(step)
      .catch((cause: unknown) => {
        // What follows must not overtake a Blob that cannot be read, as when its file has changed.
        if (!this.dropped) this.listener.error(cause)
        this.drop()
      })
      .then(() => {
        if (this.sendQueue === line) this.sendQueue = undefined
      })
    this.sendQueue = line
  }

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

  private finish(exit: Exit.Exit<Close, unknown>): void {
    const { listener, dropped: givenUp } = this
    this.dropped = true
    if (exit._tag === "Success")
      return listener.close({ code: exit.value.code, reason: exit.value.reason, clean: true })
    if (givenUp) return listener.close({ code: 1006, reason: "", clean: false })
    const cause = Cause.squash(exit.cause)
    const reason = cause instanceof Error ? cause.message : ""
    // A proxy's status says nothing of what the server thinks of this client.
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

// A message may be a view of a larger buffer that holds other traffic.
const toBinary = (bytes: Uint8Array, binaryType: Transport.Request["binaryType"]): Blob | ArrayBuffer => {
  const { buffer } = new Uint8Array(bytes)
  return binaryType === "blob" ? new Blob([buffer]) : buffer
}
