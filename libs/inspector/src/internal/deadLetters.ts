// Answers the calls about dead letters.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { dropLetter, hostsIn, lettersIn, listLetters, retryLetter } from "#actors"
import { shortJson, toFailure } from "./actors.ts"
import { clipName } from "./bounds.ts"
import type { Input, Output } from "./contract.ts"

/** Fewer than in other lists, because each letter is read whole, and may be large. */
const PAGE_LETTERS = 20

const GONE = "That letter is gone. It was retried or dropped already."

type Services = Context.Context<never>

/** One host's environment for each store. */
const environmentsIn = (services: Services) => [
  ...new Map(hostsIn(services).map(({ environment }) => [environment.store, environment])).values()
]

// A node may have several stores, each with its own letters. The ids from any but the first start with its number.
const joinId = (store: number, id: string): string => (store === 0 ? id : `${store}/${id}`)

const splitId = (joined: string): { readonly store: number; readonly id: string } => {
  const [, store = 0, id] = /^(?:(\d{1,3})\/)?(.*)$/s.exec(joined)!
  return { store: Number(store), id }
}

/** Counts the letters to the types that run on this node. It reads no store. */
export const countLetters = (services: Services): number =>
  hostsIn(services).reduce((sum, { name, environment }) => sum + lettersIn(environment.store).countOf(name), 0)

export const pageOfLetters = Effect.fnUntraced(function* (services: Services, input: Input<"DeadLetters">) {
  const after = input.after === undefined ? undefined : splitId(input.after)
  const letters: Array<Output<"DeadLetters">["letters"][number]> = []
  for (const [store, environment] of environmentsIn(services).entries()) {
    const limit = PAGE_LETTERS + 1 - letters.length
    if (limit === 0 || store < (after?.store ?? 0)) continue
    const page = listLetters(environment.store, { after: store === after?.store ? after.id : undefined, limit })
    for (const letter of yield* Effect.mapError(page, toFailure)) {
      const { kind, actor, message, reason, setAsideAt: at } = letter
      const [key, from, error] = [letter.key, letter.from, letter.error].map(clipName)
      letters.push({
        id: joinId(store, letter.id),
        kind,
        actor,
        key,
        message,
        json: shortJson(letter.input),
        from,
        reason,
        error,
        at
      })
    }
  }
  return { letters: letters.slice(0, PAGE_LETTERS), hasMore: letters.length > PAGE_LETTERS }
})

const environmentOf = (services: Services, store: number) =>
  Effect.suspend(() => {
    const environment = environmentsIn(services).at(store)
    return environment === undefined ? Effect.fail({ message: GONE }) : Effect.succeed(environment)
  })

/**
 * A change is logged before it is made. It goes on if its caller leaves, and a retry that fails has still run a handler,
 * so a line at its end could be missed.
 */
const logChange = (what: "retry" | "drop", id: string) =>
  Effect.annotateLogs(Effect.logInfo(`The inspector was asked to ${what} a dead letter.`), "letter", clipName(id))

export const retry = Effect.fnUntraced(function* (services: Services, input: { readonly id: string }) {
  const { store, id } = splitId(input.id)
  yield* logChange("retry", id)
  const outcome = yield* retryLetter(yield* environmentOf(services, store), id)
  if (outcome === "not found") return yield* Effect.fail({ message: GONE })
  return outcome === "retried" ? "Retried." : "Removed without a retry, because its alarm was cancelled or replaced."
}, Effect.mapError(toFailure))

export const drop = Effect.fnUntraced(function* (services: Services, input: { readonly id: string }) {
  const { store, id } = splitId(input.id)
  yield* logChange("drop", id)
  const wasThere = yield* dropLetter(yield* environmentOf(services, store), id)
  if (!wasThere) return yield* Effect.fail({ message: GONE })
  return "Dropped."
}, Effect.mapError(toFailure))
