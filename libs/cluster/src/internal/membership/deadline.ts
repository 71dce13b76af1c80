// Deadlines for requests to a database that may have stopped answering.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/**
 * Runs `effect`, but if `limit` completes first, returns the result of `limit` instead. Unlike `Effect.timeout`, this
 * works in a finalizer, and does not wait for `effect` to finish being interrupted. On a silent connection that may
 * never happen.
 */
export const abandonAt = <A, E, R, B, E2>(
  effect: Effect.Effect<A, E, R>,
  limit: Effect.Effect<B, E2>
): Effect.Effect<A | B, E | E2, R> =>
  Effect.acquireUseRelease(
    Effect.forkDetach(effect),
    (fiber) => Effect.interruptible(Effect.raceFirst(Fiber.join(fiber), limit)),
    (fiber) => Effect.sync(() => fiber.interruptUnsafe())
  )

/** Runs a request to the database, and fails if it has no answer within `millis`. */
export const answeredWithin = <A, E, R>(request: Effect.Effect<A, E, R>, millis: number) => {
  const timedOut = Effect.failSync(() => new Error(`The database gave no answer within ${millis} ms.`))
  return abandonAt(request, Effect.delay(timedOut, millis))
}
