// Adds log annotations and a trace span to the work of a request, and logs one that its client has given up on.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentLogAnnotations } from "effect/References"
import { member } from "#rpc"
import { continuing, logText, traceparentOf } from "#runtime"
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
 * Logs, under the ref that the client holds, that it has stopped waiting for a request. `request` is undefined if the
 * answer was already on its way.
 */
export const logGivenUp = (
  { route, context }: Connection,
  request: PendingRequest | undefined,
  why: "timed out" | "left",
  ref: string
): void => {
  const annotations = {
    contract: route.contract.name,
    ...logAnnotations(context),
    ...(request !== undefined && { method: request.method.name }),
    ...(request?.key !== undefined && { actor: request.method.actor, key: logText(request.key) }),
    request: request === undefined ? "answered" : request.fiber === undefined ? "waiting" : "running"
  }
  route.timeouts.write(why === "left" ? "Info" : "Warn", `A client ${why} before its answer.`, ref, annotations)
}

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
