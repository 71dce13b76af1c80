// Adds log annotations and a trace span to the work of a request.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentLogAnnotations } from "effect/References"
import { member } from "#rpc"
import { continuing, traceparentOf } from "#runtime"
import type { Connection } from "../Connection.ts"
import type { Work } from "../Method.ts"
import { logAnnotations } from "../RouteConfig.ts"
import type { PendingRequest } from "./PendingRequest.ts"

/**
 * Names the client in every line that the work logs. The annotations are never removed, so the work needs a fiber of
 * its own. They are made for each request, so that an idle connection holds none.
 */
export const withLogAnnotations = (work: Work, connection: Connection): Work =>
  Effect.withFiber((fiber) => {
    const annotations = Object.assign({}, fiber.getRef(CurrentLogAnnotations), logAnnotations(connection.context))
    fiber.setContext(Context.add(fiber.context, CurrentLogAnnotations, annotations))
    return work
  })

/**
 * Starts a request inside a span. Run it inside `withLogAnnotations`, whose annotations become the span's attributes.
 */
export const startInSpan = (request: PendingRequest, connection: Connection): Work =>
  Effect.withFiber((fiber) => {
    const { method, params = {}, meta } = request
    const attributes = fiber.getRef(CurrentLogAnnotations)
    const options = { ...continuing(member(meta, "traceparent")), kind: "server", attributes } as const
    return Effect.useSpan(method.name, options, (span) => {
      request.traceparent = traceparentOf(span)
      const work = Effect.suspend(() => method.start(params, connection, request))
      return Effect.withParentSpan(Effect.scoped(work), span, { captureStackTrace: false })
    })
  })
