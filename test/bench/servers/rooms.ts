// One weft node of several, on any hub.
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { Line } from "../../reference/contract.ts"

const Lines = Topic.make("lines", { event: Line })
// Like Socket.IO, a node does not wait for the broker before it takes the next publish of a connection.
const Publish = Call.make({ input: Line, concurrent: true })
const Rooms = Contract.make("rooms", { calls: { Publish }, topics: [Lines] })

const rooms = Route.contract("/typed", Rooms, {
  maxRequestsPerSecond: 1e9,
  calls: { Publish: (line) => Effect.asVoid(Hub.publish(Lines, line.room, line)) },
  topics: { lines: "public" }
})

export const serveRooms = (hub: Layer.Layer<Hub.Hub, unknown>): Promise<never> =>
  Server.make({ port: 0, routes: [rooms] }).pipe(
    Effect.map(({ url }) => console.log(`Listening on ${url}`)),
    Effect.andThen(Effect.never),
    Effect.scoped,
    Effect.provide(hub),
    Effect.runPromise
  )
