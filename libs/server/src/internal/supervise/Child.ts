import type { Duplex } from "node:stream"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import * as References from "effect/References"
import type * as Scope from "effect/Scope"
import { ConnectionClosed } from "weft/socket"
import { GOING_AWAY } from "#rpc"
import { Timer } from "#runtime"
import { translateDraft } from "#socket"
import type { Admission } from "../admit/decide.ts"
import type { Endpoint, Session } from "../route/Endpoint.ts"
import { ServedConnection } from "./ServedConnection.ts"
import type { Supervisor } from "./Supervisor.ts"

/** What a handler gets once its socket is gone and it has nothing more to read: enough for a short `catch`. */
const GRACE_MILLIS = 1000

const codeOf = (outcome: NonNullable<ServedConnection["outcome"]>): number =>
  Predicate.isError(outcome) ? outcome.closeCode : outcome.code

/** One client. A server holds very many of these, so it has few fields and keeps nothing of the request. */
export class Child {
  connection: ServedConnection | undefined = undefined
  endpoint: Endpoint | undefined = undefined
  running = true
  private connected = false
  private fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private session: Session<never> | undefined = undefined
  private timer: Timer | undefined = undefined
  protected readonly supervisor: Supervisor

  constructor(supervisor: Supervisor) {
    this.supervisor = supervisor
  }

  /** Takes over a socket that has had its 101, and gives the rest of this child's life. */
  serve(
    { endpoint, agreement, draft, answer, open }: Admission,
    socket: Duplex,
    head: Buffer,
    remoteAddress: string | undefined
  ): Effect.Effect<unknown, unknown, Scope.Scope> {
    const { protocol, compression, extensions } = agreement
    this.endpoint = endpoint
    this.connected = true
    const opened = translateDraft({ socket, head }, "server", draft, answer)
    const connection = (this.connection = new ServedConnection(opened.socket, {
      role: "server",
      clock: this.supervisor.clock,
      settings: endpoint.settings,
      protocol,
      compression,
      extensions,
      remoteAddress,
      head: opened.head,
      onClosed: this.disconnected.bind(this)
    }))
    const session = open(connection)
    if ("drain" in session) this.session = session
    // The annotations last as long as the fiber, so the frame and closures that annotateLogs keeps would be waste.
    return Effect.withFiber((fiber) => {
      const annotations = { ...fiber.getRef(References.CurrentLogAnnotations), ...this.annotations() }
      fiber.setContext(Context.add(fiber.context, References.CurrentLogAnnotations, annotations))
      return session.run
    })
  }

  watch(fiber: Fiber.Fiber<unknown, unknown>): void {
    this.fiber = fiber
    fiber.addObserver(this.exited.bind(this))
  }

  onExit(listener: () => void): void {
    this.fiber?.addObserver(listener)
  }

  interrupt(): void {
    this.fiber?.interruptUnsafe()
  }

  goAwayAfter(step: "drain" | "abort"): void {
    const first = this.running ? this.session?.[step] : undefined
    if (first === undefined) return this.goAway()
    Effect.runForkWith(this.supervisor.context)(first).addObserver(() => this.goAway())
  }

  private goAway(): void {
    this.connection?.end(1001, GOING_AWAY)
  }

  private exited(exit: Exit.Exit<unknown, unknown>): void {
    this.running = false
    this.timer?.clear()
    const { log, emptied } = this.supervisor
    if (Exit.isFailure(exit) && !exit.cause.reasons.every((reason) => this.isRoutine(reason))) {
      const kind = `failures of handlers on ${this.endpoint?.path ?? "upgrade"}`
      log.write(kind, "Error", "A connection's handler failed.", this.annotations(), exit.cause)
      this.connection?.release(1011, "internal error")
    } else if (emptied !== undefined && Exit.isFailure(exit)) {
      this.connection?.release(1001, GOING_AWAY)
    } else {
      this.connection?.release(1000, "")
    }
    this.leave()
  }

  // Only this connection's own end is routine. The same error from another one, such as an upstream, is a failure here.
  private isRoutine(reason: Cause.Reason<unknown>): boolean {
    if (Cause.isInterruptReason(reason)) return true
    if (!Cause.isFailReason(reason) || this.connection === undefined) return false
    if (reason.error instanceof ConnectionClosed) return this.connection.state !== "open"
    return reason.error !== undefined && reason.error === this.connection.outcome
  }

  private disconnected(): void {
    this.connected = false
    const outcome = this.connection?.outcome
    if (outcome !== undefined) this.endpoint?.settings.meter?.closed(codeOf(outcome))
    const how = Predicate.isError(outcome) ? outcome.message : `Closed with code ${outcome?.code}.`
    this.supervisor.log.write("ends of connections", "Debug", how, this.annotations())
    if (!this.running) return this.leave()
    this.finishWithin(this.endpoint!.finishMillis)
  }

  // A handler that is still reading when one grace period starts gets another, until its time is used up.
  private finishWithin(millis: number): void {
    const connection = this.connection!
    const extend = connection.midway && millis > GRACE_MILLIS
    this.timer = new Timer(this.supervisor.clock, () => {
      if (extend) return this.finishWithin(millis - GRACE_MILLIS)
      if (connection.midway) {
        const line = "Interrupted a handler that had not read to the end of its closed connection within finishTimeout."
        this.supervisor.log.write("unfinished handlers", "Warn", line, this.annotations())
      }
      this.interrupt()
    })
    this.timer.setIn(Math.min(millis, GRACE_MILLIS))
  }

  private leave(): void {
    if (!this.running && !this.connected) this.supervisor.leave(this)
  }

  private annotations(): Record<string, unknown> {
    return this.connection === undefined ? {} : { connection: this.connection.id, route: this.endpoint?.path }
  }
}
