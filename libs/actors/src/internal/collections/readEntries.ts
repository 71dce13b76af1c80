// Reads an actor's committed entries straight from the store, outside any turn and without waking the actor.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Entry, EntryKey } from "../../Collection.ts"
import type { ActorUnavailable } from "../../errors.ts"
import type { Environment } from "../Environment.ts"
import { keyAfter } from "../store/keyOrder.ts"
import { decodeKey, encodeKey, LAST_KEY } from "./entryKeys.ts"

/** Returns up to `limit` entries whose keys follow `after`. The page ends with the entry that exceeds `maxBytes`. */
export const readEntries = (
  { behavior, reporter, store }: Pick<Environment, "behavior" | "reporter" | "store">,
  key: string,
  collection: string,
  { after, limit, maxBytes }: { readonly after: EntryKey; readonly limit: number; readonly maxBytes: number }
): Effect.Effect<Array<Entry<unknown>>, ActorUnavailable> => {
  const schema = behavior.collections.get(collection)!
  const from = keyAfter(encodeKey(after, schema.owner))
  const range = { collection, from, to: LAST_KEY, reverse: false, limit, maxBytes }
  return Effect.mapBoth(store.entries.range({ type: behavior.name, key }, range), {
    onSuccess: ({ entries }) =>
      entries.map((entry) => ({ key: decodeKey(entry.key), value: schema.read(entry.json, entry.version) })),
    onFailure: (error) => {
      reporter.log("Error", "The actors' store failed.", key, Cause.fail(error))
      return reporter.unavailable("store", 1000)
    }
  })
}
