// Node's global WebSocket waits for ever for the answer to its close frame, which keeps the process alive, and it has
// no method that ends the wait. So its TCP socket is taken from the diagnostics channels that undici documents.

/** The part of Node's `net.Socket` that is used here. */
export interface TcpSocket {
  readonly alpnProtocol?: unknown
  destroy(): void
  setTimeout(millis: number, onIdle: () => void): void
}

type Listener = (message: { readonly request: object; readonly socket: TcpSocket }) => void
type Diagnostics = Record<"subscribe" | "unsubscribe", (name: string, listener: Listener) => void>

const waiting = new WeakMap<object, (tcp: TcpSocket) => void>()
let listening = false

const onSendHeaders: Listener = ({ request, socket }) => {
  // Other requests share an HTTP/2 connection.
  if (socket.alpnProtocol !== "h2") waiting.get(request)?.(socket)
}

/** Runs `open`. If that makes one of Node's own WebSockets, `found` is called with its TCP socket once it has one. */
export const withTcpSocket = <A>(open: () => A, found: (tcp: TcpSocket) => void): A => {
  // Not an import, which a browser's bundler would have to resolve.
  const { process } = globalThis as { process?: { getBuiltinModule?(name: string): unknown } }
  const diagnostics = process?.getBuiltinModule?.("node:diagnostics_channel") as Diagnostics | undefined
  if (diagnostics === undefined) return open()
  if (!listening) diagnostics.subscribe("undici:client:sendHeaders", onSendHeaders)
  listening = true
  const onCreate: Listener = ({ request }) => void waiting.set(request, found)
  diagnostics.subscribe("undici:request:create", onCreate)
  try {
    return open()
  } finally {
    diagnostics.unsubscribe("undici:request:create", onCreate)
  }
}
