// Serves a job that emits 50 items a second for ever, on the SQLite file in DATABASE. Every setting is the default,
// except that one address may run all the jobs.
import { setTimeout as sleep } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Contract, Job } from "weft"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route, Server } from "weft/server"

const INTERVAL_MILLIS = 20

const Tokens = Job.make("Tokens", { input: Schema.Struct({ headStart: Schema.Int }), item: Schema.String })

/** The time in microseconds, on a clock that all processes of the machine share. */
const stamp = (): string => `${process.hrtime.bigint() / 1000n}`

const tokens = Jobs.layer(Tokens, {
  maxRunningPerUser: Infinity,
  // It emits `headStart` items at once. After that each item has its due time, so a late one does not lower the rate.
  async *run({ headStart }) {
    for (let count = 0; count < headStart; count++) yield stamp()
    for (let dueAt = performance.now() + Math.random() * INTERVAL_MILLIS; ; dueAt += INTERVAL_MILLIS) {
      const millis = Math.round(dueAt - performance.now())
      if (millis > 0) await sleep(millis)
      yield stamp()
    }
  }
})

const route = Route.contract("/", Contract.make("tokens", { jobs: [Tokens] }), { jobs: { Tokens: "public" } })

await Server.make({ port: 0, routes: [route] }).pipe(
  Effect.flatMap(({ url }) =>
    Effect.andThen(
      Effect.sync(() => console.log(`Listening on ${url}`)),
      Effect.never
    )
  ),
  Effect.scoped,
  Effect.provide(Layer.provide(tokens, [Hub.layerMemory, ActorStore.layerSqlite({ path: process.env.DATABASE! })])),
  Effect.runPromise
)
