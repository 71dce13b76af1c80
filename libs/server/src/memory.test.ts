// How a server behaves when the memory budget is short. A test uses it up by adding to a pool that the server does not use.
import { connect as connectTcp } from "node:net"
import { afterEach, describe, expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { Broker, Hub } from "weft/hub"
import { FramedServer, Route } from "weft/server"
import { memory } from "#runtime"
import { makeMemoryBroker } from "../../hub/src/internal/memory/memoryBroker.ts"
import { withLogs } from "../../../test/support/logs.ts"
import { makeShop, post, rpc, shopOn, shopServices } from "../../../test/support/posts.ts"
import { connectWs, echoRoute, startServer } from "../../../test/support/server.ts"

const MAX_BYTES = 8_000_000

/** Takes this fraction of the budget, until the scope closes. */
const useUp = (fraction: number) =>
  Effect.acquireRelease(
    Effect.sync(() => memory.pools.jobs.add(fraction * MAX_BYTES)),
    () => Effect.sync(() => memory.pools.jobs.add(-fraction * MAX_BYTES))
  )

const until = (holds: () => boolean) => Effect.promise(() => expect.poll(holds).toBe(true))

const openShop = Effect.gen(function* () {
  const { routes, hold } = makeShop()
  const { url } = yield* startServer({ routes, maxMemoryBytes: MAX_BYTES })
  const connect = Effect.map(connectWs(`${url}/shop`), ({ socket, next }) => {
    const send = (id: number, method: string, params?: object): void =>
      socket.send(JSON.stringify(rpc(id, method, params)))
    const reply = Effect.map(next, (text) => JSON.parse(text as string))
    const ask = (method: string, params?: object) =>
      Effect.andThen(
        Effect.sync(() => send(0, method, params)),
        reply
      )
    return { send, reply, ask }
  })
  return { url, hold, connect }
})

const forMemory = { code: -32005, data: { limit: "maxMemoryBytes", retryAfterMillis: expect.any(Number) } }

afterEach(async () => {
  const held = () => Object.entries(memory.pools).flatMap(([kind, { bytes }]) => (bytes === 0 ? [] : [[kind, bytes]]))
  await expect.poll(held, { timeout: 10_000 }).toEqual([])
  expect(memory.maxBytes).toBeGreaterThan(MAX_BYTES)
})

it.live("a message counts from its last byte until it has been parsed, over HTTP and TCP", () =>
  Effect.gen(function* () {
    const held: Array<number> = []
    // Middleware starts in the turn that parses the message.
    const { routes } = makeShop({ use: [(_, next) => (held.push(memory.pools.buffers.bytes), next)] })
    const { url } = yield* startServer({ routes })
    const { port } = yield* FramedServer.make({ port: 0, route: routes[0] })
    const request = rpc(1, "Echo", { text: "x".repeat(500_000) })
    yield* post(`${url}/shop`, request)
    yield* until(() => memory.pools.buffers.bytes === 0)
    const tcp = connectTcp(port, "127.0.0.1").resume()
    tcp.end(`${JSON.stringify(request)}\n`)
    yield* until(() => tcp.closed)
    expect(held.map((bytes) => bytes > 500_000)).toEqual([true, true])
  }).pipe(Effect.scoped, Effect.provide(shopServices))
)

describe("with the memory budget spent", () => {
  it.live("a large request and those behind it are refused, while accepted work and a light client go on", () =>
    Effect.gen(function* () {
      const { hold, connect } = yield* openShop
      const heavy = yield* connect
      heavy.send(1, "Hold")
      yield* hold.started.await
      yield* useUp(1)
      heavy.send(2, "Echo", { text: "x".repeat(20_000) })
      heavy.send(3, "Echo", { text: "behind" })
      expect([yield* heavy.reply, yield* heavy.reply]).toMatchObject([2, 3].map((id) => ({ id, error: forMemory })))
      yield* hold.release.open
      expect(yield* heavy.reply).toMatchObject({ id: 1, result: null })
      const light = yield* connect
      expect(yield* light.ask("Tally.Add", { key: "k", input: { n: 2 } })).toMatchObject({ result: 2 })
      expect(yield* light.ask("rpc.watch", { actor: "Tally", key: "k", view: "total" })).toMatchObject({
        result: { value: 2 }
      })
    }).pipe(Effect.scoped, Effect.provide(shopServices))
  )

  it.live("a client with many subscriptions gets no more, but can still call and change its presence", () =>
    Effect.gen(function* () {
      const client = yield* (yield* openShop).connect
      const at = (key: number) => ({ topic: "news", key: `${key}` })
      for (let key = 0; key < 10; key++) yield* client.ask("rpc.subscribe", at(key))
      yield* client.ask("rpc.track", { ...at(0), value: "here" })
      yield* client.reply
      yield* useUp(1)
      expect(yield* client.ask("rpc.subscribe", at(10))).toMatchObject({ error: forMemory })
      expect(yield* client.ask("rpc.track", { ...at(1), value: "here" })).toMatchObject({ error: forMemory })
      expect(yield* client.ask("Echo", { text: "hi" })).toMatchObject({ result: "hi" })
      expect(yield* client.ask("rpc.track", { ...at(0), value: "elsewhere" })).not.toHaveProperty("error")
    }).pipe(Effect.scoped, Effect.provide(shopServices))
  )

  it.live("the members of other nodes count, and a client that sees many of them gets no more subscriptions", () =>
    Effect.gen(function* () {
      const otherNode = yield* (yield* Broker.Broker).members
      for (let id = 0; id < 100; id++) {
        yield* otherNode.set({ topic: "news", key: "crowded" }, { id: `${id}`, json: `"${"x".repeat(1000)}"` }, 100)
      }
      const { connect } = yield* Effect.provide(openShop, yield* Layer.build(shopOn(Hub.layer())))
      const [heavy, light] = [yield* connect, yield* connect]
      yield* heavy.ask("rpc.subscribe", { topic: "news", key: "crowded" })
      yield* light.ask("rpc.subscribe", { topic: "news", key: "empty" })
      expect(memory.pools.subscriptions.bytes).toBeGreaterThan(100_000)
      yield* useUp(1)
      expect(yield* heavy.ask("rpc.subscribe", { topic: "news", key: "more" })).toMatchObject({ error: forMemory })
      expect(yield* light.ask("rpc.subscribe", { topic: "news", key: "more" })).not.toHaveProperty("error")
    }).pipe(Effect.scoped, Effect.provide(Layer.effect(Broker.Broker, makeMemoryBroker({}))))
  )

  it.live("a large POST gets 503, and a small one is served", () =>
    Effect.gen(function* () {
      const { url } = yield* openShop
      yield* useUp(1)
      const echo = (length: number) => post(`${url}/shop`, rpc(1, "Echo", { text: "x".repeat(length) }))
      expect(yield* echo(20_000)).toMatchObject({ status: 503, json: { error: forMemory } })
      expect(yield* echo(2)).toMatchObject({ status: 200, json: { result: "xx" } })
    }).pipe(Effect.scoped, Effect.provide(shopServices))
  )

  it.live("the largest incomplete message is closed with 1013, and a smaller one can be finished", () =>
    Effect.gen(function* () {
      const { url } = yield* startServer({ routes: [echoRoute("/")], maxMemoryBytes: MAX_BYTES })
      const [small, large] = [yield* connectWs(url), yield* connectWs(url)]
      small.socket.send("x".repeat(100_000), { fin: false })
      yield* until(() => memory.pools.buffers.bytes >= 100_000)
      large.socket.send("x".repeat(MAX_BYTES + 1_000_000), { fin: false })
      expect(yield* large.closeCode).toBe(1013)
      small.socket.send("y", { fin: true })
      expect(yield* small.next).toHaveLength(100_001)
    }).pipe(Effect.scoped)
  )

  it.live("a slow raw handler's client is paused, and loses nothing", () =>
    Effect.gen(function* () {
      let [taken, mostHeld] = [0, 0]
      const take = Effect.map(
        Effect.sleep(1),
        () => (mostHeld = Math.max(mostHeld, memory.pools.buffers.bytes, ++taken))
      )
      const routes = [Route.raw("/", ({ messages }) => Stream.runForEach(messages, () => take))]
      const { url } = yield* startServer({ routes, maxMemoryBytes: MAX_BYTES })
      yield* useUp(1)
      const { socket } = yield* connectWs(url)
      for (let sent = 0; sent < 200; sent++) socket.send("x".repeat(10_000))
      yield* until(() => taken === 200)
      expect(mostHeld).toBeLessThan(100_000)
    }).pipe(Effect.scoped)
  )

  it.live("a handler that leaves its inbox full still loses its connection at stallTimeout", () =>
    Effect.gen(function* () {
      const routes = [Route.raw("/", { handler: () => Effect.never, maxInboxMessages: 1, stallTimeout: "300 millis" })]
      const { url } = yield* startServer({ routes, maxMemoryBytes: MAX_BYTES })
      yield* useUp(1)
      const { socket, closeCode } = yield* connectWs(url)
      socket.send("x".repeat(10_000))
      expect(yield* closeCode).toBe(1013)
    }).pipe(Effect.scoped)
  )

  it.live("the log says that a notification was dropped, since no reply can", () =>
    withLogs((logs) =>
      Effect.gen(function* () {
        const { url } = yield* openShop
        const { socket } = yield* connectWs(`${url}/shop`)
        yield* useUp(1)
        socket.send(JSON.stringify({ jsonrpc: "2.0", method: "Echo", params: { text: "x".repeat(5000) } }))
        yield* until(() => logs.some(({ text }) => text.includes("A notification was dropped at maxMemoryBytes.")))
      }).pipe(Effect.scoped, Effect.provide(shopServices))
    )
  )

  it.live("a client that never reads is dropped", () =>
    Effect.gen(function* () {
      const routes = [Route.raw("/", ({ send, closed }) => Effect.andThen(send("x".repeat(4 * MAX_BYTES)), closed))]
      const server = yield* startServer({ routes, maxMemoryBytes: MAX_BYTES })
      const before = memory.pools.buffers.refusals
      const { socket, closeCode } = yield* connectWs(server.url)
      socket.pause()
      yield* until(() => memory.pools.buffers.refusals > before)
      socket.resume()
      expect(yield* closeCode).toBe(1006)
    }).pipe(Effect.scoped)
  )
})
