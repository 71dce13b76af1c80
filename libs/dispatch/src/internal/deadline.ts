// Puts a deadline on the work of a request, at little cost to work that ends at once.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Work } from "./Method.ts"

/**
 * If `work` is still running after `millis`, interrupts it and runs `onTimeout`. The deadline does not apply if
 * `isLifted` returns true by then.
 */
export const withDeadline = (work: Work, millis: number, onTimeout: () => Work, isLifted?: () => boolean): Work => {
  if (Exit.isExit(work) || millis === Infinity) return work
  // Most work ends without waiting. It is started first, so that it then does not pay for a timeout.
  return Effect.flatMap(Effect.forkChild(work, { startImmediately: true }), (fiber): Work => {
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return exit
    const joined = Fiber.join(fiber)
    const orElse = (): Work => (isLifted?.() ? joined : Effect.andThen(Fiber.interrupt(fiber), onTimeout))
    const timed = isLifted?.() ? joined : Effect.timeoutOrElse(joined, { duration: millis, orElse })
    // The work's finalizers must run before those of the request's scope, which it may still be using.
    return Effect.onInterrupt(timed, () => Fiber.interrupt(fiber))
  })
}
