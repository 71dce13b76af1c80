// Which connections run on the native loop, and what users see of that.
import { once } from "node:events"
import { Agent, get } from "node:http"
import { Socket } from "node:net"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Connection } from "weft/socket"
import { NativeSocket } from "#io"
import type { LiveConnection } from "#socket"
import { requireLoop } from "../../../test/support/nativeLoop.ts"
import { connectWs, startServer } from "../../../test/support/server.ts"
import * as Route from "./Route.ts"
import * as Server from "./Server.ts"

const routes = [Route.raw("/", { handler: (connection) => Stream.runForEach(connection.messages, connection.send) })]

const isNative = (connection: Connection): boolean =>
  (connection as LiveConnection)["driver"].socket instanceof NativeSocket

it.effect.each(["native", "node"] as const)("serves with io: %s, and hands out a real socket", (io, context) =>
  Effect.gen(function* () {
    if (io === "native") requireLoop(context)
    const server = yield* startServer({ io, routes })
    const client = yield* connectWs(server.url)
    const [connection] = yield* server.connections()
    expect([server.io, isNative(connection), connection.remoteAddress]).toEqual([io, io === "native", "127.0.0.1"])
    client.socket.send("in flight")
    expect(connection.socket).toBeInstanceOf(Socket)
    expect(connection.socket).toMatchObject({ localPort: server.port, remotePort: connection.remotePort })
    expect(yield* client.next).toBe("in flight")
    connection.socket.destroy()
    expect(yield* Effect.flip(connection.closed)).toMatchObject({ _tag: "ConnectionLost" })
    expect(yield* client.closeCode).toBe(1006)
  })
)

it.effect("leaves a socket to Node once the http listener has seen it", (context) =>
  Effect.gen(function* () {
    requireLoop(context)
    let seen: unknown
    const server = yield* startServer({
      io: "native",
      routes,
      http: ({ socket }, response) => ((seen = socket), response.end())
    })
    const agent = new Agent({ keepAlive: true, maxSockets: 1 })
    yield* Effect.promise(() =>
      once(
        get(`http://127.0.0.1:${server.port}/page`, { agent }, (page) => page.resume()),
        "close"
      )
    )
    yield* connectWs(server.url, [], { agent })
    const [connection] = yield* server.connections()
    expect(connection.socket).toBe(seen)
  })
)

it("uses Node's sockets for other code's sockets, and refuses a choice that cannot work", async () => {
  await using manual = await Server.start({ manual: true, routes })
  expect(manual.io).toBe("node")
  await expect(Server.start({ manual: true, io: "native", routes })).rejects.toThrow("cannot be used with manual")
  await expect(Server.start({ port: 0, io: "fast" as never, routes })).rejects.toThrow('io is "fast". Use "native" or')
})
