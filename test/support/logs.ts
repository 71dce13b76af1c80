import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as References from "effect/References"

export interface LogLine {
  readonly level: string
  readonly text: string
  readonly cause: string
  readonly annotations: Record<string, unknown>
}

/** The lines that an ordinary shutdown writes. Those of actors depend on whether a turn happens to be running. */
export const SHUTDOWN = /^(The server (is shutting|has shut) down|Actors (are stopping|have stopped))\.$/

/** Runs a test with a list of what it logs, which is not printed. The lines of a shutdown are listed only if asked for. */
export const withLogs = <A, E, R>(
  test: (logs: Array<LogLine>) => Effect.Effect<A, E, R>,
  { shutdown = false } = {}
): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const logs: Array<LogLine> = []
    const logger = Logger.make(({ logLevel, message, cause, fiber }) => {
      if (!shutdown && SHUTDOWN.test(String(message))) return
      const annotations = fiber.getRef(References.CurrentLogAnnotations)
      logs.push({ level: logLevel, text: String(message), cause: Cause.pretty(cause), annotations })
    })
    return Effect.provide(test(logs), Logger.layer([logger]))
  })
