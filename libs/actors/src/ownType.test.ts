import { assert, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"

const Folder = Actor.make("Folder", {
  Depth: Call.make({ output: Schema.Int }),
  Keys: Call.make({ output: Schema.Array(Schema.String) })
})

const FolderLive = Actors.layer(Folder, {
  state: Schema.Int,
  initial: () => 0,
  on: {
    Depth: Effect.fnUntraced(function* (_, self) {
      const depth = self.key === "a" ? 1 : 1 + (yield* Actors.ask(Folder, self.key.slice(0, -2)).Depth())
      yield* self.set(depth)
      return depth
    }),
    Keys: () => Actors.list(Folder)
  }
}).pipe(Layer.provide([ActorStore.layerMemory, Hub.layerMemory]))

// The caller's services do not reach a handler, so only the layer itself can provide its type.
it.effect("lets a handler use the functions of Actors on its own type", () =>
  Effect.gen(function* () {
    assert.strictEqual(yield* Actors.ask(Folder, "a/b/c").Depth(), 3)
    assert.deepEqual(yield* Actors.ask(Folder, "a").Keys(), ["a", "a/b", "a/b/c"])
  }).pipe(Effect.provide(FolderLive))
)
