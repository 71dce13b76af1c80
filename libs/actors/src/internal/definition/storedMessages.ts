// The versions of stored messages: alarms, and the tells in an outbox. Each is stored with the version that its
// target's definition has in the program that wrote it, and is converted when it gets its turn.
import type { Actor } from "weft"
import { MessageRefused } from "../../errors.ts"
import type { Recipient } from "../asks/Asker.ts"
import type { Environment } from "../Environment.ts"
import { copyJson, type Message } from "../message.ts"
import { type Behavior, latestBehavior } from "./Behavior.ts"

/** The field that records the version of a message to be stored, if it needs one. */
export const stampOf = (findRecipient: Environment["findRecipient"], actor: Actor.Any, name: string) => {
  const recipient = findRecipient(actor.name)
  // The target's layer may be defined, and start only after this one.
  const target: Pick<Recipient, "messages"> | undefined = "_tag" in recipient ? latestBehavior(actor) : recipient
  return target?.messages.get(name)?.versioning.stamp
}

/** Returns the message's encoded input in this program's version, or the reason why it cannot be converted. */
export const convertInput = (
  behavior: Pick<Behavior, "name" | "messages">,
  name: string,
  { input, version = 1 }: Pick<Message, "input" | "version">
): unknown => {
  const versioning = behavior.messages.get(name)?.versioning
  if (versioning === undefined || version === versioning.version) return input
  try {
    // The input is copied, because it is still stored if its turn fails.
    return versioning.convert(copyJson(input), version)
  } catch (error) {
    // A node of the first release drops a tell that is invalid, but keeps one that is unknown.
    const message = `${behavior.name}.${name} cannot be converted from version ${version}. ${String(error)}`
    return new MessageRefused({ actor: behavior.name, reason: "unknown", message })
  }
}
