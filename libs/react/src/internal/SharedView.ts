// The one store that all of a client's hooks of a view read. That is why they all show the same predictions, and why a
// thousand hooks cost the client no more than one.
import type { Actor } from "weft"
import type { ViewState } from "weft/client"
import { type CallbackClient, openStore, type StoreOptions } from "#client"
import { keepOpen } from "./keepOpen.ts"

export const LOADING = { _tag: "Loading", value: undefined } as const

/** A view's store as the hooks see it. It is also that store's options, which the hooks fill in. */
export interface SharedView {
  state: ViewState<unknown>
  /** Hooks add to this. The store looks a prediction up when its message is sent. */
  readonly predict: NonNullable<StoreOptions["predict"]>
  /** The server-rendered snapshot that the store starts from. */
  initial?: StoreOptions["initial"]
  /** Once this is true, a server-rendered snapshot is older than what the page has shown, and is not used again. */
  hasBeenLive?: boolean
  /** What suspended renders wait for. */
  loading?: Promise<void> | undefined
  readonly listeners: Set<() => void>
  close: () => void
}

/** The store opens in a microtask, so that every hook of one commit can first give its `initial` and `predict`. */
export const openSharedView = (core: CallbackClient, actor: Actor.Any, key: string, view: string): SharedView => {
  const shared: SharedView = { state: LOADING, predict: {}, listeners: new Set(), close: () => {} }
  const open = () => {
    if (shared.hasBeenLive) shared.initial = undefined
    const store = openStore(core, actor, key, view, shared)
    store.subscribe((state) => {
      shared.state = state
      shared.hasBeenLive ||= state._tag === "Live"
      for (const listener of shared.listeners) listener()
    })
    return store.close
  }
  queueMicrotask(() => (shared.close = keepOpen(core, open)))
  return shared
}
