import { assert, it } from "@effect/vitest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import * as TestClock from "effect/testing/TestClock"
import { Call, Contract } from "weft"
import { Route, Server, UpgradeRefused } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { askUpgrade, connectRaw, connectWs, echoRoute, sayHi, startServer } from "../../../test/support/server.ts"

const handler = (connection) => connection.closed
const tell = (path) => Route.raw(path, (connection, { params }) => connection.send(JSON.stringify(params)))
const quietly = (body) => () => withLogs(() => Effect.gen(body))

it.effect(
  "decodes path parameters, prefers literal segments and refuses bad encoding",
  quietly(function* () {
    const { url, port } = yield* startServer({ routes: [tell("/:kind/:id"), tell("/rooms/:id"), tell("/rooms/new")] })
    assert.strictEqual(yield* sayHi(`${url}/rooms/a%2F%C3%A9?x=1`), '{"id":"a/é"}')
    assert.strictEqual(yield* sayHi(`${url}/rooms/new`), "{}")
    assert.strictEqual(yield* sayHi(`${url}/users/1`), '{"kind":"users","id":"1"}')
    assert.strictEqual((yield* askUpgrade(port, "/rooms/%ff")).status, 400)
    assert.strictEqual((yield* askUpgrade(port, "/rooms/")).status, 404)
  })
)

it.effect("gives a contract route its parameters, a hook and compression", () =>
  Effect.gen(function* () {
    const Where = Contract.make("where", {
      calls: { Ask: Call.make({ input: Schema.Struct({}), output: Schema.String }) }
    })
    const route = Route.contract("/:id", Where, {
      compression: { thresholdBytes: 0 },
      handshake: (_, { params }) =>
        params.id === "shut" ? Effect.fail(new UpgradeRefused({ status: 403 })) : Effect.void,
      calls: { Ask: (_, { params }) => Effect.succeed(params.id) }
    })
    const { url, port } = yield* startServer({ routes: [route] })
    const { socket, next } = yield* connectWs(`${url}/a%20b`)
    socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "Ask", params: {} }))
    assert.deepEqual([JSON.parse(yield* next).result, socket.extensions], ["a b", "permessage-deflate"])
    assert.strictEqual((yield* askUpgrade(port, "/shut")).status, 403)
  })
)

it.effect(
  "answers with fixed and edited headers, and only what was offered and is supported",
  quietly(function* () {
    let draft
    const route = Route.raw("/", {
      protocols: ["a", "b"],
      compression: true,
      extensions: ["x-ours"],
      headers: { "X-Fixed": "1" },
      handshake: ({ cookies }, { response }) =>
        Effect.sync(() => {
          draft = response
          if (cookies.id)
            Object.assign(response, { protocol: "a", statusText: "Hello" }).headers["Set-Cookie"] = `seen=${cookies.id}`
        }),
      handler
    })
    const { port } = yield* startServer({ routes: [route] })
    const offer = { Connection: "keep-alive, upGrade", "Sec-WebSocket-Protocol": "z, b, a" }
    const pick = ({ line, headers: h }) => [
      line.slice(9),
      h["x-fixed"],
      h["set-cookie"],
      h["sec-websocket-protocol"],
      h["sec-websocket-extensions"]
    ]
    const edited = yield* askUpgrade(port, "/", {
      ...offer,
      Cookie: "id=7",
      "Sec-WebSocket-Extensions": "x-other, x-ours"
    })
    assert.deepEqual(pick(edited), ["101 Hello", "1", "seen=7", "a", "x-ours"])
    assert.throws(() => (draft.headers.late = "1"), TypeError)
    for (const extensions of ["", "x-webkit-deflate-frame"]) {
      const plain = yield* askUpgrade(port, "/", { ...offer, "Sec-WebSocket-Extensions": extensions })
      assert.deepEqual(pick(plain), ["101 Switching Protocols", "1", undefined, "b", undefined])
    }
    assert.strictEqual((yield* askUpgrade(port, "/", { ...offer, Cookie: "id=%0d%0aX: y" })).status, 500)
    assert.strictEqual((yield* askUpgrade(port, "/", { Cookie: "id=7" })).status, 500)
    assert.throws(() => Route.raw("/", { headers: { A: "a\nb" }, handler }), /control character/)
  })
)

it.effect(
  "refuses with any status text and bytes, but not with a line break",
  quietly(function* () {
    const handshake = ({ query }) =>
      Effect.fail(new UpgradeRefused({ status: 418, statusText: query.get("text"), body: Buffer.from("tea") }))
    const { port } = yield* startServer({ routes: [Route.raw("/", { handshake, handler })] })
    assert.include(yield* askUpgrade(port, "/?text=Teapot"), { line: "HTTP/1.1 418 Teapot", body: "tea" })
    assert.strictEqual((yield* askUpgrade(port, "/?text=a%0d%0aX:y")).status, 500)
  })
)

it.effect.each([
  { trustProxy: undefined, sent: "192.0.2.1", seen: "127.0.0.1" },
  { trustProxy: ["10.0.0.0/8", "unix"], sent: "192.0.2.1", seen: "127.0.0.1" },
  { trustProxy: ["127.0.0.1"], sent: "127.0.0.1, 198.51.100.6, 192.0.2.1", seen: "192.0.2.1" },
  { trustProxy: ["127.0.0.1", "10.0.0.0/8"], sent: "198.51.100.6, 192.0.2.1:80, 10.1.1.1", seen: "192.0.2.1" },
  { trustProxy: ["127.0.0.1"], sent: "198.51.100.6, unknown", seen: "127.0.0.1" },
  { trustProxy: ["127.0.0.1", "10.0.0.0/8"], sent: "192.0.2.1, , 10.1.1.1,", seen: "192.0.2.1" },
  { trustProxy: 2, sent: "198.51.100.6, 192.0.2.1,,10.1.1.1", seen: "192.0.2.1" },
  { trustProxy: 2, sent: ["198.51.100.6, 192.0.2.1", "", "10.1.1.1"], seen: "192.0.2.1" },
  { trustProxy: 1, sent: "198.51.100.6, [2001:DB8:0::1]:80", seen: "2001:db8::1" }
])("trusting $trustProxy, takes $sent for $seen", ({ trustProxy, sent, seen }) =>
  Effect.gen(function* () {
    const route = Route.raw("/", {
      handshake: (_, { remoteAddress }) => Effect.succeed(remoteAddress),
      handler: (connection, { value }) => connection.send(`${value} ${connection.remoteAddress}`)
    })
    const { url } = yield* startServer({ routes: [route], trustProxy })
    assert.strictEqual(yield* sayHi(url, { headers: { "X-Forwarded-For": sent } }), `${seen} ${seen}`)
  })
)

it.effect(
  "caps each IPv4 address and IPv6 /64, and frees the place of a dropped connection",
  quietly(function* () {
    const { port, connections } = yield* startServer({
      routes: [echoRoute("/")],
      trustProxy: 1,
      maxConnectionsPerAddress: 1
    })
    const from = (address) => Effect.map(askUpgrade(port, "/", { "X-Forwarded-For": address }), ({ status }) => status)
    const addresses = [
      "192.0.2.1",
      "::ffff:c000:201",
      "192.0.2.2",
      "2001:db8::1",
      "2001:db8:0:0:1:2:3:4",
      "2001:db8:0:1::1"
    ]
    assert.deepEqual(yield* Effect.forEach(addresses, from), [101, 503, 101, 101, 503, 101])
    yield* (yield* connections())[0].drop
    assert.strictEqual(yield* from("192.0.2.1"), 101)
  })
)

const announce = (text) =>
  Server.Server.use(({ connections }) =>
    Effect.flatMap(
      connections(),
      Effect.forEach((connection) => connection.send(text))
    )
  )

it.effect("lets a periodic task reach every connection", () =>
  Effect.gen(function* () {
    const server = yield* startServer({ routes: [echoRoute("/")] })
    const { next } = yield* connectWs(server.url)
    yield* announce("tick").pipe(
      Effect.delay(1000),
      Effect.forever,
      Effect.provideService(Server.Server, server),
      Effect.forkScoped
    )
    yield* TestClock.adjust(2000)
    assert.deepEqual([yield* next, yield* next], ["tick", "tick"])
  })
)

it.effect(
  "runs onShutdown while clients are reachable, for half of the time at most",
  quietly(function* () {
    const { port, stop } = yield* startServer({
      routes: [echoRoute("/")],
      onShutdown: Effect.andThen(announce("bye"), Effect.never)
    })
    const peer = yield* connectRaw(port)
    const stopping = yield* Effect.forkChild(stop)
    assert.strictEqual((yield* peer.frame).text, "bye")
    yield* TestClock.adjust("5 seconds")
    assert.strictEqual((yield* peer.frame).code, 1001)
    yield* TestClock.adjust("5 seconds")
    yield* Fiber.join(stopping)
  })
)

it.live(
  "keeps to shutdownTimeout when the date is set back during onShutdown",
  quietly(function* () {
    const clock = yield* Clock.Clock
    let step = 0
    const stepping = Object.create(clock, {
      currentTimeMillisUnsafe: { value: () => clock.currentTimeMillisUnsafe() + step }
    })
    const { port, stop } = yield* startServer({
      routes: [Route.raw("/", { handler, closeTimeout: "1 hour", pingInterval: "1 hour" })],
      shutdownTimeout: 200,
      onShutdown: Effect.sync(() => (step = -3_600_000))
    }).pipe(Effect.provideService(Clock.Clock, stepping))
    // This peer never answers the close frame, so only the deadline ends it.
    const peer = yield* connectRaw(port)
    yield* Effect.forkChild(stop)
    yield* Effect.timeout(peer.ended, "20 seconds")
  })
)
