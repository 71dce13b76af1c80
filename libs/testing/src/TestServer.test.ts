import { Effect, Layer, Schema } from "effect"
import { expect, it } from "vitest"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { TestServer } from "weft/testing"

const News = Topic.make("news", { event: Schema.String, history: { size: 10 } })
const Api = Contract.make("api", { calls: { Post: Call.make() }, topics: [News] })
const route = Route.contract("/rooms/:id", Api, {
  authenticate: ({ token }) => Effect.succeed(token === "wrong" ? undefined : { id: token, user: {} }),
  calls: { Post: (_, { userId, params }) => Effect.asVoid(Effect.orDie(Hub.publish(News, params.id, userId))) },
  topics: { news: "public" }
})
const path = "/rooms/7"

it("joins several clients to one route, and catches up one whose link was cut", async () => {
  await using server = await TestServer.start(Api, route, { layer: Hub.layerMemory })
  const [ann, bob] = [server.connect({ path, token: "ann" }), server.connect({ path, token: "bob" })]
  const deliveries = ann.subscribe(News, "7")[Symbol.asyncIterator]()
  const next = async () => (await deliveries.next()).value
  expect(await next()).toMatchObject({ _tag: "Subscribed" })
  await ann.drop()
  expect(ann.status.get()._tag).toBe("Waiting")
  await bob.calls.Post()
  await server.run(Hub.publish(News, "7", "the server"))
  await server.clientFor(route, { id: "eve", user: {} }, { path }).calls.Post()
  await ann.restore()
  expect(ann.status.get()._tag).toBe("Connected")
  expect(await next()).toMatchObject({ _tag: "Subscribed", resumed: true })
  for (const value of ["bob", "the server", "eve"]) expect(await next()).toMatchObject({ value })
})

it("signs clients in as a server does, by token or by header", async () => {
  await using server = await TestServer.start(Api, route, { layer: Hub.layerMemory })
  await server.connect({ path, headers: { authorization: "Bearer ann" } }).calls.Post()
  await expect(server.connect({ path, token: "wrong" }).calls.Post()).rejects.toMatchObject({ reason: "refused" })
  expect(() => server.connect()).toThrow("has parameters")
})

it("closes its clients and its services at the end of the block", async () => {
  let isReleased = false
  const layer = Layer.merge(
    Hub.layerMemory,
    Layer.effectDiscard(Effect.addFinalizer(() => Effect.sync(() => (isReleased = true))))
  )
  const server = await TestServer.start(Api, route, { layer })
  const [first, second] = [server.connect({ path, token: "ann" }), server.connect({ path, token: "bob" })]
  {
    await using _server = server
    {
      using client = first
      await client.calls.Post()
    }
    expect([first.status.get()._tag, second.status.get()._tag]).toEqual(["Stopped", "Connected"])
  }
  expect([second.status.get()._tag, isReleased]).toEqual(["Stopped", true])
  expect(() => server.connect({ path })).toThrow("has stopped")
})
