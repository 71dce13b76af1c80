// Converts a caller's declared fields to the JSON that a message carries, and back to a handler's `self.caller`.
import type { Actor } from "weft"
import { type Codec, formatIssues } from "#contract"
import { MessageRefused } from "../errors.ts"
import { encodeOrThrow } from "./definition/userCode.ts"
import { copyJson, type Message } from "./message.ts"

/** Returns a message's `callerFields`. Throws if they do not match the schema. */
export const encodeCallerFields = (actor: string, codec: Codec<unknown>, fields: unknown): unknown =>
  copyJson(encodeOrThrow(codec, fields, `The caller of ${actor}`))

/** Returns the parts of a message that say who sent it. Throws if the caller does not match the actor's schema. */
export const encodeCaller = (actor: Actor.Any, caller: Message["caller"]): Pick<Message, "caller" | "callerFields"> => {
  if (caller === undefined || actor.caller === undefined) return { caller }
  const { id, ...fields } = caller
  return { caller: { id }, callerFields: encodeCallerFields(actor.name, actor.caller, withPrototypeOf(caller, fields)) }
}

/**
 * Returns `self.caller`. A node that runs an older program may send no fields, or other ones. Unless the schema accepts
 * that, the message is refused. It must not run without a caller, because handlers take that for the server's own code.
 */
export const decodeCaller = (actor: Actor.Any, message: Message): Message["caller"] | MessageRefused => {
  const { caller, callerFields = {} } = message
  if (caller === undefined || actor.caller === undefined) return caller
  const decoded = actor.caller.decode(callerFields)
  if (decoded._tag === "Success") return withPrototypeOf(decoded.success, { ...decoded.success, id: caller.id })
  return new MessageRefused({
    actor: actor.name,
    reason: "unknown",
    message: `${actor.name}.${message.name} came with a caller that does not match its schema: ${formatIssues(decoded.failure)}. While nodes run different versions, make a new field optional.`
  })
}

/** Keeps a copy an instance of its class, for a schema that describes one. */
const withPrototypeOf = <Copy extends object>(original: object, copy: Copy): Copy =>
  Object.setPrototypeOf(copy, Object.getPrototypeOf(original))
