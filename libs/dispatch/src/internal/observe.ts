// What logs, traces and metrics say about a request.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import { clip, continuing, monotonicMillis, traceparentOf } from "#runtime"
import { member } from "./envelope.ts"
import type { Job } from "./Job.ts"
import type { Peer, Shared, Work } from "./Method.ts"
import type { Outcome } from "./outcomes.ts"

/** The annotations that say whose request it is. The route is among those of the route's services. */
export interface Origin {
  readonly connection?: string
  readonly user?: string
}

const MAX_USER_LENGTH = 128

// What could move a terminal's cursor, break a line or reorder it, and the backslash, so that no id can pose as an escape.
const UNSAFE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\\]/gu

const escape = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`

export const originOf = (context: { readonly connectionId?: string; readonly userId?: string }): Origin => {
  const { connectionId: connection, userId } = context
  if (connection === undefined) return {}
  if (userId === undefined) return { connection }
  return { connection, user: clip(userId, MAX_USER_LENGTH).replace(UNSAFE, escape) }
}

/** For a fiber of its own, which keeps the annotations to its end. Made for each request, so an idle connection holds none. */
export const annotated = (work: Work, peer: Peer): Work =>
  Effect.withFiber((fiber) => {
    const annotations = Object.assign({}, fiber.getRef(References.CurrentLogAnnotations), originOf(peer.context))
    fiber.setContext(Context.add(fiber.context, References.CurrentLogAnnotations, annotations))
    return work
  })

/** Starts a job within a span. It goes inside `annotated`, whose annotations become the span's attributes. */
export const startTraced = (job: Job, peer: Peer): Work =>
  Effect.withFiber((fiber) => {
    const { method, params, meta } = job
    const attributes = fiber.getRef(References.CurrentLogAnnotations)
    const options = { ...continuing(member(meta, "traceparent")), kind: "server", attributes } as const
    return Effect.useSpan(method.name, options, (span) => {
      job.traceparent = traceparentOf(span)
      const work = Effect.suspend(() => method.start(params, peer, job))
      return Effect.withParentSpan(Effect.scoped(work), span, { captureStackTrace: false })
    })
  })

/** Counts a job as it is answered. */
export const measure = ({ meter, clock }: Shared, { method, began }: Job, outcome: Outcome): void => {
  if (meter === undefined || began === undefined) return
  const counts = meter.method(method.name)
  counts.took(monotonicMillis(clock) - began)
  if (typeof outcome !== "string") counts.failed(outcome.code)
}
