// Makes a Node server listen, and reports its errors. Every transport that opens a port uses this.
import type { Server as NetServer } from "node:net"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { RateLimitedLog } from "#runtime"
import { ListenFailed } from "../../errors.ts"
import type { PlaceOptions } from "./options.ts"

const reasons: Record<string, ListenFailed["reason"] | undefined> = {
  EADDRINUSE: "port taken",
  EACCES: "not permitted",
  EADDRNOTAVAIL: "unknown host",
  ENOTFOUND: "unknown host"
}

/** Makes a server listen on its port or Unix socket. */
export const bind = (server: NetServer, options: PlaceOptions): Effect.Effect<void, ListenFailed> =>
  Effect.callback((resume) => {
    const { socketPath, host = socketPath ?? "127.0.0.1", port = 0 } = options
    const fail = (cause: NodeJS.ErrnoException): void => {
      const reason = reasons[cause.code ?? ""] ?? "other"
      resume(Effect.fail(new ListenFailed({ reason, host, port, socketPath, cause })))
    }
    const where = socketPath === undefined ? { host, port } : { path: socketPath }
    // The backlog is large because clients all reconnect at once after a restart. The system lowers it to its own
    // limit.
    server.once("error", fail).listen({ ...where, backlog: 65_535 }, () => {
      server.off("error", fail)
      resume(Effect.void)
    })
  })

/** Logs errors in accepting a socket. The server survives them, but without a listener they would end the process. */
export const logAcceptErrors = (server: NetServer, log: RateLimitedLog): void => {
  server.on("error", (error) => {
    log.write("failures to accept", "Error", "Could not accept a connection.", {}, Cause.fail(error))
  })
}
