import * as Http from "node:http"
import * as Net from "node:net"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { Route, Server } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { connectRaw, echoRoute, listenOn, sayHi, startServer } from "../../../test/support/server.ts"

const complaint = (options) =>
  Effect.map(Effect.catchDefect(Server.make({ routes: [], ...options }), Effect.succeed), String)

it.effect("warns of a route that an earlier server hides, and serves it once that one drains", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const attach = Http.createServer()
      const port = yield* listenOn(attach)
      const first = yield* startServer({ attach, routes: [echoRoute("/rooms/:id")] })
      const routes = ["/rooms/new", "/other"].map((path) => Route.raw(path, (connection) => connection.send("second")))
      yield* startServer({ attach, routes })
      expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining("/rooms/new gets no clients") }])
      const peer = yield* connectRaw(port, "/rooms/new")
      yield* Effect.forkChild(first.stop)
      expect((yield* peer.frame).code).toBe(1001)
      expect(yield* sayHi(`ws://127.0.0.1:${port}/rooms/new`)).toBe("second")
      peer.socket.destroy()
    })
  )
)

it.effect("refuses a listener that another server reads, until that one has stopped", () =>
  Effect.gen(function* () {
    const listener = Net.createServer()
    const first = yield* startServer({ listener, routes: [] })
    expect(yield* complaint({ listener })).toContain("listener belongs to another server")
    yield* first.stop
    yield* startServer({ listener, routes: [echoRoute("/")] })
    expect(yield* sayHi(`ws://127.0.0.1:${yield* listenOn(listener)}`)).toBe("hi")
  })
)

it.effect("refuses to attach to a server that speaks no HTTP", () =>
  Effect.gen(function* () {
    expect(yield* complaint({ attach: Net.createServer() })).toContain("Use listener")
  })
)
