// When `HttpTransport.fallback` chooses HTTP, and when it must not.
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Call, Contract } from "weft"
import { Client, HttpTransport, ReconnectingSocket, type Transport } from "weft/client"
import { Route } from "weft/server"
import { Socket } from "weft/socket"
import { startRelay } from "../../../../../test/support/relay.ts"
import { startServer } from "../../../../../test/support/server.ts"

const App = Contract.make("app", { calls: { Ping: Call.make({ idempotent: true }) } })

const until = (check: () => unknown) => Effect.promise(() => expect.poll(check, { interval: 5 }).toBeTruthy())

/** A client whose WebSockets and POSTs each pass a relay of their own, which the test can take offline. */
const setUp = Effect.fnUntraced(function* ({ http = true, hangs = false } = {}) {
  const { port } = yield* startServer({
    routes: [Route.contract("/", App, { http, calls: { Ping: () => Effect.void } })]
  })
  const sockets = yield* startRelay(port, () => (hangs ? [{ kind: "black hole", direction: "up", afterBytes: 0 }] : []))
  const posts = yield* startRelay(port)
  const tries = { sockets: 0, posts: 0, beforePost: () => {} }
  const webSocket: Transport.Transport = (request, listener) => {
    tries.sockets++
    return Socket.transport()({ ...request, url: `ws://127.0.0.1:${sockets.port}/` }, listener)
  }
  const transport = HttpTransport.fallback({
    webSocket,
    fetch: (url, init) => (tries.posts++, tries.beforePost(), fetch(url, init))
  })
  const url = `http://127.0.0.1:${posts.port}/`
  const connect = Client.make(App, { url, transport, maxDelay: 10, ...(hangs && { connectTimeout: 2000 }) })
  return { sockets, posts, tries, connect }
})

const transportOf = (client: Client.Client<typeof App>) => Effect.map(client.calls.Ping(), () => client.status.get())

it.live.each([false, true])("uses HTTP where WebSocket never opens (it hangs: %s)", (hangs) =>
  Effect.gen(function* () {
    const { sockets, connect } = yield* setUp({ hangs })
    if (!hangs) sockets.goOffline()
    expect(yield* transportOf(yield* connect)).toEqual({ _tag: "Connected", transport: "http" })
  })
)

it.live("uses WebSocket if a server that was down comes up just as HTTP is tried", () =>
  Effect.gen(function* () {
    const { sockets, posts, tries, connect } = yield* setUp()
    for (const relay of [sockets, posts]) relay.goOffline()
    tries.beforePost = () => {
      if (tries.posts === 3) for (const relay of [sockets, posts]) relay.goOnline()
    }
    expect(yield* transportOf(yield* connect)).toEqual({ _tag: "Connected" })
  })
)

it.live("never tries HTTP once WebSocket has worked", () =>
  Effect.gen(function* () {
    const { sockets, tries, connect } = yield* setUp()
    yield* transportOf(yield* connect)
    sockets.goOffline()
    yield* until(() => tries.sockets > 5)
    expect(tries.posts).toBe(0)
  })
)

it.live("goes on trying WebSocket if the route does not answer over HTTP", () =>
  Effect.gen(function* () {
    const { sockets, tries, connect } = yield* setUp({ http: false })
    sockets.goOffline()
    const client = yield* connect
    yield* until(() => tries.posts > 2)
    sockets.goOnline()
    expect(yield* transportOf(client)).toEqual({ _tag: "Connected" })
  })
)

it("refuses to carry a raw socket", () => {
  const socket = ReconnectingSocket.open({ url: "ws://127.0.0.1:1/", transport: HttpTransport.make() })
  expect(socket.status.get()).toMatchObject({
    _tag: "Stopped",
    message: expect.stringContaining("only a typed client")
  })
})
