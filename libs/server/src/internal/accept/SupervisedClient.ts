// Ties a client's fiber to its connection: when either one ends, this ends the other.
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import * as References from "effect/References"
import type * as Scope from "effect/Scope"
import { ConnectionClosed } from "weft/socket"
import { GOING_AWAY } from "#rpc"
import { type RateLimitedLog, Timer } from "#runtime"
import type { Endpoint, Session } from "../route/Endpoint.ts"
import type { Acceptance, ConnectionOwner, ServedConnection } from "./transport.ts"

/** How long a handler may run after its connection has closed and it has stopped reading: enough for a short `catch`. */
const GRACE_MILLIS = 1000

/** What the supervised clients of one server share. */
export interface Supervisor {
  readonly context: Context.Context<never>
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  readonly isDraining: boolean
  /** Called when both the client's fiber and its connection have ended. */
  remove(client: SupervisedClient): void
}

type Work = Effect.Effect<unknown, unknown, Scope.Scope>

/** One client. A server holds very many of these, so it has few fields, no closures, and nothing of the request. */
export class SupervisedClient implements ConnectionOwner {
  connection: ServedConnection | undefined = undefined
  /** The client's route. It is set once the client has been accepted. */
  endpoint: Endpoint | undefined = undefined
  /** Whether the fiber has yet to end. */
  isRunning = true
  fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private isConnected = false
  /** Only kept if it can be drained. */
  session: Session<never> | undefined = undefined
  private graceTimer: Timer | undefined = undefined
  private readonly supervisor: Supervisor

  constructor(supervisor: Supervisor) {
    this.supervisor = supervisor
  }

  /** Runs all of the client's work, from its hooks to its handler, as one fiber in its own scope. */
  start(context: Context.Context<never>, work: Work): void {
    this.fiber = Effect.runForkWith(context)(Effect.scoped(forgetOnceStarted(work)))
    this.fiber.addObserver(this.exited.bind(this))
  }

  attach(connection: ServedConnection): void {
    this.connection = connection
    this.isConnected = true
  }

  /** Connects an accepted client, and returns the rest of its fiber's work. */
  serve(acceptance: Acceptance): Work {
    this.endpoint = acceptance.endpoint
    const session = acceptance.connect()
    if ("drain" in session) this.session = session
    // The annotations last as long as the fiber, so the frame and closures that `annotateLogs` keeps would be wasted.
    return Effect.withFiber((fiber) => {
      const annotations = { ...fiber.getRef(References.CurrentLogAnnotations), ...this.annotations() }
      fiber.setContext(Context.add(fiber.context, References.CurrentLogAnnotations, annotations))
      return session.run
    })
  }

  interrupt(): void {
    this.fiber?.interruptUnsafe()
  }

  /** Runs one of the session's shutdown steps, if it has them, and then closes the connection with 1001. */
  closeAfter(step: "drain" | "abort"): void {
    const close = (): void => this.connection?.end(1001, GOING_AWAY)
    const first = this.isRunning ? this.session?.[step] : undefined
    if (first === undefined) close()
    else Effect.runForkWith(this.supervisor.context)(first).addObserver(close)
  }

  disconnected(): void {
    const { endpoint } = this
    const { closeCode, outcome } = this.connection!
    this.isConnected = false
    endpoint?.settings.meter?.closed(closeCode)
    const how = Predicate.isError(outcome) ? outcome.message : `Closed with code ${closeCode}.`
    this.supervisor.log.write("ends of connections", "Debug", how, this.annotations())
    if (!this.isRunning) this.supervisor.remove(this)
    else if (endpoint !== undefined) this.interruptWithin(endpoint.finishMillis)
  }

  private exited(exit: Exit.Exit<unknown, unknown>): void {
    this.isRunning = false
    this.graceTimer?.clear()
    const { log, isDraining } = this.supervisor
    if (Exit.isFailure(exit) && !exit.cause.reasons.every((reason) => this.isExpected(reason))) {
      const kind = `failures of handlers on ${this.endpoint?.path ?? "upgrade"}`
      log.write(kind, "Error", "A connection's handler failed.", this.annotations(), exit.cause)
      this.release(1011, "internal error")
    } else if (isDraining && Exit.isFailure(exit)) {
      this.release(1001, GOING_AWAY)
    } else {
      this.release(1000, "")
    }
    if (!this.isConnected) this.supervisor.remove(this)
  }

  private release(code: number, reason: string): void {
    if (this.connection?.release === undefined) this.connection?.end(code, reason)
    else this.connection.release(code, reason)
  }

  /**
   * Whether the fiber failed for a reason that is not worth logging: an interruption, or the end of this connection.
   * The same error from another connection, such as one to an upstream server, is a real failure.
   */
  private isExpected(reason: Cause.Reason<unknown>): boolean {
    if (Cause.isInterruptReason(reason)) return true
    if (!Cause.isFailReason(reason) || this.connection === undefined) return false
    if (reason.error instanceof ConnectionClosed) return this.connection.state !== "open"
    return reason.error !== undefined && reason.error === this.connection.outcome
  }

  /**
   * Interrupts the handler of a closed connection after a grace period. A handler that is still reading when one
   * period starts gets another, until `millis` is used up.
   */
  private interruptWithin(millis: number): void {
    const connection = this.connection!
    const getsAnother = connection.isMidRead && millis > GRACE_MILLIS
    this.graceTimer = new Timer(this.supervisor.clock, () => {
      if (getsAnother) return this.interruptWithin(millis - GRACE_MILLIS)
      if (connection.isMidRead) {
        const line = "Interrupted a handler that had not read to the end of its closed connection within finishTimeout."
        this.supervisor.log.write("unfinished handlers", "Warn", line, this.annotations())
      }
      this.interrupt()
    })
    this.graceTimer.setIn(Math.min(millis, GRACE_MILLIS))
  }

  private annotations(): Record<string, unknown> {
    return this.connection === undefined ? {} : { connection: this.connection.id, route: this.endpoint?.path }
  }
}

/**
 * Lets an Effect be garbage-collected once it has started. `Effect.scoped` keeps what it wraps for as long as it runs,
 * and a client's first Effect holds the whole HTTP request.
 */
const forgetOnceStarted = (work: Work | undefined): Work =>
  Effect.suspend(() => {
    const taken = work!
    work = undefined
    return taken
  })
