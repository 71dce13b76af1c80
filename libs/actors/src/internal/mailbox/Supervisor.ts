// Decides what happens after one of an actor's turns has gone wrong. If another process committed first, the turn is
// repeated on the new state. After a defect the actor is restarted, and after several in a row it has to wait.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { backoffMillis, monotonicMillis } from "#runtime"
import { FAILURE_BACKOFF } from "../alarms/AlarmRetries.ts"
import type { Environment } from "../Environment.ts"
import type { Message, Outcome } from "../message.ts"
import type { Alarm } from "../state/agenda.ts"
import type { CommittedState } from "../state/CommittedState.ts"
import type { HandlerRunner } from "../turn/HandlerRunner.ts"
import { type ActorParts, takeTurn } from "../turn/takeTurn.ts"
import { traceTurn } from "../turn/traceTurn.ts"

/** After this many defects in a row, or fewer, the actor restarts with no delay. */
const IMMEDIATE_RESTARTS = 2
/** How often one message's turn is repeated because another process committed first. */
const MAX_CONFLICTS = 16

export class Supervisor {
  /** No turn may run before this time, on the monotonic clock. */
  restartsAt = -Infinity
  private readonly actor: ActorParts
  private mustRestart = false
  private defectsInARow = 0

  constructor(environment: Environment, key: string, committed: CommittedState, runner: HandlerRunner) {
    this.actor = { environment, key, committed, runner }
  }

  /** Takes a turn for the message, and returns its outcome. `alarm` is the alarm that the message came from, if any. */
  handle(message: Message, alarm: Alarm | undefined, conflicts = 0): Effect.Effect<Outcome> {
    const { environment, key, runner } = this.actor
    const { reporter } = environment
    const turn = environment.isTraced ? traceTurn(this.actor, message, alarm) : takeTurn(this.actor, message, alarm)
    const caught = Effect.catchDefect(turn, (defect) =>
      Effect.succeed(reporter.turnFailed("defect", key, Cause.die(defect)))
    )
    return Effect.flatMap(caught, (result) => {
      if (result !== "conflict") {
        this.record(result, alarm)
        // If it was `wake` that died, a tell has not had its turn, so its sender must keep it and send it again.
        const mustResend = message.told && this.mustRestart && !runner.isStarted
        return Effect.succeed(mustResend ? reporter.unavailable("restarting") : result)
      }
      // An alarm's turn is not repeated here, because the other process may have fired or moved that alarm.
      if (alarm !== undefined || conflicts >= MAX_CONFLICTS) return Effect.succeed(reporter.unavailable("contended"))
      const again = this.handle(message, alarm, conflicts + 1)
      // A short random pause keeps two processes from colliding again and again.
      return conflicts < 2 ? again : Effect.andThen(Effect.sleep(Math.random() * 5 * conflicts), again)
    })
  }

  /** Returns what must happen before the next turn, if anything: a wait for a timed-out handler, or a restart. */
  recover(): Effect.Effect<void> | undefined {
    const { runner } = this.actor
    if (runner.stopping !== undefined) return runner.awaitStop(runner.stopping)
    if (!this.mustRestart) return undefined
    this.mustRestart = false
    return runner.release()
  }

  private record(outcome: Outcome, alarm: Alarm | undefined): void {
    if (outcome._tag === "Replied" || outcome._tag === "Declared") this.defectsInARow = 0
    if (outcome._tag !== "TurnFailed") return
    // The turn may have failed only because its state was out of date. It made no commit that would have shown this.
    this.actor.committed.isLoaded = false
    if (outcome.reason !== "defect") return
    this.mustRestart = true
    // A failing alarm has a delay of its own. If it delayed the whole actor, no message could get in to cancel it.
    if (alarm !== undefined || ++this.defectsInARow <= IMMEDIATE_RESTARTS) return
    const delay = backoffMillis(FAILURE_BACKOFF, this.defectsInARow - IMMEDIATE_RESTARTS - 1)
    this.restartsAt = monotonicMillis(this.actor.environment.clock) + delay
  }
}
