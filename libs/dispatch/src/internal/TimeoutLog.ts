// Logs the requests that clients have stopped waiting for. The client already holds the ref, so unlike other lines,
// one that is over the rate limit cannot borrow an earlier line's. Such refs are collected and logged together.
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type RateLimitedLog, Timer } from "#runtime"

const BATCH_MILLIS = 5000
const MAX_BATCH_REFS = 200

export class TimeoutLog {
  private refs: Array<string> = []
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
  }

  flush(): void {
    if (this.refs.length === 0) return
    const line = Effect.logWarning("More clients stopped waiting than have lines of their own.")
    Effect.runForkWith(this.services)(Effect.annotateLogs(line, { refs: this.refs.join(",") }))
    this.refs = []
    this.timer.clear()
  }
}
