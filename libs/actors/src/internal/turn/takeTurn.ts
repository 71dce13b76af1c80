// A turn is the handling of one message by one actor. `takeTurn` is the whole of it, in five steps: load, run, commit,
// reply and deliver. Everything that the handler did is committed together or not at all, and nothing that it published
// or told leaves the actor before that commit.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Tracer from "effect/Tracer"
import { MessageRefused } from "../../errors.ts"
import { decodeCaller } from "../caller.ts"
import { handleRefused } from "../deadLetters/refusedMessages.ts"
import { warnOfDroppedFields } from "../definition/droppedFields.ts"
import type { Environment } from "../Environment.ts"
import type { Message, Outcome } from "../message.ts"
import type { Alarm } from "../state/agenda.ts"
import type { CommitFailure, CommittedState } from "../state/CommittedState.ts"
import type { HandlerRunner } from "./HandlerRunner.ts"
import { failureRecord, recordedOutcome } from "./once.ts"
import { outcomeOf, reasonToResend } from "./outcomes.ts"
import { decodeRequest, type Request } from "./request.ts"
import { Turn } from "./Turn.ts"

/** The parts of an awake actor that a turn works with. */
export interface ActorParts {
  readonly environment: Environment
  readonly key: string
  readonly committed: CommittedState
  readonly runner: HandlerRunner
}

/** How long a sender is asked to wait when the actor has no room for another once record. */
const ONCE_FULL_MILLIS = 5000

/**
 * Makes one attempt at a message. Returns the outcome for its sender, or "conflict" if another process committed first.
 * `alarm` is the alarm that the message came from, if any. `startSpan` is given only when turns are traced.
 */
export const takeTurn = Effect.fnUntraced(function* (
  actor: ActorParts,
  message: Message,
  alarm: Alarm | undefined,
  startSpan?: Effect.Effect<Tracer.Span>
): Effect.fn.Return<Outcome | "conflict"> {
  const { environment, key, committed, runner } = actor
  const { behavior, reporter } = environment

  // 1. Load. Read the actor's row, decode its state and run its `wake`. An actor that is in use has done all three.
  if (!committed.isLoaded || !committed.isDecoded || !runner.isStarted) {
    const failure = (yield* committed.load()) ?? committed.decode() ?? (yield* runner.start(committed.state, message))
    if (failure !== undefined) return failure
  }
  const span = startSpan && (yield* startSpan)

  // The handler does not run if the message is invalid, if it was handled before, or if the actor has no room for it.
  // `once` identifies a message that may arrive twice. Its stored reply, the once record, answers the repeat.
  const request = decodeRequest(behavior, message, alarm)
  if (request instanceof MessageRefused) return yield* handleRefused(actor, message, alarm, request)
  const { once, handler, input } = request
  const earlier = once && (yield* recordedOutcome(behavior.name, committed, once, message))
  if (earlier !== undefined) return earlier
  const caller = decodeCaller(behavior.actor, message)
  if (caller instanceof MessageRefused) return caller
  if (committed.relay?.isFull(message.from)) return reporter.unavailable("outbox full")
  if (once && !request.mayBeReadOnly && committed.isOnceFull(once))
    return reporter.unavailable("once full", ONCE_FULL_MILLIS)

  if (request.unknownFields?.length)
    warnOfDroppedFields(
      reporter,
      key,
      behavior.messages.get(message.name)!.versioning,
      request.unknownFields,
      "message"
    )

  // 2. Run. The handler's changes collect in `turn`, which is its `self`. They do not touch the actor yet.
  reporter.turns++
  const sender = { caller, chain: message.chain }
  const turn = new Turn(environment, key, sender, committed, runner.resources, committed.alarmsWithout(alarm))
  const exit = yield* runner.runHandler(turn, () => handler(input, turn), span)
  // If an entry could not be read, the handler was cut short. It counts for as little as if the state had not loaded.
  if (turn.entries?.failure !== undefined) {
    committed.rollBack()
    return turn.entries.failure
  }

  // 3. Commit. If the handler succeeded, store its changes. Otherwise drop them, and record the failure if needed.
  let outcome: Outcome
  let commit: Effect.Effect<CommitFailure | undefined> | undefined
  try {
    outcome = outcomeOf(environment, key, request, exit)
    if (outcome._tag === "Replied") commit = commitChanges(actor, request, turn, outcome.json)
  } catch (defect) {
    // The handler's output or new state does not match its schema, or exceeds a limit. Nothing has been written.
    outcome = reporter.turnFailed("defect", key, Cause.die(defect))
  }
  commit ??= commitFailedTurn(actor, request, outcome, reasonToResend(reporter, message, outcome, exit))
  const failure = yield* commit
  turn.onSettled?.(failure === undefined && outcome._tag === "Replied")

  // 4. Reply. The sender gets the handler's outcome if the commit succeeded, and otherwise the commit's error.
  // The version lets the sender's node bring its watches up to this commit before it passes the reply on.
  if (outcome._tag === "Replied" && behavior.views.size > 0) outcome = { ...outcome, version: committed.version }
  const reply = failure ?? outcome

  // 5. Deliver. Start sending the publishes and tells that are now committed. The reply does not wait for them.
  committed.relay?.deliver()
  return reply
})

/** Commits a turn whose handler succeeded. Throws, before anything is written, if the new state cannot be stored. */
const commitChanges = (
  { environment, committed }: ActorParts,
  { once, mayBeReadOnly }: Request,
  turn: Turn,
  reply: string
): Effect.Effect<CommitFailure | undefined> => {
  const { hasChanges } = turn
  // A turn with nothing to store still checks the version, so that its reply is never drawn from an outdated state.
  if (!hasChanges && (once === undefined || mayBeReadOnly)) return committed.checkVersion()
  if (hasChanges && once !== undefined && committed.isOnceFull(once)) {
    committed.rollBack()
    return Effect.succeed(environment.reporter.unavailable("once full", ONCE_FULL_MILLIS))
  }
  return committed.commit({ turn, alarms: turn.alarmList, once: once && { ...once, reply } })
}

/**
 * Drops the changes of a turn that failed, and stores whatever keeps its message from being handled again. If `resend`
 * is given, the message is meant to come again, so nothing is stored and its sender gets `resend` as the outcome.
 */
const commitFailedTurn = (
  { environment, key, committed }: ActorParts,
  { message, alarm, once, mayBeReadOnly }: Request,
  outcome: Outcome,
  resend: Outcome | undefined
): Effect.Effect<CommitFailure | undefined> => {
  committed.rollBack()
  if (resend !== undefined) return Effect.succeed(resend)
  // Nobody waits for the outcome of a tell or an alarm, so only the log can show this failure.
  if (outcome._tag === "Declared" && (message.told || alarm !== undefined)) {
    const line = "A tell or an alarm failed with an error that it declares."
    environment.reporter.logTurn("Warn", line, key, Cause.fail(outcome.error))
  }
  const alarms = committed.alarmsWithout(alarm)
  // A tell gets one turn, however that ends.
  if (once && message.told) return committed.commit({ alarms, once: { ...once, reply: "null" } })
  // A cluster may deliver the message twice. A late copy must not succeed after the caller was told of a failure.
  if (once && message.routed !== undefined && !mayBeReadOnly)
    return committed.commit({ alarms, once: failureRecord(once, message, outcome) })
  // After a defect or a timeout nothing is stored, so an alarm stays set and fires again.
  if (outcome._tag !== "Declared") return Effect.undefined
  // An error that the message declares is a reply. So its alarm is removed, and it must come from the latest state.
  return alarm === undefined ? committed.checkVersion() : committed.commit({ alarms })
}
