// An actor with collections whose turns run whatever a test gives them, for the tests of collections.
import { Context, Effect, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore, type Self, type WithCollections } from "weft/actors"
import { Hub } from "weft/hub"
import { StoreKey } from "#actors"

export class Jammed extends Schema.TaggedError<Jammed>()("Jammed", {}) {}
export const Cabinet = Actor.make("Cabinet", {
  Run: Call.make({ input: Schema.Struct({ id: Schema.Int }), error: Jammed })
})

export type CabinetSelf = Self<typeof Cabinet, string> & WithCollections<{ files: string; dates: Date }>
type Settings = Actors.Limits & { readonly collections?: object }

/** Starts a node on a store, until the scope closes. `settings` may replace the collections that it declares. */
export const openCabinet = Effect.fnUntraced(function* <E>(
  storeLayer: Layer.Layer<ActorStore.ActorStore, E>,
  settings: Settings = {}
) {
  const scripts: Array<(self: CabinetSelf) => Effect.Effect<unknown, Jammed>> = []
  const cabinets = Actors.layer(Cabinet, {
    state: Schema.String,
    initial: () => "",
    collections: { files: Schema.String, dates: Schema.Date },
    ...(settings as Actors.Limits),
    on: { Run: ({ id }, self) => Effect.asVoid(scripts[id](self)) }
  })
  const context = yield* Layer.build(Layer.fresh(Layer.provideMerge(cabinets, [Hub.layerMemory, storeLayer])))
  return {
    context,
    store: Context.get(context, ActorStore.ActorStore)[StoreKey],
    list: (options?: Actors.ListOptions) => Effect.provide(Actors.list(Cabinet, options), context),
    /** Runs the script as one turn, and returns its result. */
    turn: <A>(script: (self: CabinetSelf) => Effect.Effect<A, Jammed>, key = "a") =>
      Effect.suspend(() => {
        let result: A
        const id = scripts.push((self) => Effect.map(script(self), (value) => (result = value))) - 1
        return Effect.map(Effect.provide(Actors.ask(Cabinet, key).Run({ id }), context), () => result)
      })
  }
})

/** Sets each key of `files` to its own text. */
export const file = (keys: Iterable<string | number>) => (self: CabinetSelf) =>
  Effect.forEach(keys, (key) => self.collections.files.set(key, `${key}`), { discard: true })

/** The keys of a range of `files`. */
export const keysOf = (options?: Parameters<CabinetSelf["collections"]["files"]["range"]>[0]) => (self: CabinetSelf) =>
  Effect.map(self.collections.files.range(options), (entries) => entries.map(({ key }) => key))
