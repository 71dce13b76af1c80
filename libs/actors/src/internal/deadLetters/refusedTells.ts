// Says what the outcome of a stored tell means for its sender.
import type { MessageRefused, TurnFailed } from "../../errors.ts"
import type { Outcome } from "../message.ts"
import type { DeadLetter } from "./DeadLetter.ts"

export type Verdict =
  | { readonly reason: "delivered" }
  /** It must be sent again. */
  | { readonly reason: "busy" }
  | { readonly reason: DeadLetter["reason"]; readonly error: MessageRefused | TurnFailed }

export const judgeTell = (outcome: Outcome): Verdict => {
  if (outcome._tag === "Replied" || outcome._tag === "Declared") return { reason: "delivered" }
  if (outcome._tag === "ActorUnavailable" || outcome._tag === "OutcomeUnknown") return { reason: "busy" }
  // A tell's id is its own, so it has been handled, by a version of the program that encoded its input differently.
  if (outcome.reason === "once reused") return { reason: "delivered" }
  // Another version of the program may know the type or the message, or be able to decode the state.
  if (outcome.reason === "unknown" || outcome.reason === "state") return { reason: "unreachable", error: outcome }
  return { reason: outcome.reason === "invalid input" ? "unreadable" : "failed", error: outcome }
}

/** The `once` id for a tell's next turn. After a turn that failed, the old one would be taken for a repeat. */
export const nextOnce = (once: string, reason: DeadLetter["reason"]): string => {
  if (reason !== "failed") return once
  const [original, retries = 0] = once.split("#")
  return `${original}#${Number(retries) + 1}`
}
