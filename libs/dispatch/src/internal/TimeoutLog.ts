// Logs the requests that clients have stopped waiting for. Each client already holds its ref and may search for it, so
// the refs of the lines that are over the rate limit are collected and logged together.
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type RateLimitedLog, Timer } from "#runtime"

const BATCH_MILLIS = 5000
const MAX_BATCH_REFS = 200

export class TimeoutLog {
  private refs: Array<string> = []
  /** The highest level among the lines that `refs` stands for. */
  private level: "Warn" | "Info" = "Info"
  private readonly lines: RateLimitedLog
  private readonly services: Context.Context<never>
  private readonly timer: Timer

  constructor(lines: RateLimitedLog, services: Context.Context<never>, clock: Clock.Clock) {
    this.lines = lines
    this.services = services
    this.timer = new Timer(clock, () => this.flush())
  }

  /** `message` must hold nothing that a client chose, and `ref` must be safe to log. */
  write(level: "Warn" | "Info", message: string, ref: string, annotations: Record<string, unknown>): void {
    if (this.lines.write(`like "${message}"`, level, message, annotations, undefined, ref) === ref) return
    if (this.refs.length === 0) this.timer.setIn(BATCH_MILLIS)
    if (this.refs.length < MAX_BATCH_REFS) this.refs.push(ref)
    if (level === "Warn") this.level = level
  }

  flush(): void {
    if (this.refs.length === 0) return
    const line = Effect.logWithLevel(this.level)("More clients stopped waiting than have lines of their own.")
    Effect.runForkWith(this.services)(Effect.annotateLogs(line, { refs: this.refs.join(",") }))
    this.refs = []
    this.level = "Info"
    this.timer.clear()
  }
}
