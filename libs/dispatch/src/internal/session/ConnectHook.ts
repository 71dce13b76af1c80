// Runs a route's `onConnect` for one connection, and keeps its scope open until that connection ends.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import { Timer } from "#runtime"
import type { Connection } from "../Connection.ts"
import { RequestContext } from "../RequestContext.ts"
import { withLogAnnotations } from "../scheduling/telemetry.ts"
import { attempt } from "../userCode.ts"

export interface ConnectListener {
  /** `onConnect` has succeeded, so requests may start. */
  onReady(): void
  disconnect(code: number, reason: string): void
}

export class ConnectHook {
  /** Opens when `onConnect` has succeeded. */
  readonly ready = Latch.makeUnsafe()
  private readonly fiber: Fiber.Fiber<unknown, unknown>

  /** Starts `onConnect`. If it fails or takes longer than `signInTimeout`, the connection is closed. */
  constructor(onConnect: (context: object) => unknown, connection: Connection, listener: ConnectListener) {
    const { clock, signInMillis } = connection.route
    const deadline = new Timer(clock, () => {
      connection.log("Error", "onConnect passed signInTimeout, so its connection was closed.")
      listener.disconnect(1011, "internal error")
    })
    deadline.setIn(signInMillis)

    const context = new RequestContext(connection.context)
    const onEnded = (exit: Exit.Exit<unknown, unknown>): void => {
      deadline.clear()
      if (Exit.isFailure(exit)) return listener.disconnect(1011, "internal error")
      listener.onReady()
      this.ready.openUnsafe()
    }
    const started = Effect.onExit(
      Effect.suspend(() => attempt(() => onConnect(context))),
      (exit) => Effect.sync(() => onEnded(exit))
    )
    const work = Effect.ensuring(Effect.andThen(started, Effect.never), RequestContext.abort(context))
    const services = connection.services as Context.Context<unknown>
    this.fiber = Effect.runForkWith(services)(withLogAnnotations(Effect.scoped(work), connection))
    this.fiber.addObserver((exit) => {
      if (Exit.isSuccess(exit) || Cause.hasInterruptsOnly(exit.cause)) return
      connection.log("Error", "onConnect or one of its finalizers failed.", exit.cause)
    })
  }

  /** Aborts the signal, closes the scope, and waits for its finalizers. */
  get close(): Effect.Effect<void> {
    return Fiber.interrupt(this.fiber)
  }
}
