import { once } from "node:events"
import { get, request } from "node:https"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { describe, expect, it } from "vitest"
import { Server } from "weft/server"
import { WebSocket } from "ws"
import { sharedBrowser } from "../support/browser.ts"
import { certificates } from "../support/certificates.ts"
import { makeShop, rpc, shopServices } from "../support/posts.ts"
import { startNginx } from "./nginx.ts"
import { chromiumPeer, python, ws } from "./Peer.ts"
import { dial, run, serve } from "./roles.ts"
import { scenario } from "./scenario.ts"

const chromium = chromiumPeer(sharedBrowser())

describe.for(["plain", "deflate"] as const)("%s, through nginx", (mode) => {
  // Chromium sends an Origin, which passes only if the proxy keeps the Host header with its port.
  it.for(mode === "plain" ? [ws] : [ws, chromium])("a weft server talks to $name", (peer, context) =>
    run(context, function* () {
      const server = yield* serve(mode)
      const url = yield* Effect.promise(() => startNginx(context, server.port))
      const nextLine = yield* Effect.promise(() => peer.dial(context, mode, [url, url], certificates().caPath))
      yield* scenario(server.accept, { peer, mode, nextLine })
    })
  )

  it("a weft client talks to Python's websockets", (context) =>
    run(context, function* () {
      const { port, nextLine } = yield* Effect.promise(() => python.listen(context, "deflate"))
      const url = yield* Effect.promise(() => startNginx(context, port))
      yield* scenario(dial(url, mode, { tls: { ca: certificates().ca } }), { peer: python, mode, nextLine })
    }))
})

it("a server that trusts nginx sees the client's address, and not the one that the client claims", (context) =>
  run(context, function* () {
    const server = yield* serve("plain", ["127.0.0.1"])
    const url = yield* Effect.promise(() => startNginx(context, server.port))
    const headers = { "X-Forwarded-For": "127.0.0.3" }
    const client = new WebSocket(url, { ca: certificates().ca, localAddress: "127.0.0.2", headers })
    yield* Effect.promise(() => once(client, "open"))
    expect((yield* server.accept).remoteAddress).toBe("127.0.0.2")
  }))

it("nginx passes the health checks on, and keeps the metrics private", (context) =>
  run(context, function* () {
    const { port } = yield* Server.make({ port: 0, routes: [], operations: true })
    const url = (yield* Effect.promise(() => startNginx(context, port))).replace("wss", "https")
    const statuses = yield* Effect.forEach(["/healthz", "/readyz", "/metrics", "/metrics?a", "//metrics"], (path) =>
      Effect.promise(async () => {
        const [response] = await once(get(url, { path, ca: certificates().ca, agent: false }), "response")
        return response.resume().statusCode
      })
    )
    expect(statuses).toEqual([200, 200, 404, 404, 404])
    expect((yield* Effect.promise(() => fetch(`http://127.0.0.1:${port}/metrics`))).status).toBe(200)
  }))

it("nginx passes each event of an event stream on at once", (context) =>
  run(context, function* () {
    const services = yield* Layer.build(shopServices)
    const { port } = yield* Effect.provide(Server.make({ port: 0, routes: makeShop().routes }), services)
    const url = (yield* Effect.promise(() => startNginx(context, port))).replace("wss", "https")
    const headers = { "content-type": "application/json", accept: "text/event-stream" }
    const asked = request(new URL("/shop", url), { method: "POST", headers, ca: certificates().ca })
    asked.end(JSON.stringify(rpc(1, "rpc.subscribe", { topic: "news", key: "k" })))
    const [response] = yield* Effect.promise(() => once(asked, "response"))
    const [event] = yield* Effect.promise(() => once(response, "data"))
    response.destroy()
    expect(String(event)).toMatch(/^data: .*"id":1,"result"/)
  }))
