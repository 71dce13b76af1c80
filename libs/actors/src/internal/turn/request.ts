// Checks a message against its actor's definition, and gathers what a turn needs to know about it.
import { formatIssues } from "#contract"
import { MessageRefused } from "../../errors.ts"
import type { Behavior, MessageHandler } from "../definition/Behavior.ts"
import { encodeIfPossible } from "../definition/readStored.ts"
import { convertInput } from "../definition/storedMessages.ts"
import { hasEveryField, unknownPaths } from "../definition/unknownFields.ts"
import { encodeOrThrow } from "../definition/userCode.ts"
import type { Message } from "../message.ts"
import type { Alarm } from "../state/agenda.ts"
import type { OnceKey } from "../state/CommittedState.ts"
import { onceKey } from "./once.ts"

/** A valid message, with its handler and its decoded input. */
export interface Request extends Pick<MessageHandler, "call" | "handler"> {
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
  /** For a stored message, the paths of any fields of its input that the schema does not know. */
  readonly unknownFields: ReadonlyArray<string> | undefined
}

export const decodeRequest = (
  behavior: Behavior,
  message: Message,
  alarm: Alarm | undefined
): Request | MessageRefused => {
  const found = behavior.messages.get(message.name)
  if (found === undefined) return refusal(behavior.name, message, "unknown", "is not a message that this node knows")
  const { call, handler } = found
  const isStored = alarm !== undefined || message.told === true
  const json = isStored ? convertInput(behavior, message.name, alarm ?? message) : message.input
  if (isStored && json instanceof MessageRefused) return json
  const decoded = call.input.decode(json)
  if (decoded._tag === "Failure")
    return refusal(behavior.name, message, "invalid input", `has invalid input: ${formatIssues(decoded.failure)}`)
  const input = decoded.success
  const mayRepeat = message.once !== undefined || message.routed !== undefined
  // The input is encoded again, so that the order in which the sender wrote its fields makes no difference.
  const encoded = mayRepeat
    ? encodeOrThrow(call.input, input, "The input")
    : alarm && encodeIfPossible(call.input, input)
  const once = mayRepeat ? onceKey(message, encoded) : undefined
  const unknownFields = isStored && !hasEveryField(encoded, json) ? unknownPaths(json, encoded) : undefined
  const mayBeReadOnly = message.once === undefined && call.idempotent
  return { message, call, handler, input, alarm, once, mayBeReadOnly, unknownFields }
}

const refusal = (actor: string, { name }: Message, reason: MessageRefused["reason"], why: string): MessageRefused =>
  new MessageRefused({ actor, reason, message: `${actor}.${name} ${why}.` })
