// Logs events that a peer can cause at will, without letting the peer flood the log.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import { monotonicMillis } from "./Timer.ts"

const LINES_PER_WINDOW = 10
const WINDOW_MILLIS = 60_000

/** One minute of one kind of line. `ref` is that of the latest line that was logged. */
interface Window {
  readonly level: LogLevel.Severity
  readonly endsAt: number
  count: number
  ref: string
}

/** Each kind of line has its own limit for each minute, so a flood of one kind cannot hide another. */
export class RateLimitedLog {
  private readonly windows = new Map<string, Window>()
  private readonly context: Context.Context<never>

  constructor(context: Context.Context<never>) {
    this.context = context
  }

  /**
   * Logs a line, unless its kind is over the limit. Returns a ref, a random id by which the line can be found in the
   * log. Over the limit, it is the ref of the last line logged, which says that more were left out. `kind` must come
   * from weft's code or from the routes, never from a peer, so that the map stays small. `givenRef` is a ref that
   * the peer already holds.
   */
  write(
    kind: string,
    level: LogLevel.Severity,
    message: string,
    annotations: Record<string, unknown>,
    cause: Cause.Cause<unknown> = Cause.empty,
    givenRef?: string
  ): string {
    const now = monotonicMillis(Context.get(this.context, Clock.Clock))
    let window = this.windows.get(kind)
    let omitted = 0
    if (window === undefined || now >= window.endsAt) {
      omitted = (window?.count ?? 0) - LINES_PER_WINDOW
      this.windows.set(kind, (window = { level, endsAt: now + WINDOW_MILLIS, count: 0, ref: "" }))
    }
    if (++window.count > LINES_PER_WINDOW) return window.ref
    const ref = (window.ref = givenRef ?? crypto.randomUUID().slice(-12))
    const last = window.count === LINES_PER_WINDOW
    const fate = givenRef === undefined ? "share this ref and are not logged" : "get no line of their own"
    const text = last ? `${message} For up to a minute, more of these ${fate}.` : message
    const line = Effect.logWithLevel(level)(text, cause)
    Effect.runForkWith(this.context)(
      Effect.annotateLogs(line, { ...annotations, ref, ...(omitted > 0 && { omitted }) })
    )
    return ref
  }

  /** Logs how many lines were left out. Normally the next window's first line says that, so call this at shutdown. */
  flush(): void {
    for (const [kind, { level, count }] of this.windows) {
      const omitted = count - LINES_PER_WINDOW
      if (omitted <= 0) continue
      Effect.runForkWith(this.context)(Effect.logWithLevel(level)(`Left out of the log: ${omitted} more ${kind}.`))
    }
    this.windows.clear()
  }
}
