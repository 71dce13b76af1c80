// A WebSocket that reconnects by itself, and works with any server. Unlike the typed client, it neither queues messages
// nor resends them.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { disposes } from "#runtime"
import { NotStarted } from "./errors.ts"
import { Listeners } from "./internal/connection/Listeners.ts"
import { Reconnector, type SocketHandler } from "./internal/connection/Reconnector.ts"
import { type Environment, environmentOf, systemEnvironment } from "./internal/Environment.ts"
import type { ReconnectOptions } from "./options.ts"
import type { Status, Watchable } from "./Status.ts"
import type { Closed, Data } from "./Transport.ts"

/** Settings of a raw socket. */
export interface Options extends ReconnectOptions {
  /** Subprotocols to offer. Default none. */
  readonly protocols?: ReadonlyArray<string> | undefined
  /** How binary messages arrive. Default `"blob"`, as in a browser. */
  readonly binaryType?: "blob" | "arraybuffer" | undefined
  /** When false, the socket does not connect until `reconnect` is called. Default true. */
  readonly connect?: boolean | undefined
}

/** The events of a socket, each with the value that its listeners receive. */
export interface Events {
  /** A socket has opened: the first, or a later one. */
  readonly open: void
  /** `json` parses a text message, and throws if it is not JSON. */
  readonly message: { readonly data: string | ArrayBuffer | Blob; readonly json: () => unknown }
  /** What the transport reported. */
  readonly error: unknown
  /** A socket, or an attempt to open one, has ended. */
  readonly close: Closed
}

/** A WebSocket that reconnects by itself. Its functions are bound, so they can be passed around. `using` closes it. */
export interface ReconnectingSocket extends Disposable {
  /** Whether it is connected, when it will try again, or why it has stopped. */
  readonly status: Watchable<Status>
  /** The state of the current socket. */
  readonly state: "connecting" | "open" | "closing" | "closed"
  /** The URL of the latest attempt. */
  readonly url: string | undefined
  /** The subprotocol that the latest handshake agreed on, or an empty string. */
  readonly protocol: string
  /** The extensions that the latest handshake agreed on, or an empty string. */
  readonly extensions: string
  /** Bytes that the network has not taken yet. */
  readonly queuedBytes: number
  /** The underlying object, such as the browser's `WebSocket`. */
  readonly native: unknown
  /** Listens until the returned function is called. */
  readonly on: <Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void) => () => void
  /** Sends a message. Throws `NotStarted` unless the socket is open. */
  readonly send: (data: Data) => void
  /** Sends a value as JSON text. Throws `NotStarted` unless the socket is open. */
  readonly sendJson: (value: unknown) => void
  /** Connects now, replacing any current socket. It also works after `close`. */
  readonly reconnect: () => void
  /** Closes and stops reconnecting. The code is 1000 or from 3000 to 4999, and the reason is cut to 123 bytes. */
  readonly close: (code?: number, reason?: string) => void
}

/** Starts to connect, and keeps reconnecting until `close` is called. */
export const open = (options: Options): ReconnectingSocket => start(options, systemEnvironment, () => false)

/** Like `open`, but uses the program's clock, and closes permanently with the scope. */
export const make = (options: Options): Effect.Effect<ReconnectingSocket, never, Scope.Scope> =>
  Effect.contextWith((context: Context.Context<never>) => {
    let ended = false
    return Effect.acquireRelease(
      Effect.sync(() => start(options, environmentOf(context), () => ended)),
      (socket) =>
        Effect.sync(() => {
          ended = true
          socket.close(1000)
        })
    )
  })

const isBinary = (data: unknown): boolean =>
  ArrayBuffer.isView(data) || data instanceof ArrayBuffer || data instanceof Blob

/** `hasEnded` returns true once the socket's scope has closed, after which `reconnect` does nothing. */
const start = (options: Options, env: Environment, hasEnded: () => boolean): ReconnectingSocket => {
  const { protocols = [], binaryType = "blob", connect = true } = options
  const listeners: { readonly [Name in keyof Events]: Listeners<Events[Name]> } = {
    open: new Listeners(),
    message: new Listeners(),
    error: new Listeners(),
    close: new Listeners()
  }
  let agreed = { protocol: "", extensions: "" }
  const handler: SocketHandler = {
    open({ protocol, extensions }) {
      agreed = { protocol, extensions }
      reconnector.markConnected()
      if (state() === "open") listeners.open.emit()
    },
    message: (data) => listeners.message.emit({ data, json: () => JSON.parse(data as string) }),
    error: (cause) => listeners.error.emit(cause),
    close: (closed) => listeners.close.emit(closed)
  }
  const reconnector = new Reconnector(options, { protocols, binaryType }, handler, env)
  const state = (): ReconnectingSocket["state"] => {
    const { status, socket } = reconnector
    if (status._tag === "Connecting") return "connecting"
    return socket === undefined ? "closed" : status._tag === "Connected" ? "open" : "closing"
  }
  const send = (data: Data): void => {
    if (typeof data !== "string" && !isBinary(data)) {
      throw new TypeError("A message is a string, bytes or a Blob. Use sendJson for a value that JSON can hold.")
    }
    if (state() !== "open") throw new NotStarted({ reason: "not connected" })
    reconnector.socket!.send(data)
  }
  if (connect) reconnector.reconnect()
  const members: Omit<ReconnectingSocket, symbol> = {
    status: reconnector.watchable,
    get state() {
      return state()
    },
    get url() {
      return reconnector.url
    },
    get protocol() {
      return agreed.protocol
    },
    get extensions() {
      return agreed.extensions
    },
    get queuedBytes() {
      return reconnector.socket?.queuedBytes ?? 0
    },
    get native() {
      return reconnector.socket?.native
    },
    on: (name, listener) => listeners[name].add(listener),
    send,
    sendJson: (value) => send(JSON.stringify(value)),
    reconnect() {
      if (!hasEnded()) reconnector.reconnect()
    },
    close(code, reason) {
      if (code !== undefined && code !== 1000 && !(Number.isInteger(code) && code >= 3000 && code <= 4999)) {
        throw new RangeError(`A client cannot close with ${code}. Use 1000, or a code from 3000 to 4999.`)
      }
      const cut = reason?.slice(0, new TextEncoder().encodeInto(reason, new Uint8Array(123)).read)
      reconnector.stop("closed", "It was closed.", {
        code: code ?? (cut === undefined ? undefined : 1000),
        reason: cut
      })
    }
  }
  return Object.assign(members, disposes(members.close))
}
