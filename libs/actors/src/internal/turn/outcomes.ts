// Turns the way in which a handler ended into the outcome that its message's sender gets.
import * as Cause from "effect/Cause"
import { OutcomeUnknown } from "weft"
import { ActorUnavailable, MessageRefused, TurnFailed } from "../../errors.ts"
import { encodeOrThrow } from "../definition/userCode.ts"
import type { Environment } from "../Environment.ts"
import type { Message, Outcome } from "../message.ts"
import type { Reporter } from "../Reporter.ts"
import { type HandlerExit, TIMED_OUT } from "./HandlerRunner.ts"
import type { Request } from "./request.ts"

/** Logs any failure that the message does not declare. Throws if the handler's output does not match its schema. */
export const outcomeOf = (
  { behavior, reporter }: Pick<Environment, "behavior" | "reporter">,
  key: string,
  { call, message }: Request,
  exit: HandlerExit
): Outcome => {
  if (exit._tag === "Success") {
    const output = encodeOrThrow(call.output, exit.value, `The output of ${behavior.name}.${message.name}`)
    return { _tag: "Replied", json: JSON.stringify(output) ?? "null" }
  }
  const error = errorOf(exit)
  // A deadlock is passed on unchanged, so that the first caller learns which asks wait for each other.
  if (error instanceof MessageRefused && error.reason === "cycle") return error
  const isFromAsk = [ActorUnavailable, MessageRefused, TurnFailed, OutcomeUnknown].some((kind) => error instanceof kind)
  const declared = error === undefined || isFromAsk ? undefined : call.error.encode(error)
  if (declared?._tag === "Success")
    return { _tag: "Declared", tag: (error as { _tag: string })._tag, error: declared.success }
  return reporter.turnFailed(exit === TIMED_OUT ? "timeout" : isFromAsk ? "ask" : "defect", key, exit.cause)
}

/**
 * Decides whether a failed turn should be retried. If the handler failed only because an actor that it asked was
 * temporarily unavailable, returns the error that makes the sender send the message again. Otherwise returns undefined.
 */
export const reasonToResend = (
  reporter: Reporter,
  { told }: Message,
  outcome: Outcome,
  exit: HandlerExit
): Outcome | undefined => {
  const error = outcome._tag === "TurnFailed" && outcome.reason === "ask" ? errorOf(exit) : undefined
  // A later version of the program may know the actor or the message that was asked for.
  if (error instanceof MessageRefused) return told && error.reason === "unknown" ? error : undefined
  if (!(error instanceof ActorUnavailable)) return undefined
  if (error.reason === "stopping") return reporter.unavailable("stopping")
  // The other actor's outbox may be full because it is waiting to deliver this very tell, so a retry would never end.
  return told && error.reason !== "outbox full" ? error : undefined
}

/** The error that the handler failed with, or undefined if it succeeded, died or was interrupted. */
const errorOf = (exit: HandlerExit): unknown =>
  exit._tag === "Success" || Cause.hasDies(exit.cause) ? undefined : exit.cause.reasons.find(Cause.isFailReason)?.error
