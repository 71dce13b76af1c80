// The interface between a client and the socket that carries its messages, and its implementation for the global
// WebSocket. `HttpTransport`, weft/socket and weft/testing provide other transports.
import { IS_PRODUCTION_PAGE } from "#runtime"
import { type TcpSocket, withTcpSocket } from "./internal/connection/nodeTcpSocket.ts"

/** What can be sent. */
export type Data = string | ArrayBuffer | ArrayBufferView | Blob

/** How a socket, or the attempt to open it, ended. */
export interface Closed {
  /** 1006 if there was no close frame. */
  readonly code: number
  /** The close frame's text, or the transport's own explanation. It may be empty. */
  readonly reason: string
  /** Whether the closing handshake was completed. */
  readonly clean: boolean
  /** The HTTP status, if the server refused the upgrade. Browsers do not expose it. */
  readonly status?: number | undefined
}

/** What to connect to. */
export interface Request {
  /** The server's address. */
  readonly url: string
  /** The subprotocols to offer. */
  readonly protocols: ReadonlyArray<string>
  /** How binary messages are to arrive. */
  readonly binaryType: "blob" | "arraybuffer"
  /** The client's `connectTimeout`, after which it gives up the attempt. */
  readonly timeoutMillis?: number | undefined
}

/** Receives one socket's events. None is called during the call that opens the socket, and none after its own `close`. */
export interface Listener {
  /** The socket is open. `protocol` and `extensions` are empty if none was negotiated. */
  open(agreed: { readonly protocol: string; readonly extensions: string }): void
  message(data: string | ArrayBuffer | Blob): void
  /** Something went wrong. The transport must still call `close`. */
  error(cause: unknown): void
  /** The socket, or the attempt to open it, has ended. */
  close(closed: Closed): void
}

/** One socket, open or opening. */
export interface Socket {
  /** Sends a message. It is called only after `open`. */
  send(data: Data): void
  /** Starts to close, or gives up opening. */
  close(code?: number, reason?: string): void
  /** Abandons a socket that seems dead, without waiting for a closing handshake. */
  drop(): void
  /** Bytes that the network has not taken yet. */
  readonly queuedBytes: number
  /** The underlying object, such as the browser's `WebSocket`. */
  readonly native: unknown
}

/** Begins to open a socket. It throws only for a request that can never work. */
export type Transport = (request: Request, listener: Listener) => Socket

/** On Node, a closing socket is destroyed once no byte has moved for this long. */
const CLOSE_IDLE_MILLIS = 3000

/** The global `WebSocket`, which clients use unless given another transport. */
export const webSocket: Transport = ({ url, protocols, binaryType }, listener) => {
  if (!IS_PRODUCTION_PAGE && typeof WebSocket === "undefined") {
    throw new TypeError(
      'There is no global WebSocket here. On Node 20, pass transport: Socket.transport() from "weft/socket".'
    )
  }
  // On Node, this finds the TCP socket underneath, because a WebSocket has no way to destroy it.
  let tcp: TcpSocket | undefined
  const socket = withTcpSocket(
    () => new WebSocket(url, [...protocols]),
    (found) => (tcp = found)
  )
  socket.binaryType = binaryType
  socket.onopen = () => listener.open(socket)
  socket.onmessage = (event) => listener.message(event.data)
  socket.onerror = (event) => listener.error(event)
  socket.onclose = ({ code, reason, wasClean }) => listener.close({ code, reason, clean: wasClean })
  return {
    // The cast is only for the type checker. Bytes are sent as bytes.
    send: (data) => socket.send(data as string),
    close(code, reason) {
      socket.close(code, reason)
      if (!IS_PRODUCTION_PAGE) tcp?.setTimeout(CLOSE_IDLE_MILLIS, () => tcp?.destroy())
    },
    drop() {
      socket.close()
      if (!IS_PRODUCTION_PAGE) tcp?.destroy()
    },
    get queuedBytes() {
      return socket.bufferedAmount
    },
    native: socket
  }
}
