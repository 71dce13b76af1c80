// One attempt at one message: look for its once record, run the handler, commit.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type * as Tracer from "effect/Tracer"
import { type Call, OutcomeUnknown } from "weft"
import { formatIssues } from "#contract"
import { ActorUnavailable, MessageRefused, type StoreError, TurnFailed } from "../../errors.ts"
import type { Alarm } from "../store/agenda.ts"
import { encode } from "../definition/Behavior.ts"
import { callIn, runGuarded, TIMED_OUT } from "./HandlerRunner.ts"
import type { Host } from "../Host.ts"
import type { Change, Ledger } from "../state/CommittedState.ts"
import { decodeOutcome, digest, encodeOutcome, type Message, onceId, type Outcome } from "../message.ts"
import { wroteNothing } from "../store/Store.ts"
import { traceTurn } from "../traceTurn.ts"
import { Turn } from "./Turn.ts"

/** The actor whose turn it is. */
export interface Subject {
  readonly host: Host
  readonly key: string
  readonly ledger: Ledger
  readonly resources: unknown
  /** The turn whose handler is running. */
  turn: Turn | undefined
  /** Set while a handler that ran out of time has yet to stop. */
  straggler: Fiber.Fiber<unknown, unknown> | undefined
}

/** `stale` says that another writer has committed, so the actor must be loaded again. */
export type Attempt = Outcome | "stale"

/** Begins the digest of a record that holds a routed message's failure. It binds that message's copies, and no retry. */
const FAILED = "!"

export const runTurn = (subject: Subject, message: Message, alarm: Alarm | undefined): Effect.Effect<Attempt> =>
  subject.host.traced
    ? traceTurn(subject, message, (span) => takeTurn(subject, message, alarm, span))
    : takeTurn(subject, message, alarm, undefined)

const takeTurn = (
  subject: Subject,
  message: Message,
  alarm: Alarm | undefined,
  span: Tracer.Span | undefined
): Effect.Effect<Attempt> => {
  const { host, ledger } = subject
  const { name: actor, messages } = host.behavior
  const found = messages.get(message.name)
  const decoded = found?.call.input.decode(message.input)
  if (found === undefined || decoded?._tag !== "Success") {
    const why =
      decoded?._tag === "Failure"
        ? `has invalid input: ${formatIssues(decoded.failure)}`
        : "is not a message that this node knows"
    const reason = found === undefined ? "unknown" : "invalid input"
    return Effect.succeed(new MessageRefused({ actor, reason, message: `${actor}.${message.name} ${why}.` }))
  }
  const { call, handler } = found
  const input = decoded.success
  // A record keeps the reply for ten minutes, which a large read should not pay for.
  const mayBeRead = message.once === undefined && call.idempotent

  const run = (
    once: Pick<NonNullable<Change["once"]>, "id" | "digest" | "isInternal"> | undefined
  ): Effect.Effect<Attempt> => {
    if (ledger.outboxIsFull(message.from)) return Effect.succeed(host.unavailable("outbox full"))
    if (once !== undefined && !mayBeRead && ledger.onceIsFull(once.isInternal))
      return Effect.succeed(host.unavailable("once full", 5000))
    const { alarms: all } = ledger.agenda
    const alarms = alarm === undefined ? all : all.filter((other) => other !== alarm)
    host.turns++
    const turn = new Turn(host, subject.key, message, ledger.state, subject.resources, alarms)
    const scoped = Effect.scoped(callIn(turn, "A handler", () => handler(input, turn)))
    const work = span === undefined ? scoped : Effect.withParentSpan(scoped, span, { captureStackTrace: false })

    return Effect.flatMap(runGuarded(subject, turn, work), (exit) => {
      let outcome: Outcome
      try {
        if (exit._tag === "Success") {
          const json =
            JSON.stringify(encode(call.output, exit.value, `The output of ${actor}.${message.name}`)) ?? "null"
          const changes = turn.stateChange !== undefined || turn.letters.length > 0 || turn.alarmList !== all
          if (changes && once !== undefined && ledger.onceIsFull(once.isInternal)) {
            ledger.rollBack()
            return Effect.succeed(host.unavailable("once full", 5000))
          }
          const writes = changes || (once !== undefined && !mayBeRead)
          const committing = writes
            ? ledger.prepare({ turn, alarms: turn.alarmList, once: once && { ...once, reply: json } })
            : ledger.check()
          return settle(subject, committing, { _tag: "Replied", json }, writes)
        }
        outcome = explain(subject, call, exit)
      } catch (defect) {
        outcome = explain(subject, call, Exit.die(defect))
      }
      ledger.rollBack()
      if (outcome._tag === "TurnFailed" && outcome.reason === "ask" && exit._tag === "Failure") {
        const putOff = putOffBy(host, message, exit.cause.reasons.find(Cause.isFailReason)?.error)
        if (putOff !== undefined) return Effect.succeed(putOff)
      }
      if (outcome._tag === "Declared" && (message.told || alarm !== undefined)) {
        host.log(
          "Warn",
          "A tell or an alarm failed with an error that it declares.",
          subject.key,
          Cause.fail(outcome.error)
        )
      }
      // A tell has had its one turn, and so has an alarm that was turned down. An alarm that died rings again.
      if (message.told && once !== undefined)
        return settle(subject, ledger.prepare({ alarms, once: { ...once, reply: "null" } }), outcome, true)
      // Otherwise a late copy could succeed, after its caller was told that it had failed.
      if (message.routed !== undefined && once !== undefined && !mayBeRead) {
        const record = { ...once, digest: FAILED + message.routed, reply: JSON.stringify(encodeOutcome(outcome)) }
        return settle(subject, ledger.prepare({ alarms, once: record }), outcome, true)
      }
      if (outcome._tag !== "Declared") return Effect.succeed(outcome)
      return settle(
        subject,
        alarm === undefined ? ledger.check() : ledger.prepare({ alarms }),
        outcome,
        alarm !== undefined
      )
    })
  }

  if (message.once === undefined && message.routed === undefined) return run(undefined)
  // Encoded again, so that the order of its fields does not count.
  const once = {
    id: onceId(message),
    digest: digest([message.name, encode(call.input, input, "The input")]),
    isInternal: message.told === true || message.once === undefined
  }
  return Effect.matchEffect(ledger.findOnce(once.id), {
    onFailure: (error) => Effect.succeed(storeFailed(subject, error, false)),
    onSuccess: (record): Effect.Effect<Attempt> => {
      if (record === undefined) return run(once)
      if (record.digest === FAILED + message.routed) return Effect.succeed(decodeOutcome(JSON.parse(record.reply)))
      if (record.digest.startsWith(FAILED)) return run(once)
      if (record.digest === once.digest) return Effect.succeed({ _tag: "Replied", json: record.reply })
      const why = "This once id was used for another message. Give each message an id of its own."
      return Effect.succeed(new MessageRefused({ actor, reason: "once reused", message: why }))
    }
  })
}

/** If an ask was refused only for now, gives what has the sender of the turn's own message send that again. */
const putOffBy = (host: Host, { told }: Message, error: unknown): Outcome | undefined => {
  if (error instanceof MessageRefused) return told && error.reason === "unknown" ? error : undefined
  if (!(error instanceof ActorUnavailable)) return undefined
  if (error.reason === "stopping") return host.unavailable("stopping")
  // A full outbox may be waiting for this very tell.
  return told && error.reason !== "outbox full" ? error : undefined
}

const settle = (
  subject: Subject,
  committing: Effect.Effect<boolean, StoreError>,
  outcome: Outcome,
  writes: boolean
): Effect.Effect<Attempt> =>
  Effect.match(committing, {
    onSuccess: (committed) => (committed ? outcome : "stale"),
    onFailure: (error) => storeFailed(subject, error, writes)
  })

export const storeFailed = ({ host, key }: Subject, error: StoreError, writes: boolean): Outcome => {
  host.log("Error", "The actors' store failed.", key, Cause.fail(error))
  return writes && !wroteNothing(error) ? new OutcomeUnknown({ reason: "store" }) : host.unavailable("store", 1000)
}

const explain = ({ host, key }: Subject, call: Call.Any, exit: Exit.Exit<unknown, unknown>): Outcome => {
  const cause = exit._tag === "Failure" ? exit.cause : Cause.empty
  const error = Cause.hasDies(cause) ? undefined : cause.reasons.find(Cause.isFailReason)?.error
  if (error instanceof MessageRefused && error.reason === "cycle") return error
  const isAsk = [ActorUnavailable, MessageRefused, TurnFailed, OutcomeUnknown].some((kind) => error instanceof kind)
  const declared = error === undefined || isAsk ? undefined : call.error.encode(error)
  if (declared?._tag === "Success")
    return { _tag: "Declared", tag: (error as { _tag: string })._tag, error: declared.success }
  return host.turnFailed(exit === TIMED_OUT ? "timeout" : isAsk ? "ask" : "defect", key, cause)
}
