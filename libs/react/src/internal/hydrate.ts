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

/** Returns undefined if the value does not decode, as when a page and its script are of different versions. */
export const hydrate = (initial: Dehydrated<unknown>, codec: Codec<unknown>): Hydrated | undefined => {
  if (!decoded.has(initial)) {
    const value = codec.decode(initial.value)
    if (value._tag === "Success") decoded.set(initial, { ...initial, _tag: "Stale", value: value.success })
  }
  return decoded.get(initial)
}
