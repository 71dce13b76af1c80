import type { Server as NetServer } from "node:net"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { RateLimitedLog } from "#runtime"
import { ListenFailed } from "../../errors.ts"
import type { PlaceOptions } from "./place.ts"

const reasons: Record<string, ListenFailed["reason"] | undefined> = {
  EADDRINUSE: "port taken",
  EACCES: "not permitted",
  EADDRNOTAVAIL: "unknown host",
  ENOTFOUND: "unknown host"
}

/** Has a server listen on its port or Unix socket. */
export const bind = (server: NetServer, options: PlaceOptions): Effect.Effect<void, ListenFailed> =>
  Effect.callback((resume) => {
    const { socketPath, host = socketPath ?? "127.0.0.1", port = 0 } = options
    const fail = (cause: NodeJS.ErrnoException): void => {
      const reason = reasons[cause.code ?? ""] ?? "other"
      resume(Effect.fail(new ListenFailed({ reason, host, port, socketPath, cause })))
    }
    const where = socketPath === undefined ? { host, port } : { path: socketPath }
    // Clients come back all at once after a restart. The system lowers the backlog to its own limit.
    server.once("error", fail).listen({ ...where, backlog: 65_535 }, () => {
      server.off("error", fail)
      resume(Effect.void)
    })
  })

/** The server goes on after such an error, and so must the process. */
export const logAcceptErrors = (server: NetServer, log: RateLimitedLog): void => {
  server.on("error", (error) => {
    log.write("failures to accept", "Error", "Could not accept a connection.", {}, Cause.fail(error))
  })
}
