// Lets weft see an HTTP server's upgrades before the server's own listeners do, by wrapping its `emit`.
import type { IncomingMessage, Server as HttpServer } from "node:http"
import type { Socket } from "node:net"
import type { Duplex } from "node:stream"

/**
 * Calls `onUpgrade` for each upgrade. The server's listeners get it only if that calls `emit`. Returns a function that
 * stops this.
 */
export const intercept = (
  server: HttpServer,
  onUpgrade: (message: IncomingMessage, socket: Socket, head: Buffer, emit: (socket: Duplex) => void) => void
): (() => void) => {
  let active = true
  const own = Object.getOwnPropertyDescriptor(server, "emit")
  const emit = server.emit.bind(server) as (event: string, ...args: Array<unknown>) => boolean
  const wrapped = (event: string, ...args: Array<unknown>): boolean => {
    if (event !== "upgrade" || !active) return emit(event, ...args)
    const [message, socket, head] = args as [IncomingMessage, Socket, Buffer]
    onUpgrade(message, socket, head, (given) => emit(event, message, given, head))
    return true
  }
  server.emit = wrapped
  return () => {
    active = false
    // If other code has wrapped `emit` since, it still calls our wrapper, which now passes everything on.
    if (server.emit !== wrapped) return
    if (own === undefined) Reflect.deleteProperty(server, "emit")
    else Object.defineProperty(server, "emit", own)
  }
}
