import * as Effect from "effect/Effect"
import type * as Tracer from "effect/Tracer"
import { clip, continuing } from "#runtime"
import type { Message } from "./message.ts"
import type { Attempt, Subject } from "./turn/takeTurn.ts"

/** Gives a turn and its commit a span, which fails if the turn has no reply. */
export const traceTurn = (
  { host, key }: Subject,
  message: Message,
  run: (span: Tracer.Span) => Effect.Effect<Attempt>
): Effect.Effect<Attempt> => {
  const { name: actor } = host.behavior
  const attributes = { actor, key: clip(key, 256) }
  const options = { ...continuing(message.traceparent), kind: "consumer", attributes } as const
  const traced = Effect.useSpan(`turn ${actor}.${message.name}`, options, (span) =>
    Effect.flatMap(run(span), (attempt) =>
      attempt === "stale" || attempt._tag === "Replied" ? Effect.succeed<Attempt>(attempt) : Effect.fail(attempt)
    )
  )
  return Effect.catch(traced, Effect.succeed)
}
