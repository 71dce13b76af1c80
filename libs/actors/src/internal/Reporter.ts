// Reports what happens to the actors of one type: it writes their log lines, counts their turns, and makes their
// errors.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import type * as LogLevel from "effect/LogLevel"
import { Histogram, logText, RateLimitedLog } from "#runtime"
import { ActorUnavailable, TurnFailed } from "../errors.ts"
import type { RunningTurn } from "./inspect/Inspection.ts"
import { turnAnnotations } from "./turn/sender.ts"

/** The upper bounds of the buckets for how late an alarm's turn begins. */
const ALARM_DELAY_MILLIS = [10, 100, 1000, 5000, 30_000, 60_000, 300_000, 3_600_000]

export class Reporter {
  turns = 0
  failedTurns = 0
  /** How many messages of these actors have been set aside. */
  deadLetters = 0
  slowTurns = 0
  readonly turnTimes = new Histogram()
  readonly alarmDelays = new Histogram(ALARM_DELAY_MILLIS)
  readonly lines: RateLimitedLog
  private readonly actor: string
  private readonly warned = new Set<string>()
  private readonly turnIn: (key: string) => RunningTurn | undefined

  /** `turnIn` returns the turn that an actor is taking on this node. */
  constructor(actor: string, context: Context.Context<never>, turnIn: Reporter["turnIn"]) {
    this.turnIn = turnIn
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
    const annotations = key === undefined ? { actor } : { actor, key: logText(key) }
    return this.lines.write(`lines of ${actor} like "${message}"`, level, message, { ...origin, ...annotations }, cause)
  }

  /** Like `log`, and names the message and the caller of the turn that the actor is taking, if any. */
  logTurn(level: LogLevel.Severity, message: string, key: string, cause: Cause.Cause<unknown>): string {
    const turn = this.turnIn(key)
    return this.log(level, message, key, cause, turn && turnAnnotations(turn))
  }

  /** Counts and logs a turn that has passed `slowTurnAfter`, and is still running. */
  turnIsSlow(key: string, turn: RunningTurn): void {
    this.slowTurns++
    const details = { ...turnAnnotations(turn), step: turn.step, millis: Math.round(turn.ageMillis) }
    this.log("Warn", "A turn is slow, and is still running.", key, Cause.empty, details)
  }

  /** `wasReported` is false for a turn that held the thread throughout, so that no timer could notice it. */
  slowTurnEnded(key: string, turn: RunningTurn, wasReported: boolean): void {
    if (!wasReported) this.slowTurns++
    const details = { ...turnAnnotations(turn), millis: Math.round(turn.ageMillis) }
    this.log(wasReported ? "Info" : "Warn", "A slow turn has ended.", key, Cause.empty, details)
  }

  /** Counts and logs a failed turn. The error that it returns holds the ref of the log line, but not the cause. */
  turnFailed(reason: TurnFailed["reason"], key: string, cause: Cause.Cause<unknown>): TurnFailed {
    this.failedTurns++
    const ref = this.logTurn("Error", `A turn failed (${reason}), and nothing of it was committed.`, key, cause)
    return new TurnFailed({ actor: this.actor, reason, ref })
  }

  /** Warns of a mistake in the program. It does so only once, because every later turn would repeat the mistake. */
  warnOnce(message: string): void {
    if (this.warned.has(message)) return
    this.warned.add(message)
    this.lines.write(message, "Warn", message, { actor: this.actor })
  }
}
