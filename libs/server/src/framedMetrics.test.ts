import { once } from "node:events"
import * as Net from "node:net"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import { Call, Contract } from "weft"
import { Client } from "weft/client"
import { FramedServer, Route, Server } from "weft/server"

const Api = Contract.make("api", { calls: { Ping: Call.make({ output: Schema.String }) } })
const makeRoute = () => Route.contract("/api", Api, { calls: { Ping: () => Effect.succeed("pong") } })
const PING = `${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "Ping" })}\n`
const CALLS = 'weft_call_duration_seconds_count{method="Ping"}'

const samples = (server: Server.Server["Service"]) =>
  Effect.map(server.metrics, (text) =>
    Object.fromEntries(Array.from(text.matchAll(/^([^#].*) (\S+)$/gm), ([, name, value]) => [name, Number(value)]))
  )

/** Makes one call over TCP, stays connected, and returns the size of the reply. */
const ping = Effect.fnUntraced(function* (port: number) {
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => Net.connect(port, "127.0.0.1")),
    (opened) => Effect.sync(() => opened.destroy())
  )
  socket.write(PING)
  const [reply] = yield* Effect.promise(() => once(socket, "data"))
  return (reply as Buffer).length
})

it.effect("a server's metrics include the clients of a framed server with the same route", () =>
  Effect.gen(function* () {
    const route = makeRoute()
    const framedScope = yield* Scope.fork(yield* Effect.scope)
    const framed = yield* Scope.provide(FramedServer.make({ port: 0, route }), framedScope)
    const server = yield* Server.make({ port: 0, routes: [route], operations: "manual" })
    const replyBytes = yield* ping(framed.port)
    expect(yield* samples(server)).toMatchObject({
      weft_connections: 1,
      'weft_messages_total{direction="in"}': 1,
      'weft_messages_total{direction="out"}': 1,
      'weft_bytes_total{direction="in"}': PING.length,
      'weft_bytes_total{direction="out"}': replyBytes,
      [CALLS]: 1
    })
    expect(yield* server.connections()).toEqual([])

    const client = yield* Client.make(Api, { url: `${server.url}/api` })
    yield* client.calls.Ping()
    expect(yield* samples(server)).toMatchObject({ weft_connections: 2, [CALLS]: 2 })

    yield* Scope.close(framedScope, Exit.void)
    expect(yield* samples(server)).toMatchObject({
      weft_connections: 1,
      [CALLS]: 2,
      'weft_closes_total{code="1001"}': 1
    })
  })
)

it.effect("a server's metrics leave out a framed server with another route", () =>
  Effect.gen(function* () {
    const server = yield* Server.make({ port: 0, routes: [makeRoute()], operations: "manual" })
    yield* ping((yield* FramedServer.make({ port: 0, route: makeRoute() })).port)
    expect(yield* samples(server)).toMatchObject({ weft_connections: 0, 'weft_messages_total{direction="in"}': 0 })
  })
)
