// Tracing for turns. It is kept apart from `takeTurn`, so that a program with no tracer pays nothing for it.
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { clip, continuing } from "#runtime"
import { takeTurn } from "./takeTurn.ts"

/**
 * `takeTurn` with a span, which starts once the actor is loaded and ends after the commit. It fails if the turn does.
 */
export const traceTurn: typeof takeTurn = (actor, message, alarm) => {
  const { name } = actor.environment.behavior
  const attributes = { actor: name, key: clip(actor.key, 256) }
  const options = { ...continuing(message.traceparent), kind: "consumer", attributes } as const
  const startSpan = Effect.makeSpanScoped(`turn ${name}.${message.name}`, options)
  // The span takes its status from the scope, so a failed outcome is an error until the scope has closed.
  const traced = Effect.scopedWith((scope) =>
    Effect.tap(takeTurn(actor, message, alarm, Scope.provide(startSpan, scope)), (result) =>
      result === "conflict" || result._tag === "Replied" ? Effect.void : Effect.fail(result)
    )
  )
  return Effect.catch(traced, Effect.succeed)
}
