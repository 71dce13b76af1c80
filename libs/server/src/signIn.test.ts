import { expect, it } from "@effect/vitest"
import { Context, Effect, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { Route, SignInRefused } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { askUpgrade, connectWs, startServer } from "../../../test/support/server.ts"

class Greeting extends Context.Service<Greeting, string>()("Greeting") {}
const Lines = Topic.make("lines", { event: Schema.String, history: { size: 0 } })
const Api = Contract.make("api", {
  calls: { Who: Call.make({ output: Schema.String }), Hang: Call.make() },
  topics: [Lines]
})

let onInterrupt = () => {}
const route = Route.contract("/:room", Api, {
  tokenCookie: "session",
  authenticate: ({ token, params }) =>
    Effect.gen(function* () {
      if (token === "bad") return yield* new SignInRefused()
      if (token === "down") return yield* Effect.fail("no database")
      return { id: token, user: `${yield* Greeting} ${token} in ${params.room}`, expiresAt: 15_000 }
    }),
  calls: {
    Who: (_, { user }) => Effect.succeed(user),
    Hang: () => Effect.onInterrupt(Effect.never, () => Effect.sync(() => onInterrupt()))
  },
  topics: { lines: "public" }
})

const connect = Effect.fnUntraced(function* (url: string, headers = {}) {
  const peer = yield* connectWs(url, [], { headers })
  const tell = (method: string, params?: object, id?: string) =>
    peer.socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }))
  const ask = (method: string, params?: object) =>
    Effect.suspend(() => (tell(method, params, method), Effect.map(peer.next, (text) => JSON.parse(String(text)))))
  return { ...peer, tell, ask }
})
const test = (
  name: string,
  body: (server: { url: string; port: number }) => Generator<Effect.Effect<any, any, any>, void, any>
) =>
  it.effect(
    name,
    () =>
      Effect.flatMap(startServer({ routes: [route] }), (server) => Effect.gen(() => body(server))).pipe(
        Effect.provideService(Greeting, "dear"),
        Effect.provide([Hub.layerMemory, Logger.layer([])])
      ) as Effect.Effect<void>
  )

for (const headers of [{ authorization: "bearer ann", cookie: "session=bad" }, { cookie: "a=b; session=ann" }]) {
  test(`${JSON.stringify(headers)} signs in, until the token expires`, function* ({ url }) {
    const peer = yield* connect(`${url}/lobby`, headers)
    expect((yield* peer.ask("Who")).result).toBe("dear ann in lobby")
    peer.tell("Hang")
    expect((yield* peer.ask("rpc.hello", { token: "bob" })).error.code).toBe(-32001)
    expect((yield* peer.ask("rpc.hello")).result.expiresInMillis).toBe(15_000)
    yield* TestClock.adjust(15_000)
    expect(yield* peer.closeCode).toBe(4401)
  })
}

test("a refused token gets 401, and an outage 503", function* ({ port }) {
  const refused = yield* askUpgrade(port, "/a", { Authorization: "Bearer bad" })
  expect(refused).toMatchObject({ status: 401, headers: { "www-authenticate": expect.stringMatching(/^Bearer/) } })
  expect((yield* askUpgrade(port, "/a", { Cookie: "session=down" })).status).toBe(503)
})

test("a token in the URL or in another cookie signs nobody in", function* ({ url }) {
  const peer = yield* connect(`${url}/a?token=ann&access_token=ann&session=ann`, { cookie: "token=ann" })
  expect((yield* peer.ask("Who")).error.code).toBe(-32001)
  yield* TestClock.adjust(10_000)
  expect(yield* peer.closeCode).toBe(4408)
})

test("Hub.disconnect closes with 4403, whatever the length of its reason", function* ({ url }) {
  const peer = yield* connect(`${url}/a`)
  yield* peer.ask("rpc.hello", { token: "ann" })
  yield* Hub.disconnect("ann", { reason: "é".repeat(200) })
  expect(yield* peer.closeCode).toBe(4403)
})

test("a cancel acts while the subscriber's socket is full of events", function* ({ url }) {
  const cancelled = new Promise<void>((resolve) => (onInterrupt = resolve))
  const peer = yield* connect(`${url}/a`, { authorization: "Bearer ann" })
  yield* peer.ask("rpc.subscribe", { topic: "lines", key: "a" })
  peer.socket.pause()
  for (let count = 0; count < 40; count++) {
    yield* Hub.publish(Lines, "a", "x".repeat(500_000))
    yield* Effect.yieldNow
  }
  peer.tell("Hang", {}, "hang")
  peer.tell("rpc.cancel", { id: "hang" })
  yield* Effect.promise(() => cancelled)
  peer.socket.resume()
  let message
  do message = JSON.parse(String(yield* peer.next))
  while (message.id === undefined)
  expect(message).toMatchObject({ id: "hang", error: { code: -32800 } })
})

it("a cookie that nothing would check is a mistake", () => {
  expect(() => Route.contract("/", Contract.make("a", { calls: {} }), { tokenCookie: "session" })).toThrow(
    "Add authenticate"
  )
})

test("a browser with a stale cookie connects, hears why in rpc.hello, and may send a token", function* ({ url, port }) {
  const origin = url.replace("ws:", "http:")
  expect((yield* askUpgrade(port, "/a", { Cookie: "session=bad" })).status).toBe(401)
  const peer = yield* connect(`${url}/a`, { cookie: "session=bad", origin })
  expect((yield* peer.ask("Who")).error.code).toBe(-32001)
  expect((yield* peer.ask("rpc.hello")).error).toEqual({ code: -32001, message: "The token was refused." })
  yield* peer.ask("rpc.hello", { token: "ann" })
  expect((yield* peer.ask("Who")).result).toBe("dear ann in a")
  const browser = { Origin: origin, Host: new URL(url).host }
  expect((yield* askUpgrade(port, "/a", { ...browser, Authorization: "Bearer bad" })).status).toBe(401)
  expect((yield* askUpgrade(port, "/a", { ...browser, Cookie: "session=down" })).status).toBe(503)
})

it.effect("an async hook or raw handler that rejects ends its own connection, and the log names the remedy", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const rejects = () => Promise.reject(new Error("no database")) as never
      const { url, port } = yield* startServer({
        routes: [
          Route.contract("/contract", Contract.make("a", { calls: {} }), { handshake: rejects }),
          Route.raw("/hook", { handshake: rejects, handler: () => Effect.void }),
          Route.raw("/handler", rejects)
        ]
      })
      for (const path of ["/contract", "/hook"]) expect((yield* askUpgrade(port, path, {})).status).toBe(500)
      expect(yield* (yield* connectWs(`${url}/handler`)).closeCode).toBe(1011)
      expect(logs.filter(({ cause }) => cause.includes("Effect.promise"))).toHaveLength(2)
    })
  )
)
