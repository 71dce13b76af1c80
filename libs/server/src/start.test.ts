import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { expect, it, onTestFinished } from "vitest"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { Socket } from "weft/socket"
import { withLogs } from "../../../test/support/logs.ts"

const News = Topic.make("news", { event: Schema.String })
const Feed = Contract.make("feed", { calls: { Ping: Call.make() }, topics: [News] })
const feed = Route.contract("/feed", Feed, { calls: { Ping: () => Effect.void }, topics: { news: "public" } })

const connect = (url: string) => {
  const client = PromiseClient.make(Feed, { url, transport: Socket.transport() })
  onTestFinished(() => client.close())
  return client
}

it("runs Effects on the services of its routes, until it has stopped", async () => {
  const server = await Server.start({ port: 0, routes: [feed], layer: Hub.layerMemory })
  onTestFinished(server.stop)
  const deliveries = connect(`${server.url}/feed`).subscribe(News, "all")[Symbol.asyncIterator]()
  expect((await deliveries.next()).value).toMatchObject({ _tag: "Subscribed" })
  await server.run(Hub.publish(News, "all", "hello"))
  expect((await deliveries.next()).value).toMatchObject({ _tag: "Event", value: "hello" })
  await expect(server.run(Hub.publish(News, "all", 1 as never))).rejects.toMatchObject({ _tag: "InvalidEvent" })
  await server.stop()
  await expect(server.run(Hub.publish(News, "all", "late"))).rejects.toThrow("has stopped")
})

it("releases its layer when it cannot listen", async () => {
  const first = await Server.start({ port: 0, routes: [] })
  onTestFinished(first.stop)
  let released = false
  const layer = Layer.effectDiscard(Effect.addFinalizer(() => Effect.sync(() => (released = true))))
  await expect(Server.start({ port: first.port, routes: [], layer })).rejects.toMatchObject({ reason: "port taken" })
  expect(released).toBe(true)
})

it("names the layer that is missing", async () => {
  // @ts-expect-error The route needs a hub.
  await expect(Server.start({ port: 0, routes: [feed] })).rejects.toThrow("Hub.layerMemory")
  const Idle = Actor.make("Idle", { Ping: Call.make() })
  const actors = Actors.layer(Idle, { state: Schema.Null, initial: () => null, on: { Ping: () => Effect.void } })
  const start = (layer: Layer.Layer<never, unknown, any>) =>
    Server.start({ port: 0, routes: [], layer: layer as never })
  await expect(start(Layer.mergeAll(actors, ActorStore.layerMemory))).rejects.toThrow("need an ActorStore")
  await expect(start(Layer.provide(actors, ActorStore.layerMemory))).rejects.toThrow("need a Hub")
})

it("logs an async handler's rejection, and answers with a defect", () =>
  Effect.runPromise(
    withLogs((logs) =>
      Effect.gen(function* () {
        const calls = { Ping: (() => Promise.reject(new Error("late"))) as never }
        const routes = [Route.contract("/", Feed, { calls, topics: { news: "public" } })]
        const layer = Layer.merge(Hub.layerMemory, Layer.succeedContext(yield* Effect.context<never>()))
        const server = yield* Effect.promise(() => Server.start({ port: 0, routes, layer }))
        onTestFinished(server.stop)
        yield* Effect.promise(() =>
          expect(connect(server.url).calls.Ping()).rejects.toMatchObject({ _tag: "ServerDefect" })
        )
        expect(logs.map((line) => line.cause).join()).toContain("late")
      })
    )
  ))
