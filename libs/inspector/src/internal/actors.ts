// Answers the calls about actors.
import * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import type { Actors } from "weft/actors"
import { awakeActors, hostsIn, inspectByName, listActors, type RunningTurn, type Sender } from "#actors"
import { monotonicMillis } from "#runtime"
import { clipName, MAX_ROWS } from "./bounds.ts"
import { type AwakeActor, type Input, InspectionFailed, type Output, type Turn } from "./contract.ts"
import { preview } from "./preview.ts"

const MAX_STATE_LENGTH = 64 * 1024
const MAX_VALUE_LENGTH = 500
const MAX_ENTRIES = 20
const OVERVIEW_ACTORS = 5
const MAX_OPENING = 4

type Services = Context.Context<never>

export const toFailure = ({ message }: { readonly message: string }) =>
  new InspectionFailed({ message: clipName(message) })

/** Returns the start of a message's input, or of an event. */
export const shortJson = (value: unknown): string => preview(value, MAX_VALUE_LENGTH).json

const describeCaller = (sender: Sender): Turn["caller"] => {
  if (sender.kind === "alarm") return { text: `alarm ${clipName(sender.name)}` }
  if (sender.kind === "actor") {
    const key = clipName(sender.key)
    return { text: `actor ${sender.actor} ${key}`, actor: sender.actor, key }
  }
  const user = sender.user === undefined ? undefined : clipName(sender.user)
  const client = user === undefined ? sender.connection && `connection ${sender.connection}` : `user ${user}`
  return { text: sender.kind === "client" ? client! : client ? `server code, for ${client}` : "server code", user }
}

const hostNamed = (services: Services, actor: string) => hostsIn(services).find(({ name }) => name === actor)

/** A turn is stuck from the time at which it is logged as slow. */
const describeTurn = (services: Services, actor: string, turn: RunningTurn | undefined): Turn | undefined =>
  turn && {
    message: clipName(turn.message),
    caller: describeCaller(turn.caller),
    step: turn.step,
    ageMillis: turn.ageMillis,
    isStuck: turn.ageMillis >= (hostNamed(services, actor)?.limits.slowTurnAfter ?? Infinity)
  }

/** Stuck actors come first, then the other turns from the longest down, and then those with messages waiting. */
const byUrgency = (a: AwakeActor, b: AwakeActor): number =>
  Number(b.turn?.isStuck ?? false) - Number(a.turn?.isStuck ?? false) ||
  (b.turn?.ageMillis ?? -1) - (a.turn?.ageMillis ?? -1) ||
  Number(isIdle(a)) - Number(isIdle(b))

const isIdle = ({ turn, mailboxMessages, outboxMessages }: AwakeActor): boolean =>
  turn === undefined && mailboxMessages + outboxMessages === 0

/**
 * Returns up to `limit` actors of each type, the most urgent first. Each type has its own `slowTurnAfter`, so with one
 * limit for all, the long but healthy turns of one type could hide the stuck actors of another.
 */
const listAwake = (services: Services, limit: number, { actor, prefix }: Input<"Actors"> = {}): Array<AwakeActor> =>
  (actor === undefined ? hostsIn(services).map(({ name }) => name) : [actor])
    .flatMap((name) => awakeActors(services, { limit, actor: name, prefix }))
    .map((each) => ({ ...each, turn: describeTurn(services, each.actor, each.turn) }))
    .sort(byUrgency)

/** The actors of this node that have been stuck longest. */
export const stuckActors = (services: Services): Pick<Output<"Overview">, "stuck" | "stuckCount"> => {
  const stuck = listAwake(services, MAX_ROWS).filter(({ turn }) => turn?.isStuck)
  return { stuck: stuck.slice(0, OVERVIEW_ACTORS), stuckCount: stuck.length }
}

export const listTypesAndAwake = (services: Services, filter: Input<"Actors">): Output<"Actors"> => {
  const types = hostsIn(services).map(({ name, awakeCount }) => ({ name, awake: awakeCount }))
  const awake = listAwake(services, MAX_ROWS + 1, filter)
  // Idle actors come in the order of their last use, in which their rows would never hold still.
  const byKey = (a: AwakeActor, b: AwakeActor): number =>
    isIdle(a) && isIdle(b) ? a.actor.localeCompare(b.actor) || a.key.localeCompare(b.key) : byUrgency(a, b)
  return { types, awake: awake.slice(0, MAX_ROWS).sort(byKey), hasMore: awake.length > MAX_ROWS }
}

export const listStored = Effect.fnUntraced(function* (services: Services, { actor, ...page }: Input<"StoredActors">) {
  const host = hostNamed(services, actor)
  if (host === undefined) return yield* toFailure({ message: `This node runs no actor named ${actor}.` })
  const keys = yield* Effect.mapError(listActors(host.environment, { ...page, limit: MAX_ROWS + 1 }), toFailure)
  return { keys: keys.slice(0, MAX_ROWS), hasMore: keys.length > MAX_ROWS }
})

/**
 * Returns the handler that opens an actor. A few may open at once, so that one whose node does not answer holds up no
 * other. Reading a state costs in proportion to its size, so each large one adds a second of rest.
 */
export const makeOpenActor = (services: Services) => {
  const opening = Semaphore.makeUnsafe(MAX_OPENING)
  let restUntil = -Infinity
  return Effect.fnUntraced(function* ({ actor, key }: Input<"Actor">) {
    const clock = yield* Clock.Clock
    const restLeft = (): number => restUntil - monotonicMillis(clock)
    for (let rest = restLeft(); rest > 0; rest = restLeft()) yield* Effect.sleep(Math.ceil(rest))
    const found = describeActor(services, yield* Effect.mapError(inspectByName(services, actor, key), toFailure))
    if (found.state?.isCut) restUntil = Math.max(restUntil, monotonicMillis(clock)) + 1000
    return found
  }, opening.withPermit)
}

const describeActor = (services: Services, found: Actors.Inspection): Output<"Actor"> => ({
  status: found.status,
  owner: found.node,
  incomplete: found.incomplete,
  turn: describeTurn(services, found.actor, found.turn),
  mailboxMessages: found.mailboxMessages,
  alarmCount: found.alarms.length,
  alarms: found.alarms
    .slice(0, MAX_ENTRIES)
    .map(({ name, at, message, input }) => ({ name: clipName(name), at, message, json: shortJson(input) })),
  outboxCount: found.outbox.length,
  outbox: found.outbox.slice(0, MAX_ENTRIES).map((entry) => ({
    kind: entry.kind,
    to: entry.kind === "tell" ? `${entry.actor}.${entry.message}` : entry.topic,
    key: clipName(entry.key),
    json: shortJson(entry.kind === "tell" ? entry.input : entry.value)
  })),
  state:
    found.state === undefined
      ? undefined
      : { ...preview(found.state, MAX_STATE_LENGTH, "  "), version: found.stateVersion }
})
