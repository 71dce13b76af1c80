// The program that wrote the fixtures of collections, and opens them again. Its names and schemas are in them.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Call } from "weft"
import { Actors, type ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { clockAt, LARGE_TEXT, ODD_KEY, ODD_TEXT, WRITTEN } from "./program.ts"

const Key = Schema.Union([Schema.String, Schema.Int])
const Page = Schema.Struct({ key: Key, value: Schema.String })

export const Album = Actor.make("Album", {
  Paste: Call.make({ input: Page }),
  SetTitle: Call.make({ input: Schema.Struct({ title: Schema.String }) }),
  Read: Call.make({ output: Schema.Struct({ title: Schema.String, pages: Schema.Array(Page) }) }),
  Delete: Call.make()
})

/** In order. */
export const PAGE_KEYS = [
  -Number.MAX_SAFE_INTEGER,
  -1,
  0,
  2,
  10,
  Number.MAX_SAFE_INTEGER,
  "",
  "10",
  "2",
  ODD_KEY,
  "\uffff",
  "🧵"
]

/** Entries of version 1 are read by version 2 with "old: " before them. */
export const albums = <E>(store: Layer.Layer<ActorStore.ActorStore, E>, version: 1 | 2) =>
  Actors.layer(Album, {
    state: Schema.String,
    initial: () => "",
    collections: { pages: { entry: Schema.String, version, upgrades: { 1: (text: string) => `old: ${text}` } } },
    on: {
      Paste: ({ key, value }, self) => self.collections.pages.set(key, value),
      SetTitle: ({ title }, self) => self.set(title),
      Read: (_, self) => Effect.map(self.collections.pages.range(), (pages) => ({ title: self.state, pages })),
      Delete: (_, self) => self.delete
    }
  }).pipe(Layer.provide([Hub.layerMemory, Layer.fresh(store)]))

const album = (key: string) => Actors.ask(Album, key)

export const writeAlbums = <E>(store: Layer.Layer<ActorStore.ActorStore, E>): Promise<void> =>
  Effect.gen(function* () {
    yield* Effect.provide(album("titled").Paste({ key: 1, value: ODD_TEXT }), albums(store, 1))
    const steps = [
      album("titled").SetTitle({ title: LARGE_TEXT.repeat(2) }),
      album("titled").Paste({ key: 2, value: LARGE_TEXT }),
      ...PAGE_KEYS.toReversed().map((key) => album(ODD_KEY).Paste({ key, value: `${key}` })),
      album("deleted").Paste({ key: 1, value: "gone" }),
      album("deleted").Delete()
    ]
    yield* Effect.provide(Effect.all(steps), albums(store, 2))
  }).pipe(Effect.provide(clockAt(WRITTEN)), Effect.runPromise)
