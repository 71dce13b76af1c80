// What all types of actor in one program share, and through which they reach each other.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { ActorUnavailable, MessageRefused } from "../errors.ts"
import type { Host } from "./Host.ts"
import type { Message, Outcome } from "./message.ts"
import { type Placement, PlacementKey } from "./Placement.ts"
import { ActorStore, type Store, StoreKey } from "./store/Store.ts"

export class Runtime {
  readonly hosts = new Map<string, Host>()
  /** The types whose layers have closed. At a shutdown, turns of the others may still ask them. */
  readonly stopped = new Set<string>()
  readonly store: Store
  readonly placement: Placement | undefined
  readonly clock: Clock.Clock

  constructor(context: Context.Context<ActorStore | Hub.Hub>) {
    this.store = Context.get(context, ActorStore)[StoreKey]
    this.placement = Context.get(context, ActorStore)[PlacementKey]
    this.clock = Context.get(context, Clock.Clock)
  }

  /** The host of a type, or why a message cannot reach it. */
  find(actor: string): Host | ActorUnavailable | MessageRefused {
    const host = this.hosts.get(actor)
    if (host !== undefined) return host
    if (this.stopped.has(actor)) return new ActorUnavailable({ actor, reason: "stopping", retryAfterMillis: 250 })
    const why = `No actor named ${actor} is running. Provide its Actors.layer beside the others, on the same store.`
    return new MessageRefused({ actor, reason: "unknown", message: why })
  }

  send(actor: string, key: string, message: Message): Effect.Effect<Outcome> {
    return Effect.suspend(() => {
      const found = this.find(actor)
      return "_tag" in found ? Effect.succeed(found) : found.send(key, message)
    })
  }
}

// By store, not by layer, so that actors find each other however their layers were composed.
const runtimes = new WeakMap<Store, Runtime>()

const missing = (service: string, layer: string): TypeError =>
  new TypeError(
    `Actors need ${service}, such as ${layer}. Give it in a later Layer.provide: layers in one array do not see each other.`
  )

export const runtimeOf = (context: Context.Context<ActorStore | Hub.Hub>): Runtime => {
  if (Context.getOrUndefined(context, ActorStore) === undefined)
    throw missing("an ActorStore", "ActorStore.layerMemory")
  if (Context.getOrUndefined(context, Hub.Hub) === undefined) throw missing("a Hub", "Hub.layerMemory")
  const store = Context.get(context, ActorStore)[StoreKey]
  let runtime = runtimes.get(store)
  if (runtime === undefined || runtime.hosts.size === 0) runtimes.set(store, (runtime = new Runtime(context)))
  return runtime
}
