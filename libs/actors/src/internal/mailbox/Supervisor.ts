// Keeps one actor fit for its turns: loads it, runs `wake`, tries again when it was stale, and restarts it after a defect.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { monotonicMillis } from "#runtime"
import type { Alarm } from "../store/agenda.ts"
import { awaitWithin, callIn, runGuarded } from "../turn/HandlerRunner.ts"
import type { Host } from "../Host.ts"
import type { Ledger } from "../state/CommittedState.ts"
import type { Message, Outcome } from "../message.ts"
import { backoff } from "../alarms/AlarmRetries.ts"
import { type Attempt, runTurn, storeFailed, type Subject } from "../turn/takeTurn.ts"
import { Turn } from "../turn/Turn.ts"

/** Defects in a row that restart the actor at once. */
const FREE_DEFECTS = 2
const MAX_CONFLICTS = 16

export class Supervisor implements Subject {
  readonly host: Host
  readonly key: string
  readonly ledger: Ledger
  resources: unknown = undefined
  turn: Turn | undefined = undefined
  straggler: Fiber.Fiber<unknown, unknown> | undefined = undefined
  /** Whether the ledger is believed to hold the last commit. */
  loaded = false
  /** No turn runs before this time, on the monotonic clock. */
  restartsAt = -Infinity
  private started = false
  private mustRestart = false
  private scope: Scope.Closeable | undefined = undefined
  private defects = 0

  constructor(host: Host, key: string, ledger: Ledger) {
    this.host = host
    this.key = key
    this.ledger = ledger
  }

  attempt(message: Message, alarm: Alarm | undefined, conflicts = 0): Effect.Effect<Outcome> {
    const { host } = this
    const turn = Effect.suspend(() => runTurn(this, message, alarm))
    const attempt =
      this.loaded && this.started && this.ledger.isRead
        ? turn
        : Effect.flatMap(this.start(message), (failure) => (failure ? Effect.succeed(failure) : turn))
    const caught = Effect.catchDefect(attempt, (defect) =>
      Effect.succeed(host.turnFailed("defect", this.key, Cause.die(defect)))
    )
    return Effect.flatMap(caught, (outcome: Attempt) => {
      if (outcome !== "stale") {
        this.supervise(outcome, alarm)
        // When `wake` dies, a tell has not had its turn, so its sender must keep it.
        const isOwed = message.told && this.mustRestart && !this.started
        return Effect.succeed(isOwed ? host.unavailable("restarting") : outcome)
      }
      this.loaded = false
      // The other writer may have rung or moved the alarm, so it is looked up afresh.
      if (alarm !== undefined || conflicts >= MAX_CONFLICTS) return Effect.succeed(host.unavailable("contended"))
      const again = this.attempt(message, alarm, conflicts + 1)
      return conflicts < 2 ? again : Effect.andThen(Effect.sleep(Math.random() * 5 * conflicts), again)
    })
  }

  /** What the last turn has left to do before the next, if anything. */
  recover(): Effect.Effect<void> | undefined {
    const { straggler } = this
    if (straggler !== undefined) return this.outwait(straggler)
    return this.mustRestart ? this.release() : undefined
  }

  /** Gives the reason if it fails. */
  load(): Effect.Effect<Outcome | undefined> {
    if (this.loaded) return Effect.undefined
    return Effect.matchCause(this.ledger.load(), {
      onSuccess: () => void (this.loaded = true),
      onFailure: (cause) => {
        const error = cause.reasons.find(Cause.isFailReason)?.error
        return error ? storeFailed(this, error, false) : this.host.turnFailed("state", this.key, cause)
      }
    })
  }

  /** Clears delivered letters from the store. Gives the reason if it fails. */
  tidy(): Effect.Effect<Outcome | undefined> {
    return Effect.match(this.ledger.prepare({ alarms: this.ledger.agenda.alarms }), {
      onSuccess: (committed) => void (this.loaded = committed),
      onFailure: (error) => {
        this.loaded = false
        return storeFailed(this, error, false)
      }
    })
  }

  release(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const closing = this.closeScope()
      return closing === undefined ? Effect.void : this.outwait(closing)
    })
  }

  /** Begins to release at once, and gives a wait for all of the user's code that still runs. */
  abort(): Effect.Effect<unknown> {
    return Fiber.awaitAll([this.straggler, this.closeScope()].filter((fiber) => fiber !== undefined))
  }

  private supervise(outcome: Outcome, alarm: Alarm | undefined): void {
    const { _tag } = outcome
    if (_tag === "Replied" || _tag === "Declared") this.defects = 0
    if (_tag === "OutcomeUnknown" || (_tag === "ActorUnavailable" && outcome.reason === "store")) this.loaded = false
    if (_tag !== "TurnFailed") return
    // It may have failed only because its state was stale, which no commit has had the chance to show.
    this.loaded = false
    if (outcome.reason !== "defect") return
    this.mustRestart = true
    // An alarm backs off by itself. If it closed the actor too, no message could get in to cancel it.
    if (alarm === undefined && ++this.defects > FREE_DEFECTS)
      this.restartsAt = monotonicMillis(this.host.runtime.clock) + backoff(this.defects - FREE_DEFECTS - 1)
  }

  /** Gets ready for a turn, or gives the reason why there can be none. */
  private start({ chain }: Message): Effect.Effect<Outcome | undefined> {
    const { host, key } = this
    return Effect.flatMap(this.load(), (failure) => {
      if (failure !== undefined) return Effect.succeed(failure)
      let state: unknown
      try {
        state = this.ledger.state
      } catch (error) {
        return Effect.succeed(host.turnFailed("state", key, Cause.die(error)))
      }
      const { wake } = host.behavior
      if (this.started || wake === undefined) return Effect.sync(() => void (this.started = true))
      const turn = new Turn(host, key, { chain }, undefined, undefined, [])
      const waking = callIn(turn, "wake", () => wake({ key, state }))
      const work = Scope.provide(waking, (this.scope = Scope.makeUnsafe()))
      return Effect.map(runGuarded(this, turn, work), (exit) => {
        if (exit._tag === "Failure") return host.turnFailed("defect", key, exit.cause)
        this.resources = exit.value
        this.started = true
        return undefined
      })
    })
  }

  private closeScope(): Fiber.Fiber<void> | undefined {
    const { host, scope } = this
    this.started = this.mustRestart = false
    this.scope = this.resources = undefined
    if (scope === undefined) return undefined
    return host.fork(
      Effect.catchCause(Scope.close(scope, Exit.void), (cause) =>
        Effect.sync(() => void host.log("Error", "Releasing an actor's resources failed.", this.key, cause))
      )
    )
  }

  /** Code that will not stop can commit nothing, so it may not hold up the mailbox for ever. */
  private outwait(fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<void> {
    this.straggler = fiber
    return Effect.map(awaitWithin(this.host, fiber), (exit) => {
      this.straggler = undefined
      if (exit !== undefined) return
      const message = "A handler or finalizer has not stopped within turnTimeout, so the actor goes on without it."
      this.host.log("Error", message, this.key, Cause.empty)
    })
  }
}
