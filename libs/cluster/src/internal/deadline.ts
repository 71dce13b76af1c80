import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/**
 * Runs `effect` until `limit` completes, and then gives `limit`'s result instead. Unlike `Effect.timeout`, it works in a
 * finalizer, and does not wait for the interruption, which may never end on a silent database connection.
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

/** As `abandonAt`, for a request to the database that fails if it has no answer within `millis`. */
export const answeredWithin = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  millis: number
): Effect.Effect<A, E | Error, R> =>
  abandonAt(
    effect,
    Effect.delay(
      Effect.failSync(() => new Error(`The database gave no answer within ${millis} ms.`)),
      millis
    )
  )
