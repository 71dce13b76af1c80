// Lists the keys of stored actors, for `Actors.list`. It reads only the store, so it wakes no actor.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { type ActorUnavailable, MessageRefused } from "../errors.ts"
import type { Environment } from "./Environment.ts"
import { isKey } from "./message.ts"
import { compareKeys, endOfPrefix, keyAfter } from "./store/keyOrder.ts"

const MAX_LIMIT = 10_000

/** Which keys `Actors.list` returns. */
export interface ListOptions {
  /** Only keys that start with this text. No character in it has a special meaning. */
  readonly prefix?: string | undefined
  /** Only keys greater than this. For the next page, pass the last key of the previous one. */
  readonly after?: string | undefined
  /** At most this many keys, up to 10,000. Default 1,000. */
  readonly limit?: number | undefined
}

export const listActors = (
  { behavior, reporter, store }: Pick<Environment, "behavior" | "reporter" | "store">,
  { prefix = "", after, limit = 1000 }: ListOptions
): Effect.Effect<Array<string>, ActorUnavailable | MessageRefused> => {
  const refuse = (message: string) =>
    Effect.fail(new MessageRefused({ actor: behavior.name, reason: "invalid input", message }))
  if (!isKey(prefix) || (after !== undefined && !isKey(after)))
    return refuse("A list's prefix and after are well-formed text of at most 1,024 bytes, with no NUL.")
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_LIMIT)
    return refuse(`A list's limit is ${limit}. Use a whole number from 0 to 10,000, and get further pages with after.`)
  const from = after !== undefined && compareKeys(after, prefix) >= 0 ? keyAfter(after) : prefix
  return Effect.mapError(store.list(behavior.name, { from, to: endOfPrefix(prefix), limit }), (error) => {
    reporter.log("Error", "The actors' store failed.", undefined, Cause.fail(error))
    return reporter.unavailable("store", 1000)
  })
}
