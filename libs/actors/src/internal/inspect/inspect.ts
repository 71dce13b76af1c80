// Answers `Actors.inspect`. It asks the actor's owner what the actor is doing, and reads the rest from the store. Neither
// goes through the mailbox, so an actor that is stuck still gets an answer, and one that is asleep stays so.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { ActorUnavailable, MessageRefused } from "../../errors.ts"
import type { Host } from "../Host.ts"
import { invalidKey, isKey } from "../message.ts"
import { type Agenda, emptyAgenda, type OutboxMessage } from "../state/agenda.ts"
import type { Activity, Inspection, PendingDelivery } from "./Inspection.ts"
import { loadBriefly, PATIENCE_MILLIS } from "./loadBriefly.ts"

const UNKNOWN: Activity = { status: "unknown", turn: undefined, mailboxMessages: 0 }

/** Fails only for an invalid key, or if neither the owner nor the store answers. */
export const inspect = Effect.fnUntraced(function* (
  host: Host,
  key: string
): Effect.fn.Return<Inspection, ActorUnavailable | MessageRefused> {
  if (!isKey(key)) return yield* invalidKey(host.name)
  const asking = Effect.timeoutOrElse(host.askOwner(key), {
    duration: PATIENCE_MILLIS,
    orElse: () => Effect.succeed("owner unreachable" as const)
  })
  const [answer, loaded] = yield* Effect.all([asking, loadBriefly(host.environment, key)], { concurrency: 2 })
  const noActivity = typeof answer === "string" ? answer : undefined
  if (noActivity !== undefined && Option.isNone(loaded)) return yield* host.unavailable("store", 1000)
  const { status, node, turn, mailboxMessages, delivered } = typeof answer === "string" ? UNKNOWN : answer
  const row = Option.getOrUndefined(loaded)
  const agenda = row === undefined ? emptyAgenda : (JSON.parse(row.agenda) as Agenda)
  // The store keeps a delivered message until the actor's next commit.
  const undelivered = new Set(delivered?.except)
  const outbox = agenda.outbox.filter(({ sequence }) => sequence > (delivered?.upTo ?? 0) || undelivered.has(sequence))
  return {
    actor: host.name,
    key,
    status,
    node,
    turn,
    mailboxMessages,
    // An alarm with `dueAt` has been set aside as a dead letter.
    alarms: agenda.alarms
      .filter(({ dueAt }) => dueAt === undefined)
      .map(({ name, at, message, input }) => ({ name, at, message, input }))
      .toSorted((a, b) => a.at - b.at),
    outbox: outbox.map(describeDelivery),
    state: row?.state === undefined ? undefined : parse(row.state),
    stateVersion: row?.state === undefined ? undefined : row.stateVersion,
    incomplete: Option.isNone(loaded) ? "store unavailable" : noActivity
  }
})

const describeDelivery = (each: OutboxMessage): PendingDelivery =>
  "topic" in each
    ? { kind: "publish", topic: each.topic, key: each.key, value: parse(each.json) }
    : { kind: "tell", actor: each.actor, key: each.key, message: each.message, input: parse(each.json) }

/** Text that is not JSON, as after a mistaken edit of the database, is shown as it is. */
const parse = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}
