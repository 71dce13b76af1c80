// The user's code runs in a fiber of its own, which neither a cancel nor a disconnect can reach, and against a deadline.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { Timer } from "#runtime"
import { refusePromise, type Work } from "../definition/Behavior.ts"
import { CurrentTurn } from "../CurrentTurn.ts"
import type { Host } from "../Host.ts"
import type { Subject } from "./takeTurn.ts"
import type { Turn } from "./Turn.ts"

type Ending = Exit.Exit<unknown, unknown>

export const TIMED_OUT: Ending = Exit.die(
  new Error("It ran past turnTimeout. If it asks other actors, look for a deadlock among them.")
)

/** Gives undefined if the fiber is still running after `turnTimeout`. */
export const awaitWithin = (host: Host, fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<Ending | undefined> =>
  Effect.callback((resume) => {
    const timer = new Timer(host.runtime.clock, () => {
      unobserve()
      resume(Effect.undefined)
    })
    timer.setIn(host.behavior.limits.turnTimeout)
    const unobserve = fiber.addObserver((exit) => {
      timer.clear()
      resume(Effect.succeed(exit))
    })
    return Effect.sync(() => timer.clear())
  })

/** Calls a handler or `wake`, on the turn's fiber. `what` names it, for one that is an async function by mistake. */
export const callIn = (turn: Turn, what: string, call: () => Work): Work =>
  Effect.withFiber((fiber) => {
    turn.fiber = fiber
    return refusePromise(call(), what, "Give an Effect: wrap async code in Effect.promise.")
  })

/** The turn is over when this ends, even if its fiber has yet to stop. */
export const runGuarded = (
  subject: Subject,
  turn: Turn,
  work: Effect.Effect<unknown, unknown, unknown>
): Effect.Effect<Ending> => {
  const { host } = subject
  subject.turn = turn
  const fiber = Effect.runForkWith(Context.add(host.context, CurrentTurn, turn))(
    work as Effect.Effect<unknown, unknown>
  )
  const end = (exit: Ending | undefined): Ending => {
    turn.open = false
    subject.turn = undefined
    if (exit !== undefined) return exit
    subject.straggler = fiber
    fiber.interruptUnsafe()
    return TIMED_OUT
  }
  const exit = fiber.pollUnsafe()
  if (exit !== undefined) return Effect.succeed(end(exit))
  return Effect.map(
    Effect.onInterrupt(awaitWithin(host, fiber), () => Effect.sync(() => end(undefined))),
    end
  )
}
