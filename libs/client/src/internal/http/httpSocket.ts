// Stands where a socket would, for a client that uses HTTP. It is open at once and carries no messages: its only use is
// to give the session an `HttpConnection`.
import type { Listener, Request } from "../../Transport.ts"
import type { TypedSocket } from "../connection/ConnectionHost.ts"
import type { Endpoint } from "./Endpoint.ts"
import { HttpConnection } from "./HttpConnection.ts"

/** Throws unless the request is a typed client's. */
export const checkTyped = ({ protocols }: Request): void => {
  if (protocols.includes("weft.v1")) return
  throw new TypeError("HttpTransport carries only a typed client. A ReconnectingSocket needs a WebSocket.")
}

export const httpSocket = (endpoint: Endpoint, request: Request, listener: Listener): TypedSocket => {
  checkTyped(request)
  const { url, timeoutMillis = Infinity } = request
  let isClosed = false
  // The session closes the connection itself.
  const close = (): void => void (isClosed = true)
  queueMicrotask(() => isClosed || listener.open({ protocol: "", extensions: "" }))
  return {
    connectOverHttp: (host) =>
      new HttpConnection({ endpoint, url, timeoutMillis }, host, (closed) => listener.close(closed)),
    send() {},
    close,
    drop: close,
    queuedBytes: 0,
    native: undefined
  }
}
