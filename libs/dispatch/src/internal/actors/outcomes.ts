// Turns what an actor answered into the reply that a client gets.
import * as Exit from "effect/Exit"
import type { ActorUnavailable, MessageRefused } from "weft/actors"
import type { ActorHost, Outcome } from "#actors"
import { type ErrorReply, errors } from "#rpc"
import { memory, MemoryLevel } from "#runtime"

/** The reasons for an unavailable actor that come from one of its limits, with the name of that limit. */
const LIMITS = {
  "mailbox full": "maxMailboxMessages",
  "outbox full": "maxOutboxMessages",
  "once full": "maxOnceBytes",
  "too many awake": "maxAwake"
} as const

/** The reply to a message or a watch that the actor did not accept. */
export const refusalOf = (host: ActorHost, refusal: ActorUnavailable | MessageRefused): ErrorReply => {
  if (refusal._tag === "MessageRefused") return errors.invalidInput([{ path: [], message: refusal.message }])
  const { reason, retryAfterMillis, message } = refusal
  const isForMemory = reason === "too many awake" && memory.pools.actors.excess(MemoryLevel.full) > 0
  if (isForMemory) return errors.shortOfMemory(retryAfterMillis)
  if (!(reason in LIMITS)) return errors.actorUnavailable(message, retryAfterMillis)
  return errors.overLimit(host.limits, LIMITS[reason as keyof typeof LIMITS], retryAfterMillis)
}

export const toExit = (host: ActorHost, outcome: Outcome): Exit.Exit<string, ErrorReply> => {
  switch (outcome._tag) {
    case "Replied":
      return Exit.succeed(outcome.json)
    case "Declared":
      return Exit.fail(errors.declared(outcome.tag, outcome.error))
    case "TurnFailed":
      return Exit.fail(errors.defect(outcome.ref))
    case "OutcomeUnknown":
      return Exit.fail(errors.actorOutcomeUnknown(outcome.ref))
    case "MessageRefused":
      // These two are the client's mistakes. Any other reason is a bug on the server.
      if (outcome.reason !== "once reused" && outcome.reason !== "invalid input") return Exit.die(outcome)
      return Exit.fail(refusalOf(host, outcome))
    case "ActorUnavailable":
      return Exit.fail(refusalOf(host, outcome))
  }
}
