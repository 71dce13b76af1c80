// Serves the boards, from memory.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { Boards, boards } from "./boards.ts"

const route = Route.contract("/", Boards, { actors: { Board: "public" }, maxRequestsPerSecond: Infinity })

await Server.make({ port: 0, routes: [route] }).pipe(
  Effect.flatMap(({ url }) =>
    Effect.andThen(
      Effect.sync(() => console.log(`Listening on ${url}`)),
      Effect.never
    )
  ),
  Effect.scoped,
  Effect.provide(Layer.provide(boards, [Hub.layerMemory, ActorStore.layerMemory])),
  Effect.runPromise
)
