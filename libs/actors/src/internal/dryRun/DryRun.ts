// The service by which the layers of actors know that they are being built for a dry run, and must not use their store.
import * as Context from "effect/Context"
import type { Hub } from "weft/hub"
import type { Behavior } from "../definition/Behavior.ts"
import type { ActorStore, Store } from "../store/Store.ts"

export interface DryRun {
  /** The types of actor that the layers define, by store and name. Each layer adds its own. */
  readonly types: Map<Store, Map<string, Behavior>>
  /** An empty store and a hub, both in memory. The actors run on these, in case a layer sends them messages. */
  readonly scratch: Context.Context<ActorStore | Hub.Hub>
}

export const CurrentDryRun = Context.Reference<DryRun | undefined>("weft/Actors/DryRun", {
  defaultValue: () => undefined
})
