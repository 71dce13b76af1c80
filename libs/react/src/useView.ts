// The hooks that show an actor's view.
"use client"
import { useCallback, useEffect, useRef, useSyncExternalStore } from "react"
import type { Actor, Contract } from "weft"
import type { ClientError, ViewState, WatchOptions, WatchRevoked } from "weft/client"
import { coreOf, type ExposedInputs, type ExposedView, type ValueOf } from "#client"
import { viewCodec } from "#contract"
import { viewId } from "#rpc"
import type { AnyClient } from "./createClient.ts"
import type { Dehydrated } from "./dehydrate.ts"
import { hydrate } from "./internal/hydrate.ts"
import { isShallowEqual } from "./internal/isShallowEqual.ts"
import { findShared, LINGER_MILLIS, share, type Shared, UNCOMMITTED_MILLIS } from "./internal/Shared.ts"
import { LOADING, openSharedView, type SharedView } from "./internal/SharedView.ts"

/** Settings of one hook of a view. Its functions may be written inline. */
export interface ViewOptions<Value, Selected = Value, Inputs = {}, Predicted extends string = never> {
  /**
   * Picks the part that the component shows, which then renders only when that part changes. If it returns a new list
   * or plain object, their parts are compared.
   */
  readonly select?: ((value: Value) => Selected) | undefined
  /** As for `watch`. Every hook of this client that watches the view shows these predictions. */
  readonly predict?: WatchOptions<Value, Inputs, Predicted>["predict"]
  /** What to show on the server, and in the browser until the server has answered. `loadView` makes it. */
  readonly initial?: Dehydrated<Value> | undefined
}

/** A view that has a value. */
export interface LoadedView<Value> {
  /** `Stale` if the value may be out of date, as while the client is offline. */
  readonly _tag: "Live" | "Stale"
  /** The view's value with its predictions, or what `select` picked from that. */
  readonly value: Value
  /** Only `Failed` has one. */
  readonly error?: undefined
}

/** A `ViewState` without the revision, which would make every component render at every commit. */
export type ViewResult<Value> =
  | LoadedView<Value>
  | {
      readonly _tag: "Loading"
      /** Only `Live` and `Stale` have one. */
      readonly value: undefined
      /** Only `Failed` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Failed"
      /** Only `Live` and `Stale` have one. */
      readonly value: undefined
      /** Why there is no value. */
      readonly error: ClientError | WatchRevoked
    }

/** Watches a view while the component is mounted. Without a key it watches nothing, and stays `Loading`. */
export const useView = <
  C extends Contract.Any,
  A extends C["actors"][number]["actor"],
  View extends string,
  Selected = ValueOf<A, View>,
  Predicted extends string = never
>(
  client: AnyClient<C>,
  actor: A,
  key: string | null | undefined,
  view: ExposedView<C, A, View>,
  options?: ViewOptions<NoInfer<ValueOf<A, View>>, Selected, ExposedInputs<C, A>, Predicted>
): ViewResult<Selected> => useWatch(false, client, actor, key, view, options as Options) as ViewResult<Selected>

/**
 * Like `useView`, but suspends until there is a value, and throws a failure to the nearest error boundary. On a server
 * it needs `initial`, or leaves its Suspense boundary for the browser to render.
 */
export const useSuspenseView = <
  C extends Contract.Any,
  A extends C["actors"][number]["actor"],
  View extends string,
  Selected = ValueOf<A, View>,
  Predicted extends string = never
>(
  client: AnyClient<C>,
  actor: A,
  key: string,
  view: ExposedView<C, A, View>,
  options?: ViewOptions<NoInfer<ValueOf<A, View>>, Selected, ExposedInputs<C, A>, Predicted>
): LoadedView<Selected> => useWatch(true, client, actor, key, view, options as Options) as LoadedView<Selected>

type Options = ViewOptions<unknown>

/** The body of both hooks. `suspends` says which one it is. */
const useWatch = (
  suspends: boolean,
  client: object,
  actor: Actor.Any,
  key: string | null | undefined,
  view: string,
  { select, predict, initial }: Options = {}
): ViewResult<unknown> => {
  const core = coreOf(client)
  const codec = viewCodec(actor, view)
  const id = key == null ? "" : viewId({ actor: actor.name, key, view })
  const find = () => findShared<SharedView>(core, id)
  const open = () => share(core, id, () => openSharedView(core, actor, key!, view))

  const hydrated = initial?.of === id ? hydrate(initial, codec, core) : undefined
  // After every commit, give the store this hook's predictions and snapshot, and claim the snapshot for this client.
  useEffect(() => {
    if (!id) return
    const shared = open().value
    Object.assign(shared.predict, predict)
    if (!hydrated) return
    hydrated.owner = core
    shared.initial = hydrated
  })

  const subscribe = useCallback((listener: () => void) => (id ? listen(open(), listener) : () => {}), [core, id])
  const get = () => {
    const shared = find()?.value
    return shared && (shared.hasBeenLive || shared.state._tag !== "Loading") ? shared.state : (hydrated ?? LOADING)
  }
  const getOnServer = () => {
    if (suspends && !hydrated) throw new Error("useSuspenseView needs the initial option to render on a server.")
    return hydrated ?? LOADING
  }
  const result = useSelection(subscribe, get, getOnServer, select)

  if (!suspends) return result
  if (result._tag === "Failed") throw result.error
  if (result._tag === "Loading") throw nextChange(open())
  // Another view may yet suspend this render, and this one must still be here when React tries again.
  find()?.keepFor(UNCOMMITTED_MILLIS)
  return result
}

/** Reads a store through a selector. The result keeps its identity for as long as the selection is the same. */
const useSelection = (
  subscribe: (listener: () => void) => () => void,
  get: () => ViewState<unknown>,
  getOnServer: () => ViewState<unknown>,
  select = (value: unknown) => value
): ViewResult<unknown> => {
  const committed = useRef<ViewResult<unknown>>(LOADING)
  // Each render has a cache of its own, because it may have a selector of its own and may never commit.
  let input: ViewState<unknown> | undefined
  let output = committed.current
  const pick = (state: ViewState<unknown>): ViewResult<unknown> => {
    if (state === input) return output
    const { _tag, error } = state
    const value = _tag === "Live" || _tag === "Stale" ? select(state.value) : undefined
    const isSame = isShallowEqual(value, output.value)
    if (!isSame || _tag !== output._tag || error !== output.error) {
      output = { _tag, value: isSame ? output.value : value, error } as ViewResult<unknown>
    }
    input = state
    return output
  }
  const result = useSyncExternalStore(
    subscribe,
    () => pick(get()),
    () => pick(getOnServer())
  )
  useEffect(() => void (committed.current = result))
  return result
}

/** Adds a listener, and keeps the watch open until the returned function removes it. */
const listen = ({ value: { listeners }, retain }: Shared<SharedView>, listener: () => void): (() => void) => {
  const release = retain(LINGER_MILLIS)
  listeners.add(listener)
  return () => {
    listeners.delete(listener)
    release()
  }
}

/**
 * Keeps the watch open for suspended renders, until its state changes. React never says that it has abandoned a render,
 * so the promise also resolves after a while. A render that is still wanted then asks again.
 */
const nextChange = (shared: Shared<SharedView>): Promise<void> =>
  (shared.value.loading ??= new Promise((resolve) => {
    const done = (): void => {
      shared.value.loading = undefined
      clearTimeout(timer)
      stop()
      resolve()
    }
    const timer = setTimeout(done, UNCOMMITTED_MILLIS / 2)
    const stop = listen(shared, done)
  }))
