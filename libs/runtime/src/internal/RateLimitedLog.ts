import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import { monotonicMillis } from "./Timer.ts"

const LINES_PER_WINDOW = 10
const WINDOW_MILLIS = 60_000

interface Window {
  readonly level: LogLevel.Severity
  readonly endsAt: number
  count: number
  ref: string
}

/** Logs what a peer can cause. Each kind has its own allowance, so a flood neither fills the log nor hides another. */
export class RateLimitedLog {
  private readonly windows = new Map<string, Window>()
  private readonly context: Context.Context<never>

  constructor(context: Context.Context<never>) {
    this.context = context
  }

  /**
   * Gives a ref that is in the log: past the allowance, that of the line which says so.
   * `kind` comes from our own code or the routes, never from a peer, so the map stays small.
   */
  write(
    kind: string,
    level: LogLevel.Severity,
    message: string,
    annotations: Record<string, unknown>,
    cause: Cause.Cause<unknown> = Cause.empty
  ): string {
    const now = monotonicMillis(Context.get(this.context, Clock.Clock))
    let window = this.windows.get(kind)
    let omitted = 0
    if (window === undefined || now >= window.endsAt) {
      omitted = (window?.count ?? 0) - LINES_PER_WINDOW
      this.windows.set(kind, (window = { level, endsAt: now + WINDOW_MILLIS, count: 0, ref: "" }))
    }
    if (++window.count > LINES_PER_WINDOW) return window.ref
    const ref = (window.ref = crypto.randomUUID().slice(-12))
    const last = window.count === LINES_PER_WINDOW
    const text = last ? `${message} For up to a minute, more of these share this ref and are not logged.` : message
    const line = Effect.logWithLevel(level)(text, cause)
    Effect.runForkWith(this.context)(
      Effect.annotateLogs(line, { ...annotations, ref, ...(omitted > 0 && { omitted }) })
    )
    return ref
  }

  /** Reports the counts that no later line will carry. */
  flush(): void {
    for (const [kind, { level, count }] of this.windows) {
      const omitted = count - LINES_PER_WINDOW
      if (omitted <= 0) continue
      Effect.runForkWith(this.context)(Effect.logWithLevel(level)(`Left out of the log: ${omitted} more ${kind}.`))
    }
    this.windows.clear()
  }
}
