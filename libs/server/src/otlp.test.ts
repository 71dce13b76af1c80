// weft's metrics, as an OTLP collector receives them from Effect's exporter.
import { once } from "node:events"
import { createServer } from "node:http"
import * as Net from "node:net"
import { join } from "node:path"
import { json } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Effect, Latch, Layer, Metric, Schema, Stream } from "effect"
import * as FetchHttpClient from "effect/http/FetchHttpClient"
import * as Otlp from "effect/observability/Otlp"
import { Flusher } from "effect/observability/OtlpExporter"
import { vi } from "vitest"
import { Actor, Call, Contract, Job } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client } from "weft/client"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { FramedServer, Route, Server } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"
import { listenOn } from "../../../test/support/server.ts"
import { transports } from "../../../test/support/transports.ts"

const folder = scratchFolder("otlp")

/** Runs a test with an exporter and a registry of its own. `collect` exports, and returns what the collector has. */
const withCollector = <E>(
  body: (collect: Effect.Effect<Record<string, number>, never, Flusher>) => Effect.Effect<unknown, E, any>
) =>
  Effect.gen(function* () {
    const received: Record<string, number> = {}
    const collector = createServer(async (request, response) => {
      const { resourceMetrics = [] } = (await json(request)) as any
      for (const metric of resourceMetrics[0]?.scopeMetrics[0].metrics ?? []) {
        for (const point of (metric.sum ?? metric.gauge ?? metric.histogram).dataPoints) {
          const labels = point.attributes.map(({ value }) => value.stringValue)
          received[[metric.name, ...labels].join(" ")] = point.asDouble ?? Number(point.count)
        }
      }
      response.setHeader("connection", "close").end("{}")
    })
    yield* listenOn(collector)
    const baseUrl = `http://127.0.0.1:${(collector.address() as Net.AddressInfo).port}`
    const exporter = Otlp.layerJson({ baseUrl, resource: { serviceName: "test" }, metricsExportInterval: "1 hour" })
    const collect = Effect.map(
      Flusher.use(({ flush }) => flush),
      () => ({ ...received })
    )
    yield* Effect.provide(Effect.scoped(body(collect)), Layer.provide(exporter, FetchHttpClient.layer))
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()), (test) => withLogs(() => test)) as Effect.Effect<
    void,
    E
  >

const Absent = Actor.make("Absent", { Poke: Call.make() })
const Tally = Actor.make(
  "Tally",
  { Add: Call.make(), Hold: Call.make(), Plan: Call.make() },
  { views: { count: Schema.Int } }
)

const makeTallies = () => {
  const [held, release] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const layer = Actors.layer(Tally, {
    state: Schema.Int,
    initial: () => 0,
    views: { count: (count) => count },
    on: {
      Add: (_, self) => self.set(self.state + 1),
      Hold: () => Effect.andThen(held.open, release.await),
      Plan: (_, self) => Effect.andThen(self.setAlarm("long ago", new Date(0)).Hold(), self.tell(Absent, "a").Poke())
    }
  })
  return { held, release, layer }
}

it.live("a process with actors and no server exports their turns, mailboxes, outboxes, alarms and store", () =>
  withCollector(
    Effect.fnUntraced(function* (collect) {
      const { held, release, layer } = makeTallies()
      const store = ActorStore.layerSqlite({ path: join(folder, "actors.db"), synchronous: "normal" })
      yield* Effect.gen(function* () {
        yield* Actors.ask(Tally, "a").Plan()
        yield* held.await
        for (let count = 0; count < 3; count++) yield* Actors.tell(Tally, "a").Add()
        const busy = yield* collect
        expect(busy).toMatchObject({
          "weft_actors_awake Tally": 1,
          "weft_actor_turn_duration_seconds Tally": 1,
          "weft_actor_mailbox_messages Tally": 3,
          "weft_actor_mailbox_max_messages Tally": 3,
          "weft_actor_outbox_messages Tally": 1,
          "weft_actor_outboxes_pending Tally": 1,
          "weft_actor_alarm_delay_seconds Tally": 1,
          "weft_store_duration_seconds load": 1,
          "weft_store_duration_seconds commit": 1,
          "weft_store_errors_total commit": 0
        })
        expect(busy["weft_actor_oldest_turn_seconds Tally"]).toBeGreaterThan(0)
        expect(busy["weft_memory_held_bytes actors"]).toBeGreaterThan(0)
        yield* Effect.andThen(release.open, Actors.ask(Tally, "a").Add())
      }).pipe(Effect.provide(Layer.provide(layer, [store, Hub.layerMemory])))
      expect(yield* collect).toMatchObject({ "weft_actor_turns_total Tally": 6, "weft_actors_awake Tally": 0 })
    })
  )
)

const Count = Job.make("Count", { item: Schema.Int })
const Api = Contract.make("api", { actors: [Actor.expose(Tally, ["Add"], { views: ["count"] })], jobs: [Count] })

it.live.each(transports)("exports the calls, views and jobs of a client on $name, and lists each once", ({ make }) =>
  withCollector((collect) => {
    const jobs = Jobs.layer(Count, { run: (_, job) => job.emit(1) })
    const layer = Layer.provideMerge(Layer.merge(makeTallies().layer, jobs), [ActorStore.layerMemory, Hub.layerMemory])
    return Effect.gen(function* () {
      const route = Route.contract("/", Api, { http: true, actors: { Tally: "public" }, jobs: { Count: "public" } })
      const server = yield* Server.make({ port: 0, routes: [route], operations: "manual" })
      const client = yield* Client.make(Api, { url: server.url, transport: make() })
      const count = yield* client.watch(Tally, "a", "count")
      yield* Effect.promise(() => vi.waitUntil(() => count.get().value === 0, { timeout: 20_000 }))
      yield* client.actor(Tally, "a").Add()
      yield* client.job(Count, "j").start()
      yield* Stream.runDrain(Jobs.follow(Count, "j"))
      // A follower can hear of a commit before the worker that made it, which does the counting.
      const exported = yield* Effect.repeat(collect, {
        until: (values) => values["weft_job_duration_seconds Count"] > 0
      })
      expect(exported).toMatchObject({
        "weft_call_duration_seconds Tally.Add": 1,
        "weft_actors_watched Tally": 1,
        "weft_job_items_total Count": 1,
        "weft_job_duration_seconds Count": 1
      })
      for (const name of [
        "view_watches Tally count",
        "view_updates_total Tally count",
        "bytes_total in",
        "bytes_total out"
      ])
        expect(exported[`weft_${name}`], name).toBeGreaterThan(0)
      const types = (yield* server.metrics).match(/^# TYPE \S+/gm)!
      expect(types).toEqual([...new Set(types)])
    }).pipe(Effect.provide(layer))
  })
)

it.live("exports the calls of framed servers, and counts a route's once when its server starts again", () =>
  withCollector(
    Effect.fnUntraced(function* (collect) {
      const route = Route.contract("/", Contract.make("api", { calls: { Ping: Call.make() } }), {
        calls: { Ping: () => Effect.void }
      })
      const serveOne = Effect.gen(function* () {
        const socket = Net.connect((yield* FramedServer.make({ port: 0, route })).port, "127.0.0.1")
        socket.write(`{"jsonrpc":"2.0","id":1,"method":"Ping"}\n`)
        yield* Effect.promise(() => once(socket, "data"))
        const exported = yield* collect
        socket.destroy()
        return exported
      }).pipe(Effect.scoped)
      expect(yield* serveOne).toMatchObject({ weft_connections: 1, "weft_call_duration_seconds Ping": 1 })
      expect(yield* serveOne).toMatchObject({ weft_connections: 1, "weft_call_duration_seconds Ping": 2 })
      expect(yield* collect).toMatchObject({ weft_connections: 0, "weft_messages_total in": 2 })
    })
  )
)
