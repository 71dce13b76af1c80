// Reports what happens to the actors of one type: it writes their log lines, counts their turns, and makes their
// errors.
import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import type * as LogLevel from "effect/LogLevel"
import { clip, RateLimitedLog } from "#runtime"
import { ActorUnavailable, TurnFailed } from "../errors.ts"

export class Reporter {
  turns = 0
  failedTurns = 0
  /** How many messages of these actors have been set aside. */
  deadLetters = 0
  readonly lines: RateLimitedLog
  private readonly actor: string
  private readonly warned = new Set<string>()

  constructor(actor: string, context: Context.Context<never>) {
    this.actor = actor
    this.lines = new RateLimitedLog(context)
  }

  /** Makes the error for a message that cannot be accepted now, but may be sent again. */
  readonly unavailable = (reason: ActorUnavailable["reason"], retryAfterMillis = 250): ActorUnavailable =>
    new ActorUnavailable({ actor: this.actor, reason, retryAfterMillis })

  /**
   * Writes a log line, and returns the ref by which it can be found. Lines with the same `message` share a rate limit,
   * so `message` must hold nothing that a client chose. `origin` adds annotations, such as the client's connection.
   */
  readonly log = (
    level: LogLevel.Severity,
    message: string,
    key: string | undefined,
    cause: Cause.Cause<unknown>,
    origin?: object
  ): string => {
    const { actor } = this
    const annotations = key === undefined ? { actor } : { actor, key: JSON.stringify(clip(key, 256)) }
    return this.lines.write(`lines of ${actor} like "${message}"`, level, message, { ...origin, ...annotations }, cause)
  }

  /** Counts and logs a failed turn. The error that it returns holds the ref of the log line, but not the cause. */
  turnFailed(reason: TurnFailed["reason"], key: string, cause: Cause.Cause<unknown>): TurnFailed {
    this.failedTurns++
    const ref = this.log("Error", `A turn failed (${reason}), and nothing of it was committed.`, key, cause)
    return new TurnFailed({ actor: this.actor, reason, ref })
  }

  /** Warns of a mistake in the program. It does so only once, because every later turn would repeat the mistake. */
  warnOnce(message: string): void {
    if (this.warned.has(message)) return
    this.warned.add(message)
    this.lines.write(message, "Warn", message, { actor: this.actor })
  }
}
