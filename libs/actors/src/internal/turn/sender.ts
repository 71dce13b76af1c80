// Says who sent a message, for `Actors.inspect` and for the log.
import type * as Fiber from "effect/Fiber"
import { CurrentLogAnnotations } from "effect/References"
import { fromLogText, logText } from "#runtime"
import type { RunningTurn, Sender } from "../inspect/Inspection.ts"
import { addressText, type Message } from "../message.ts"
import type { Alarm } from "../state/agenda.ts"

/** Returns the `onBehalfOf` of a message that this fiber sends. A request's fiber names its client in its annotations. */
export const currentClient = (fiber: Fiber.Fiber<unknown, unknown>): Message["onBehalfOf"] => {
  const { connection, user } = fiber.getRef(CurrentLogAnnotations)
  return typeof connection === "string" ? { connection, user: typeof user === "string" ? user : undefined } : undefined
}

export const senderOf = (
  { connection, caller, chain, from, onBehalfOf }: Message,
  alarm: Alarm | undefined
): Sender => {
  if (alarm !== undefined) return { kind: "alarm", name: alarm.name }
  if (connection !== undefined) return { kind: "client", user: caller?.id, connection }
  const asker = chain?.at(-1)
  const address = from ?? asker?.slice(asker.indexOf(" ") + 1)
  if (address === undefined) {
    // `onBehalfOf` was read from log annotations, where the user's id is escaped.
    const user = caller?.id ?? (onBehalfOf?.user && fromLogText(onBehalfOf.user))
    return { kind: "server", user, connection: onBehalfOf?.connection }
  }
  const dot = address.indexOf(".")
  return { kind: "actor", actor: address.slice(0, dot), key: address.slice(dot + 1) }
}

/** The annotations that name a turn in the log. Its message is under `turn`, since loggers use `message` for the line. */
export const turnAnnotations = ({ message, caller }: Pick<RunningTurn, "message" | "caller">): object => {
  const named = { turn: logText(message), caller: caller.kind }
  if (caller.kind === "alarm") return { ...named, alarm: logText(caller.name) }
  if (caller.kind === "actor") return { ...named, from: logText(addressText(caller.actor, caller.key)) }
  const { connection, user } = caller
  return {
    ...named,
    ...(connection !== undefined && { connection: logText(connection) }),
    ...(user !== undefined && { user: logText(user, 128) })
  }
}
