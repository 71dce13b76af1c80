// Finds the TCP socket underneath Node's global WebSocket, so that it can be destroyed. That WebSocket waits for ever
// for a reply to its close frame, which keeps the process alive, and it has no method that ends the wait. The socket is
// taken from the diagnostics channels that undici, Node's HTTP client, documents.
import { IS_PRODUCTION_PAGE } from "#runtime"

/** The part of Node's `net.Socket` that is used here. */
export interface TcpSocket {
  readonly alpnProtocol?: unknown
  destroy(): void
  setTimeout(millis: number, onIdle: () => void): void
}

type Listener = (message: { readonly request: object; readonly socket: TcpSocket }) => void
type Diagnostics = Record<"subscribe" | "unsubscribe", (name: string, listener: Listener) => void>

/** For each upgrade request that undici has created, the callback that wants its socket. */
const waiting = new WeakMap<object, (tcp: TcpSocket) => void>()
let listening = false

const onSendHeaders: Listener = ({ request, socket }) => {
  // An HTTP/2 connection is shared with other requests, so it must never be destroyed.
  if (socket.alpnProtocol !== "h2") waiting.get(request)?.(socket)
}

/** Runs `open`. If that makes one of Node's own WebSockets, `found` is called with its TCP socket once it has one. */
export const withTcpSocket = <A>(open: () => A, found: (tcp: TcpSocket) => void): A => {
  if (IS_PRODUCTION_PAGE) return open()
  // The module is not imported, because a browser's bundler would try to resolve it.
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
