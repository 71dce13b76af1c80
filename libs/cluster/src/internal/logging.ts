// The cluster's logging: weft's own warnings, and a filter for the lines that effect/cluster writes.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import { RateLimitedLog } from "#runtime"

/** Lines that effect/cluster writes during a normal start, stop or handover. They are logged at debug level. */
const ROUTINE = /^(No healthy runners|Could not release shards)/

/** Returns the message of the innermost cause that has one. */
export const innermostMessage = (error: unknown): string => {
  if (typeof error !== "object" || error === null) return ""
  const { cause, reason, message } = error as { cause?: unknown; reason?: unknown; message?: string }
  return innermostMessage(cause ?? reason) || (message ?? "")
}

/**
 * Passes effect/cluster's lines on to the loggers of `context`, rate-limited and without stack traces. Its errors
 * become warnings, because it recovers from them by itself.
 */
export const quietLogger = (context: Context.Context<never>): Logger.Logger<unknown, void> => {
  const log = new RateLimitedLog(context)
  return Logger.make(({ message, logLevel, cause }) => {
    const parts: ReadonlyArray<unknown> = Array.isArray(message) ? message : [message]
    const why = cause.reasons.length === 0 ? "" : innermostMessage(Cause.squash(cause))
    const text = ["Cluster", ...parts.map((part) => (typeof part === "string" ? part : innermostMessage(part))), why]
      .filter((part) => part !== "")
      .join(": ")
    if (logLevel === "Debug" || logLevel === "Trace" || ROUTINE.test(String(parts[0])))
      Effect.runForkWith(context)(Effect.logDebug(text))
    else log.write(`${logLevel} lines of the cluster`, logLevel === "Info" ? "Info" : "Warn", text, {})
  })
}

/** Logs a warning about the cluster. Each `topic` has its own rate limit, so it must be a fixed string. */
export type Warn = (topic: string, message: string) => void

export const warnTo = (context: Context.Context<never>): Warn => {
  const log = new RateLimitedLog(context)
  return (topic, message) => void log.write(`warnings of the cluster about ${topic}`, "Warn", `Cluster: ${message}`, {})
}
