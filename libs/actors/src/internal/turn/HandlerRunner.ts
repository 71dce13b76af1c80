// Runs the user's code for one actor: its `wake`, its handlers, and the finalizers of what `wake` acquired. Each runs
// in a fiber of its own, so that a caller who cancels or disconnects cannot interrupt it, and each is bounded by
// `turnTimeout`.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { CurrentLogAnnotations } from "effect/References"
import * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import { logText, Timer } from "#runtime"
import { Asker, type AskerSlot, CurrentAsker } from "../asks/Asker.ts"
import type { UserEffect } from "../definition/Behavior.ts"
import { refusePromise } from "../definition/userCode.ts"
import type { Environment } from "../Environment.ts"
import type { Message, Outcome } from "../message.ts"

export type HandlerExit = Exit.Exit<unknown, unknown>
type UserFiber = Fiber.Fiber<unknown, unknown>

/** The exit of code that ran past `turnTimeout`. */
export const TIMED_OUT: HandlerExit = Exit.die(
  new Error("It ran past turnTimeout. If it asks other actors, look for a deadlock among them.")
)

/** Calls the user's function and notes which fiber it runs on. `what` names it, in case it is async by mistake. */
const callUser = (asker: Asker, what: string, call: () => UserEffect): UserEffect =>
  Effect.withFiber((fiber) => {
    asker.fiber = fiber
    return refusePromise(call(), what, "Give an Effect: wrap async code in Effect.promise.")
  })

export class HandlerRunner {
  /** Whether `wake` has succeeded, or there is none, since the actor last woke or restarted. */
  isStarted = false
  /** What `wake` returned. */
  resources: unknown = undefined
  /** The handler or `wake` that is running now. */
  running: Asker | undefined = undefined
  /** A handler that timed out, or the finalizers of `wake`, while they have yet to stop. */
  stopping: UserFiber | undefined = undefined
  /** Holds what `wake` acquired. */
  private scope: Scope.Closeable | undefined = undefined
  private readonly environment: Pick<Environment, "behavior" | "reporter" | "clock" | "context">
  private readonly key: string
  private context: Context.Context<never> | undefined = undefined

  constructor(environment: HandlerRunner["environment"], key: string) {
    this.environment = environment
    this.key = key
  }

  /** Runs `wake`, unless the actor has started already. Returns the outcome for `message` if `wake` fails. */
  start(state: unknown, message: Message): Effect.Effect<Outcome | undefined> {
    const { key } = this
    const { name, wake } = this.environment.behavior
    if (this.isStarted || wake === undefined) return Effect.sync(() => void (this.isStarted = true))
    const asker = new Asker(name, key, message.chain)
    const waking = callUser(asker, "wake", () => wake({ key, state }))
    this.scope = Scope.makeUnsafe()
    return Effect.map(this.run(asker, Scope.provide(waking, this.scope)), (exit) => {
      if (exit._tag === "Failure") return this.environment.reporter.turnFailed("defect", key, exit.cause)
      this.resources = exit.value
      this.isStarted = true
      return undefined
    })
  }

  /** Runs a handler, in a scope that closes before the result is returned. */
  runHandler(turn: Asker, handler: () => UserEffect, span: Tracer.Span | undefined): Effect.Effect<HandlerExit> {
    const scoped = Effect.scoped(callUser(turn, "A handler", handler))
    return this.run(
      turn,
      span === undefined ? scoped : Effect.withParentSpan(scoped, span, { captureStackTrace: false })
    )
  }

  /** Releases what `wake` acquired. The next turn runs `wake` again. */
  release(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const closing = this.closeScope()
      return closing === undefined ? Effect.void : this.awaitStop(closing)
    })
  }

  /** Starts releasing at once. Returns a wait, with no deadline, for all of the user's code that is still running. */
  abort(): Effect.Effect<unknown> {
    return Fiber.awaitAll([this.stopping, this.closeScope()].filter((fiber) => fiber !== undefined))
  }

  /** Waits for a fiber to stop, for at most `turnTimeout`. It can commit nothing, so the actor can go on without it. */
  awaitStop(fiber: UserFiber): Effect.Effect<void> {
    this.stopping = fiber
    return Effect.map(this.awaitWithTimeout(fiber), (exit) => {
      this.stopping = undefined
      const line = "A handler or finalizer has not stopped within turnTimeout, so the actor goes on without it."
      if (exit === undefined) this.environment.reporter.log("Error", line, this.key, Cause.empty)
    })
  }

  /**
   * Starts the code at once, and returns a wait for its exit. After a timeout, the wait does not last until it stops.
   */
  private run(asker: Asker, code: UserEffect): Effect.Effect<HandlerExit> {
    this.running = asker
    const slot: AskerSlot = { asker }
    const context = Context.add(this.userContext(), CurrentAsker, slot)
    const fiber = Effect.runForkWith(context)(code as Effect.Effect<unknown, unknown>)
    const finish = (exit: HandlerExit | undefined): HandlerExit => {
      asker.isOpen = false
      this.running = slot.asker = undefined
      if (exit !== undefined) return exit
      this.stopping = fiber
      fiber.interruptUnsafe()
      return TIMED_OUT
    }
    // Most handlers finish synchronously, and need no timer.
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return Effect.succeed(finish(exit))
    const waiting = Effect.onInterrupt(this.awaitWithTimeout(fiber), () => Effect.sync(() => finish(undefined)))
    return Effect.map(waiting, finish)
  }

  /** The services of the user's code, which name the actor in whatever it logs. They are made for the first turn. */
  private userContext(): Context.Context<never> {
    if (this.context !== undefined) return this.context
    const { behavior, context } = this.environment
    const annotations = { ...Context.get(context, CurrentLogAnnotations), actor: behavior.name, key: logText(this.key) }
    return (this.context = Context.add(context, CurrentLogAnnotations, annotations))
  }

  /** Returns the fiber's exit, or undefined if it is still running after `turnTimeout`. */
  private awaitWithTimeout(fiber: UserFiber): Effect.Effect<HandlerExit | undefined> {
    return Effect.callback((resume) => {
      const timer = new Timer(this.environment.clock, () => {
        stopObserving()
        resume(Effect.undefined)
      })
      timer.setIn(this.environment.behavior.limits.turnTimeout)
      const stopObserving = fiber.addObserver((exit) => {
        timer.clear()
        resume(Effect.succeed(exit))
      })
      return Effect.sync(() => timer.clear())
    })
  }

  /** Starts the finalizers of `wake` and returns their fiber, or returns undefined if `wake` has not run. */
  private closeScope(): Fiber.Fiber<void> | undefined {
    const { scope } = this
    const { reporter } = this.environment
    this.isStarted = false
    this.scope = this.resources = undefined
    const logFailure = (cause: Cause.Cause<never>): Effect.Effect<void> =>
      Effect.sync(() => void reporter.log("Error", "Releasing an actor's resources failed.", this.key, cause))
    return scope && Effect.runForkWith(this.userContext())(Effect.catchCause(Scope.close(scope, Exit.void), logFailure))
  }
}
