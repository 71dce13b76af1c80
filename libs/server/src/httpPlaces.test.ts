// Routes with `http: true`, wherever their requests come from.
import { once } from "node:events"
import { createServer, type IncomingMessage, request as httpRequest } from "node:http"
import { request as httpsRequest } from "node:https"
import { mkdtempSync, rmSync } from "node:fs"
import type { AddressInfo } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { json } from "node:stream/consumers"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Scope } from "effect"
import * as HttpRouter from "effect/http/HttpRouter"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Response from "effect/http/HttpServerResponse"
import express from "express"
import fastify from "fastify"
import { HttpRoutes } from "weft/effect"
import { Server } from "weft/server"
import { certificates } from "../../../test/support/certificates.ts"
import { withLogs } from "../../../test/support/logs.ts"
import { makeShop, openEvents, post, postText, rpc, shopServices } from "../../../test/support/posts.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { connectTcp, listenOn, startServer } from "../../../test/support/server.ts"

const echo = rpc(1, "Echo", { text: "grüß" })
const subscribe = rpc(1, "rpc.subscribe", { topic: "news", key: "k" })
const served = <A, E>(test: Effect.Effect<A, E, Layer.Success<typeof shopServices> | Scope.Scope>) =>
  Effect.provide(Effect.scoped(test), shopServices)

const portOf = (node: { address(): unknown }): number => (node.address() as AddressInfo).port

const expectBothResponses = Effect.fnUntraced(function* (url: string) {
  expect((yield* post(url, echo)).json.result).toBe("grüß")
  const events = yield* openEvents(url, rpc(1, "Count", { to: 2, pad: 0 }))
  expect(yield* events.rest).toHaveLength(3)
})

const resultOver = (request: typeof httpsRequest, options: object) =>
  Effect.promise(async () => {
    const all = { ...options, method: "POST", path: "/shop", headers: { "content-type": "application/json" } }
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request({ ...all, agent: false }, resolve)
        .on("error", reject)
        .end(JSON.stringify(echo))
    })
    return json(response)
  })

it.live("answers over TLS", (context) =>
  Effect.gen(function* () {
    requireProgram(context, "openssl")
    const { ca, server } = certificates()
    const { port } = yield* startServer({ tls: { cert: server.cert, key: server.key }, routes: makeShop().routes })
    expect(yield* resultOver(httpsRequest, { host: "127.0.0.1", port, ca })).toMatchObject({ result: "grüß" })
  }).pipe(served)
)

it.live("answers on a Unix socket", (context) =>
  Effect.gen(function* () {
    const folder = mkdtempSync(join(tmpdir(), "weft-"))
    context.onTestFinished(() => rmSync(folder, { recursive: true }))
    const socketPath = join(folder, "s")
    yield* startServer({ socketPath, routes: makeShop().routes })
    expect(yield* resultOver(httpRequest, { socketPath })).toMatchObject({ result: "grüß" })
  }).pipe(served)
)

it.live("takes its posts from Express and Fastify, leaves them the rest, and gives all back at the end", () =>
  Effect.gen(function* () {
    const app = fastify().post("/own", () => "own")
    yield* Effect.promise(() => app.ready())
    const expressApp = express()
      .use(express.json())
      .post("/own", (_, response) => void response.send("own"))
    for (const attach of [createServer(expressApp), app.server]) {
      yield* listenOn(attach)
      const { url, stop } = yield* startServer({ attach, routes: makeShop().routes })
      yield* expectBothResponses(`${url}/shop`)
      const peer = yield* connectTcp(Number(new URL(url).port))
      peer.write(postText("/shop", echo, { Connection: "Upgrade", Upgrade: "h2c" }))
      expect((yield* peer.response).body).toContain("grüß")
      expect((yield* post(`${url}/own`, {})).json).toBe("own")
      yield* stop
      expect((yield* post(`${url}/shop`, echo)).status).toBe(404)
      attach.closeAllConnections()
    }
  }).pipe(served)
)

it.live("takes a request from Express after its middleware, whatever that did with the body", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const server = yield* startServer({ manual: true, routes: makeShop({ maxMessageBytes: 200 }).routes })
      const serve = Effect.fnUntraced(function* (middleware: express.RequestHandler) {
        const node = createServer(express().use(middleware).use("/shop", server.request))
        yield* listenOn(node)
        yield* Effect.addFinalizer(() => Effect.sync(() => node.closeAllConnections()))
        return `http://127.0.0.1:${portOf(node)}/shop`
      })
      const type = "application/json"
      for (const middleware of [express.json(), express.raw({ type }), express.text({ type }), express.urlencoded()]) {
        const url = yield* serve(middleware)
        yield* expectBothResponses(url)
        expect((yield* post(url, rpc(1, "Echo", { text: "x".repeat(200) }))).status).toBe(413)
        expect((yield* post(`${url}/more`, echo)).status).toBe(404)
      }
      const dropsBody = yield* serve((request, _, next) => void request.on("end", next).resume())
      expect((yield* post(dropsBody, echo)).status).toBe(500)
      expect(logs.at(-1)?.text).toContain("request.body")
    }).pipe(served)
  )
)

it.live("leaves a response alone that middleware has begun meanwhile", () =>
  Effect.gen(function* () {
    const { routes, hold } = makeShop()
    const server = yield* startServer({ manual: true, routes })
    const node = createServer(server.request)
    yield* listenOn(node)
    const arrived = once(node, "request")
    const call = yield* Effect.forkChild(
      post(`http://127.0.0.1:${portOf(node)}/shop`, rpc(1, "Hold"), { connection: "close" })
    )
    const [, response] = yield* Effect.promise(() => arrived)
    yield* hold.started.await
    response.writeHead(504).write("too ")
    yield* Effect.andThen(hold.release.open, hold.ended.await)
    response.end("late")
    expect(yield* Fiber.join(call)).toMatchObject({ status: 504, json: "too late" })
  }).pipe(served)
)

const startRouter = Effect.fnUntraced(function* () {
  const shop = makeShop()
  const node = createServer()
  const middleware = HttpRouter.middleware((next) =>
    Effect.gen(function* () {
      const request = yield* HttpServerRequest
      if (request.url.endsWith("?refuse")) return Response.empty({ status: 418 })
      if (request.url.endsWith("?read")) yield* Effect.orDie(request.json)
      return yield* next
    })
  ).layer
  const app = Layer.provide(HttpRoutes.layer({ server: node, routes: shop.routes }), middleware)
  const layer = HttpRouter.serve(app, { disableListenLog: true, disableLogger: true }).pipe(
    Layer.provide(NodeHttpServer.layer(() => node, { port: 0, host: "127.0.0.1", gracefulShutdownTimeout: "1 hour" }))
  )
  const scope = yield* Scope.fork(yield* Effect.scope)
  const { url, port } = Context.get(yield* Layer.buildWithScope(layer, scope), Server.Server)
  return { ...shop, port, url: `${url}/shop`, stop: Scope.close(scope, Exit.void) }
})

it.live("answers under HttpRouter, behind its middleware", () =>
  Effect.gen(function* () {
    const { url, port, hold, seen } = yield* startRouter()
    yield* expectBothResponses(url)
    yield* expectBothResponses(`${url}?read`)
    expect((yield* post(`${url}?refuse`, echo)).status).toBe(418)
    expect((yield* post(url, echo, {}, "PUT")).status).toBe(405)
    expect((yield* post(url, " ".repeat(2 ** 21))).status).toBe(413)
    const peer = yield* connectTcp(port)
    peer.write(postText("/shop", rpc(1, "Hold")))
    yield* hold.started.await
    peer.socket.destroy()
    yield* hold.ended.await
    expect(seen.holds).toEqual(["cancelled"])
  }).pipe(served)
)

it.live("drains when HttpRouter's server shuts down", () =>
  Effect.gen(function* () {
    const { url, hold, stop } = yield* startRouter()
    const events = yield* openEvents(url, subscribe)
    yield* events.next
    const call = yield* Effect.forkChild(post(url, rpc(1, "Hold")))
    yield* hold.started.await
    const stopping = yield* Effect.forkChild(stop)
    expect(yield* events.rest).toMatchObject([{ method: "rpc.close", params: { code: 1001 } }])
    yield* hold.release.open
    expect((yield* Fiber.join(call)).json).toMatchObject({ result: null })
    yield* Fiber.join(stopping)
  }).pipe(served)
)
