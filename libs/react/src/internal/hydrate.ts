// Decodes the snapshots that `dehydrate` made, once each however many hooks are given one.
import type { Actor } from "weft"
import type { Codec } from "#contract"
import type { Dehydrated } from "../dehydrate.ts"

/** A decoded snapshot, which is also the state that a hook shows for it. */
export interface Hydrated extends Actor.Snapshot<unknown> {
  readonly _tag: "Stale"
  /** The first client that showed it. It was narrowed for that client's user, so no other client may show it. */
  owner?: object
}

const decoded = new WeakMap<Dehydrated<unknown>, Hydrated>()

/**
 * Returns the snapshot for this client's `core` to show. Returns undefined if another client has shown it, or if the
 * value does not decode, as when a page and its script are of different versions.
 */
export const hydrate = (initial: Dehydrated<unknown>, codec: Codec<unknown>, core: object): Hydrated | undefined => {
  if (!decoded.has(initial)) {
    const value = codec.decode(initial.value)
    if (value._tag === "Success") decoded.set(initial, { ...initial, _tag: "Stale", value: value.success })
  }
  const hydrated = decoded.get(initial)
  return (hydrated?.owner ?? core) === core ? hydrated : undefined
}
