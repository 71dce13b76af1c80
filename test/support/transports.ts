// The two ways in which a typed client reaches a real server, for tests that must pass on both.
import { HttpTransport } from "weft/client"
import { Socket } from "weft/socket"

/** The route needs `http: true`. */
export const transports = [
  { name: "WebSocket", make: () => Socket.transport() },
  { name: "HTTP", make: () => HttpTransport.make() }
] as const

export type NamedTransport = (typeof transports)[number]
