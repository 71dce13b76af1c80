// Lists, retries and drops dead letters. A letter is removed only after its message has been taken, and the message is
// recognized if it comes twice, so any number of nodes may do this at once.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { clip } from "#runtime"
import { type ActorError, MessageRefused, type StoreError } from "../../errors.ts"
import type { Environment } from "../Environment.ts"
import { isKey, type Message, type Outcome } from "../message.ts"
import type { Store } from "../store/Store.ts"
import type { DeadLetter } from "./DeadLetter.ts"
import { lettersIn, type Loaded } from "./LetterStore.ts"
import { DROP_ALARM, RETRY_ALARM } from "./refusedMessages.ts"
import { judgeTell, nextOnce } from "./refusedTells.ts"

/** A store, and the types of actor that run on it in this process. */
export type LetterServices = Pick<Environment, "store" | "findRecipient">

/** Which letters `DeadLetters.list` returns. */
export interface ListOptions {
  /** Only those for the type of actor with this name. */
  readonly actor?: string | undefined
  /** Only ids greater than this. For the next page, pass the last id of the previous one. */
  readonly after?: string | undefined
  /** At most this many, up to 1,000. Default 100. */
  readonly limit?: number | undefined
}

/** `cancelled` is for an alarm that its actor has since cancelled or replaced. Its letter is removed. */
export type RetryResult = "retried" | "cancelled" | "not found"

const MAX_LIMIT = 1000
const UNLIMITED = { count: Infinity, bytes: Infinity }
const currentDate = Effect.map(Clock.currentTimeMillis, Math.floor)

/**
 * Lets the work finish even if its caller stops waiting. A store's operations must not be interrupted, and a message
 * that was taken must not be left as a letter too.
 */
const toTheEnd = <A, E>(work: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.flatten(Effect.flatMap(Effect.forkDetach(Effect.exit(work), { startImmediately: true }), Fiber.join))

export const listLetters = Effect.fnUntraced(function* (
  store: Store,
  { actor, after, limit = 100 }: ListOptions
): Effect.fn.Return<Array<DeadLetter>, StoreError | MessageRefused> {
  const refuse = (message: string) => new MessageRefused({ actor: actor ?? "", reason: "invalid input", message })
  if (!isKey(actor ?? "") || !isKey(after ?? ""))
    return yield* refuse("A list's actor and after are well-formed text of at most 1,024 bytes, with no NUL.")
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_LIMIT)
    return yield* refuse(`A list's limit is ${limit}. Use a whole number from 0 to 1,000, and page with after.`)
  const letters = lettersIn(store)
  const found: Array<DeadLetter> = []
  // A letter may go between the two reads. A short page would then look like the last, so it is filled up.
  while (found.length < limit) {
    const ids = yield* letters.page(actor, after, limit - found.length)
    if (ids.length === 0) break
    for (const loaded of yield* Effect.forEach(ids, (id) => letters.load(id), { concurrency: 32 })) {
      if (loaded === undefined) continue
      const { once: _, sequence: __, ...letter } = loaded.letter
      found.push({ id: loaded.id, ...letter })
    }
    after = ids.at(-1)
  }
  return found
}, toTheEnd)

const load = (store: Store, id: string): Effect.Effect<Loaded | undefined, StoreError> =>
  isKey(id) ? lettersIn(store).load(id) : Effect.undefined

/** Sends a message to a letter's actor. */
const send = ({ findRecipient }: LetterServices, { letter }: Loaded, message: Message): Effect.Effect<Outcome> => {
  const recipient = findRecipient(letter.actor)
  return "_tag" in recipient ? Effect.succeed(recipient) : recipient.send(letter.key, message)
}

export const retryLetter = Effect.fnUntraced(function* (
  services: LetterServices,
  id: string
): Effect.fn.Return<RetryResult, ActorError | StoreError> {
  const loaded = yield* load(services.store, id)
  if (loaded === undefined) return "not found"
  const result = yield* loaded.letter.kind === "alarm" ? retryAlarm(services, loaded) : retryTell(services, loaded)
  yield* lettersIn(services.store).remove(loaded, yield* currentDate)
  return result
}, toTheEnd)

export const dropLetter = Effect.fnUntraced(function* (
  services: LetterServices,
  id: string
): Effect.fn.Return<boolean, ActorError | StoreError> {
  for (;;) {
    const loaded = yield* load(services.store, id)
    if (loaded === undefined) return false
    if (loaded.letter.kind === "alarm") {
      // If the actor cannot run at all, it keeps the alarm, which is never due.
      const outcome = yield* send(services, loaded, { name: DROP_ALARM, input: id })
      if (outcome._tag === "ActorUnavailable" || outcome._tag === "OutcomeUnknown") return yield* outcome
    }
    if (yield* lettersIn(services.store).remove(loaded, yield* currentDate)) return true
  }
}, toTheEnd)

const retryAlarm = (services: LetterServices, loaded: Loaded): Effect.Effect<RetryResult, ActorError> =>
  Effect.flatMap(send(services, loaded, { name: RETRY_ALARM, input: loaded.id }), (outcome) =>
    outcome._tag === "Replied"
      ? Effect.succeed(outcome.json === "true" ? "retried" : "cancelled")
      : Effect.fail(outcome as ActorError)
  )

const retryTell = Effect.fnUntraced(function* (
  services: LetterServices,
  loaded: Loaded
): Effect.fn.Return<RetryResult, ActorError | StoreError> {
  const { id, letter } = loaded
  const { message: name, input, version, once, from } = letter
  const outcome = yield* send(services, loaded, { name, input, version, once, told: true, from })
  const verdict = judgeTell(outcome)
  if (verdict.reason === "delivered") return "retried"
  if (verdict.reason === "failed") {
    const error = clip(verdict.error.message, 2000)
    const failed = { ...letter, reason: verdict.reason, error, once: nextOnce(once!, "failed") }
    yield* lettersIn(services.store).put(id, failed, UNLIMITED, yield* currentDate)
  }
  return yield* outcome as ActorError
})
