// Checks a message against its actor's definition, and gathers what a turn needs to know about it.
import { formatIssues } from "#contract"
import { MessageRefused } from "../../errors.ts"
import type { Behavior, MessageHandler } from "../definition/Behavior.ts"
import { encodeOrThrow } from "../definition/userCode.ts"
import type { Message } from "../message.ts"
import type { Alarm } from "../state/agenda.ts"
import type { OnceKey } from "../state/CommittedState.ts"
import { onceKey } from "./once.ts"

/** A valid message, with its handler and its decoded input. */
export interface Request extends MessageHandler {
  readonly message: Message
  readonly input: unknown
  /** The alarm that the message came from, if any. */
  readonly alarm: Alarm | undefined
  /** Set if the message may arrive more than once, but must take effect only once. */
  readonly once: OnceKey | undefined
  /**
   * Whether the message needs no once record if it turns out to change nothing. A record keeps the whole reply for ten
   * minutes, which is too much to pay for each large read.
   */
  readonly mayBeReadOnly: boolean
}

export const decodeRequest = (
  behavior: Behavior,
  message: Message,
  alarm: Alarm | undefined
): Request | MessageRefused => {
  const found = behavior.messages.get(message.name)
  if (found === undefined) return refusal(behavior.name, message, "unknown", "is not a message that this node knows")
  const { call, handler } = found
  const decoded = call.input.decode(message.input)
  if (decoded._tag === "Failure")
    return refusal(behavior.name, message, "invalid input", `has invalid input: ${formatIssues(decoded.failure)}`)
  const input = decoded.success
  const mayRepeat = message.once !== undefined || message.routed !== undefined
  // The input is encoded again, so that the order in which the sender wrote its fields makes no difference.
  const once = mayRepeat ? onceKey(message, encodeOrThrow(call.input, input, "The input")) : undefined
  return { message, call, handler, input, alarm, once, mayBeReadOnly: message.once === undefined && call.idempotent }
}

const refusal = (actor: string, { name }: Message, reason: MessageRefused["reason"], why: string): MessageRefused =>
  new MessageRefused({ actor, reason, message: `${actor}.${name} ${why}.` })
