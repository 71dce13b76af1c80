// Writes and reads the `traceparent` of W3C Trace Context, which carries a trace across connections, mailboxes and
// nodes.
import * as Context from "effect/Context"
import type * as Fiber from "effect/Fiber"
import * as References from "effect/References"
import * as Tracer from "effect/Tracer"

// By §3.2, version ff and ids of all zeros are invalid, and only a version after 00 may have further fields.
const TRACEPARENT = /^(?!ff|00.{53}-)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-|$)/

/** Whether spans are worth making. Effect's default tracer exports nothing, so only one that was provided counts. */
export const hasTracer = (context: Context.Context<never>): boolean =>
  Context.get(context, Tracer.Tracer) !== Tracer.nativeTracer && Context.get(context, References.TracerEnabled)

export const traceparentOf = ({ traceId, spanId, sampled }: Tracer.AnySpan): string =>
  `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`

/** Returns the traceparent of the fiber's current span, if it has both a tracer and a span. */
export const currentTraceparent = ({ cache }: Fiber.Fiber<unknown, unknown>): string | undefined =>
  cache.tracer && cache.span && traceparentOf(cache.span)

/**
 * Returns the span options that continue a trace. Without a valid traceparent they begin a new trace, because the span
 * would otherwise join the trace in which the server was started.
 */
export const continuing = (traceparent: unknown): Pick<Tracer.SpanOptions, "parent" | "root"> => {
  const match = typeof traceparent === "string" ? TRACEPARENT.exec(traceparent) : null
  if (match === null) return { root: true }
  const [, traceId, spanId, flags] = match
  return { parent: Tracer.externalSpan({ traceId, spanId, sampled: (Number.parseInt(flags, 16) & 1) === 1 }) }
}
