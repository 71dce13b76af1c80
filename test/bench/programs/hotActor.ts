// Asks a second to one actor in PostgreSQL: on a node that runs alone, and through each node of a cluster of two. All
// three nodes are in this process, and take short turns, so that a slow spell of the machine falls on each.
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { randomUUID } from "node:crypto"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { freePorts } from "../../../scripts/services.ts"
import { median, warmUp } from "../Benchmark.ts"

const url = process.argv[2]
const [callers, seconds, rounds] = process.argv.slice(3).map(Number)

const secret = randomUUID()

const Counter = Actor.make("counter", {
  Add: Call.make({ output: Schema.Int }),
  Where: Call.make({ output: Schema.Int, idempotent: true })
})

const startNode = <E>(index: number, store: Layer.Layer<ActorStore.ActorStore, E>) =>
  Actors.layer(Counter, {
    state: Schema.Int,
    initial: () => 0,
    on: {
      Add: (_, self) => Effect.map(self.set(self.state + 1), () => self.state),
      Where: () => Effect.succeed(index)
    }
  }).pipe(Layer.provide([Hub.layerMemory, store]), Layer.fresh, Layer.build)

/** Has the callers add to a counter for `millis`, and checks that each ask counted once. */
const askFor = Effect.fnUntraced(function* (key: string, millis: number) {
  const counter = Actors.ask(Counter, key)
  const before = yield* counter.Add()
  const start = performance.now()
  let asks = 0
  const caller = Effect.gen(function* () {
    for (; performance.now() - start < millis; asks++) yield* counter.Add()
  })
  yield* Effect.replicateEffect(caller, callers, { concurrency: "unbounded", discard: true })
  const perSecond = (1000 * asks) / (performance.now() - start)
  const after = yield* counter.Add()
  if (after !== before + asks + 1) throw new Error(`The counter says ${after}, not ${before + asks + 1}.`)
  return perSecond
})

const main = Effect.gen(function* () {
  const alone = yield* startNode(0, ActorStore.layerPostgres({ url }))
  const [other, owner] = yield* Effect.forEach(yield* freePorts(2), (port, index) =>
    startNode(index, ActorCluster.layer({ url, port, secret }))
  )
  // An actor of the second node stays there, while one of the first may have yet to move.
  let key: string
  do key = randomUUID()
  while ((yield* Effect.provide(Actors.ask(Counter, key).Where(), other)) !== 1)
  const ways = [
    [alone, randomUUID()],
    [owner, key],
    [other, key]
  ] as const
  const rates = ways.map((): Array<number> => [])
  for (let round = 0; round <= rounds; round++) {
    for (const [index, [node, name]] of ways.entries()) {
      const rate = yield* Effect.provide(askFor(name, 1000 * (round === 0 ? warmUp(seconds) : seconds)), node)
      if (round > 0) rates[index].push(rate)
    }
  }
  const sql = yield* PgClient.PgClient
  const [[records]] = yield* sql`SELECT count(*) FROM weft_once WHERE key = ${key}`.values
  const asks = yield* Effect.provide(Actors.ask(Counter, key).Add(), owner)
  const [single, local, remote] = rates.map(median)
  return { single, local, remote, asks, records: Number(records) }
})

const figures = main.pipe(Effect.scoped, Effect.provide(PgClient.layer({ url: Redacted.make(url) })))
console.log(JSON.stringify(await Effect.runPromise(figures)))
