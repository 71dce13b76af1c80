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
  private line: Promise<void> | undefined = undefined
  private lineBytes = 0
  private givenUp = false

  constructor(connecting: Connecting, binaryType: Transport.Request["binaryType"], listener: Transport.Listener) {
    this.listener = listener
    const run = Effect.flatMap(connecting, (connection) => this.read(connection as LiveConnection, binaryType))
    this.fiber = Effect.runFork(Effect.scoped(run))
    this.fiber.addObserver((exit) => queueMicrotask(() => this.finish(exit)))
  }

  get queuedBytes(): number {
    return this.lineBytes + (this.native?.queuedBytes ?? 0)
  }

  send(data: Transport.Data): void {
    const connection = this.native!
    const message = data instanceof Blob ? data : toMessage(data)
    if (this.line === undefined && !(message instanceof Blob)) return connection.write(message)
    const size = message instanceof Blob ? message.size : Buffer.byteLength(message)
    this.lineBytes += size
    this.inLine(async () => {
      if (connection.state === "open") {
        connection.write(message instanceof Blob ? new Uint8Array(await message.arrayBuffer()) : message)
      }
      this.lineBytes -= size
    })
  }

  close(code = NO_CODE, reason = ""): void {
    const connection = this.native
    if (connection === undefined) this.drop()
    else if (this.line === undefined) connection.end(code, reason)
    else this.inLine(() => connection.end(code, reason))
  }

  drop(): void {
    this.givenUp = true
    this.native?.destroy()
    this.fiber.interruptUnsafe()
  }

  private inLine(step: () => Promise<void> | void): void {
    const line: Promise<void> = Promise.resolve(this.line)
      .then(step)
      .catch((cause: unknown) => {
        // What follows must not overtake a Blob that cannot be read, as when its file has changed.
        if (!this.givenUp) this.listener.error(cause)
        this.drop()
      })
      .then(() => {
        if (this.line === line) this.line = undefined
      })
    this.line = line
  }

  private read(connection: LiveConnection, binaryType: Transport.Request["binaryType"]): Effect.Effect<Close, unknown> {
    this.native = connection
    const extensions = [...(connection.compression ? ["permessage-deflate"] : []), ...connection.extensions]
    this.listener.open({ protocol: connection.protocol ?? "", extensions: extensions.join(", ") })
    const deliver = (messages: ReadonlyArray<Message>): void => {
      for (const message of messages) {
        if (this.givenUp) return
        this.listener.message(typeof message === "string" ? message : toBinary(message, binaryType))
      }
    }
    const reading = Stream.runForEachArray(connection.messages, (messages) => Effect.sync(() => deliver(messages)))
    return Effect.andThen(reading, connection.closed)
  }

  private finish(exit: Exit.Exit<Close, unknown>): void {
    const { listener, givenUp } = this
    this.givenUp = true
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
