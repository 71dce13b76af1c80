// Lets weft see an HTTP server's upgrades and requests before the server's own listeners do, by wrapping its methods.
import type { IncomingMessage, Server as HttpServer, ServerResponse } from "node:http"
import type { Socket } from "node:net"
import type { Duplex } from "node:stream"

type Method = (...args: Array<unknown>) => unknown

/**
 * Calls `onUpgrade` for each upgrade. The server's listeners get it only if that calls `emit`. They get an ordinary
 * request unless `takeRequest` returns true. Returns a function that stops this.
 */
export const intercept = (
  server: HttpServer,
  onUpgrade: (message: IncomingMessage, socket: Socket, head: Buffer, emit: (socket: Duplex) => void) => void,
  takeRequest?: (message: IncomingMessage, response: ServerResponse, awaitsContinue: boolean) => boolean
): (() => void) =>
  wrap(server, "emit", (emit, args) => {
    const [event] = args
    if (event === "upgrade") {
      const [, message, socket, head] = args as [string, IncomingMessage, Socket, Buffer]
      onUpgrade(message, socket, head, (given) => emit(event, message, given, head))
      return true
    }
    if (event !== "request" && event !== "checkContinue") return emit(...args)
    return takeRequest?.(args[1] as IncomingMessage, args[2] as ServerResponse, event !== "request") || emit(...args)
  })

/** Calls `onClose` when the server is told to close. Its own event comes only after every response has ended. */
export const beforeClose = (server: HttpServer, onClose: () => void): (() => void) =>
  wrap(server, "close", (close, args) => {
    onClose()
    return close(...args)
  })

/** Sends the calls of one method to `wrapper`. Returns a function that stops this. */
const wrap = (
  server: HttpServer,
  name: "emit" | "close",
  wrapper: (original: Method, args: Array<unknown>) => unknown
): (() => void) => {
  let active = true
  const own = Object.getOwnPropertyDescriptor(server, name)
  const original = (server[name] as Method).bind(server)
  const wrapped: Method = (...args) => (active ? wrapper(original, args) : original(...args))
  Reflect.set(server, name, wrapped)
  return () => {
    active = false
    // If other code has wrapped the method since, it still calls our wrapper, which now passes everything on.
    if (server[name] !== wrapped) return
    if (own === undefined) Reflect.deleteProperty(server, name)
    else Object.defineProperty(server, name, own)
  }
}
