// What an actor does in place of a turn when it cannot read a message. An alarm is set aside, and a tell is left to its
// sender. The requests that bring such an alarm back, or remove it, arrive here too, since no definition has them.
//
// An alarm that is set aside stays among its actor's alarms, but is never due. So cancelling it, replacing it or
// deleting the actor still works, and its dead letter can never bring back an alarm that is no longer wanted.
import * as Effect from "effect/Effect"
import type { MessageRefused } from "../../errors.ts"
import type { Message, Outcome } from "../message.ts"
import { type Alarm, NEVER } from "../state/agenda.ts"
import type { CommitFailure, CommittedState } from "../state/CommittedState.ts"
import { onceKey } from "../turn/once.ts"
import { decodeRequest } from "../turn/request.ts"
import { letterId } from "./LetterStore.ts"
import { type LetterEnvironment, setAside } from "./setAside.ts"

/**
 * The names of the two requests. Each has a letter's id as its input, and replies with whether the actor still had that
 * alarm. No user's message has a dot in its name. They travel between nodes, so they must not change.
 */
export const RETRY_ALARM = "weft.retryAlarm"
export const DROP_ALARM = "weft.dropAlarm"

interface Actor {
  readonly environment: LetterEnvironment
  readonly key: string
  readonly committed: CommittedState
}

const replied = (value: boolean | null): Outcome => ({ _tag: "Replied", json: String(value) })

export const handleRefused = (
  actor: Actor,
  message: Message,
  alarm: Alarm | undefined,
  refusal: MessageRefused
): Effect.Effect<CommitFailure> => {
  if (alarm !== undefined) return setAlarmAside(actor, alarm, refusal)
  if (message.name === RETRY_ALARM || message.name === DROP_ALARM) return settleAlarm(actor, message)
  if (!message.told) return Effect.succeed(refusal)
  // Another version of the program may have handled this tell already. Setting it aside would then deliver it twice.
  const { committed } = actor
  return Effect.matchEffect(committed.findOnce(onceKey(message, null).id), {
    onFailure: Effect.succeed,
    onSuccess: (record) =>
      record === undefined
        ? Effect.map(committed.checkVersion(), (failure) => failure ?? refusal)
        : Effect.succeed(replied(null))
  })
}

const idOf = ({ environment, key }: Actor, { name, at, dueAt = at, message, input }: Alarm): string =>
  letterId(environment.behavior.name, [key, name, dueAt, message, input], input)

const setAlarmAside = Effect.fnUntraced(function* (actor: Actor, alarm: Alarm, refusal: MessageRefused) {
  const { environment, key, committed } = actor
  const { name, at, message, input, version = 1 } = alarm
  const letter = { kind: "alarm", actor: environment.behavior.name, key, message, input, version } as const
  const details = { from: name, reason: "unreadable", error: refusal.message, sequence: at } as const
  // Another process may have fired the alarm since this one loaded it.
  const outdated = yield* committed.checkVersion()
  if (outdated !== undefined) return outdated
  if (!(yield* setAside(environment, idOf(actor, alarm), { ...letter, ...details }))) return refusal
  const alarms = [...committed.alarmsWithout(alarm), { ...alarm, at: NEVER, dueAt: at }]
  return (yield* committed.commit({ alarms })) ?? replied(null)
})

const settleAlarm = (actor: Actor, { name, input: id }: Message): Effect.Effect<CommitFailure> => {
  const { environment, committed } = actor
  const found = committed.agenda.alarms.find((alarm) => idOf(actor, alarm) === id)
  if (found === undefined) return Effect.map(committed.checkVersion(), (failure) => failure ?? replied(false))
  const alarms = [...committed.alarmsWithout(found)]
  if (name === RETRY_ALARM) {
    const { dueAt = found.at, ...alarm } = found
    const request = decodeRequest(environment.behavior, { name: alarm.message, input: alarm.input }, alarm)
    if (request instanceof Error) return Effect.succeed(request)
    alarms.push({ ...alarm, at: dueAt })
  }
  return Effect.map(committed.commit({ alarms }), (failure) => failure ?? replied(true))
}
