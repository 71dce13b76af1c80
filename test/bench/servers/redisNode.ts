// One weft node of several, on the Redis at REDIS_URL.
import * as Effect from "effect/Effect"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { RedisHub } from "weft/redis"
import { Route, Server } from "weft/server"
import { Line } from "../../reference/contract.ts"

const Lines = Topic.make("lines", { event: Line })
// Like Socket.IO, a node does not wait for Redis before it takes the next publish of a connection.
const Publish = Call.make({ input: Line, concurrent: true })
const Rooms = Contract.make("rooms", { calls: { Publish }, topics: [Lines] })

const rooms = Route.contract("/typed", Rooms, {
  maxRequestsPerSecond: 1e9,
  calls: { Publish: (line) => Effect.asVoid(Hub.publish(Lines, line.room, line)) },
  topics: { lines: "public" }
})

await Server.make({ port: 0, routes: [rooms] }).pipe(
  Effect.map(({ url }) => console.log(`Listening on ${url}`)),
  Effect.andThen(Effect.never),
  Effect.scoped,
  Effect.provide(RedisHub.layer({ url: process.env.REDIS_URL! })),
  Effect.runPromise
)
