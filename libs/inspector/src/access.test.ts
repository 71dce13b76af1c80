// Who can reach the inspector's page and its data.
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as HttpRouter from "effect/http/HttpRouter"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { HttpRoutes } from "weft/effect"
import { Inspector } from "weft/inspector"
import { FramedServer, Server } from "weft/server"
import { startShop, TOKEN } from "../../../test/support/inspected.ts"
import { withLogs } from "../../../test/support/logs.ts"
import { rpc } from "../../../test/support/posts.ts"
import { connectWs, startServer } from "../../../test/support/server.ts"

const routes = [Inspector.route("/inspect", { token: Redacted.make(`${TOKEN}\n`) })]

/** Opens a socket to a new server, on which `ask` sends a request and returns its reply. */
const connect = Effect.fnUntraced(function* (query = "", headers: Record<string, string> = {}) {
  const { url } = yield* startServer({ routes })
  const { socket, next } = yield* connectWs(`${url}/inspect${query}`, ["weft.v1"], { headers })
  return (method: string, params: object = {}) => {
    socket.send(JSON.stringify(rpc(1, method, params)))
    return Effect.map(next, (reply) => JSON.parse(String(reply)))
  }
})

it("refuses a short or missing token at once, without repeating it", () => {
  for (const token of [TOKEN.slice(1), " ".repeat(40), Redacted.make("short"), undefined as never]) {
    expect(() => Inspector.route("/inspect", { token })).toThrow(
      /^The inspector's token must have 32 characters or more/
    )
  }
  expect(() => Inspector.route("/inspect", { token: TOKEN, allowChanges: "false" as never })).toThrow("true or false")
})

it.effect("answers no call before a sign-in, and takes no token from a URL or a cookie", () =>
  Effect.gen(function* () {
    const ask = yield* connect(`?token=${TOKEN}&access_token=${TOKEN}`, { cookie: `token=${TOKEN}; session=${TOKEN}` })
    for (const method of ["rpc.hello", ...Object.keys(Inspector.contract.calls)]) {
      expect((yield* ask(method)).error.code, method).toBe(-32001)
    }
    yield* ask("rpc.hello", { token: TOKEN })
    expect((yield* ask("Overview")).result.node.pid).toBe(process.pid)
  })
)

it.effect("refuses tokens that are nearly right, limits the attempts, and logs none", () =>
  withLogs(
    Effect.fnUntraced(function* (logs) {
      const ask = yield* connect()
      const wrong = [TOKEN.slice(0, -1), `${TOKEN}0`, `${TOKEN.slice(0, -1)}0`, TOKEN.toUpperCase(), "é".repeat(32)]
      for (const token of [...wrong, ...wrong]) expect((yield* ask("rpc.hello", { token })).error.code).toBe(-32001)
      expect((yield* ask("rpc.hello", { token: TOKEN })).error.data.limit).toBe("maxFailedSignIns")
      expect((yield* ask("Overview")).error.code).toBe(-32001)
      expect(JSON.stringify(logs)).not.toContain(TOKEN.slice(0, 16))
    })
  )
)

it("serves a page that holds no data, forbids framing and allows only its own script", async (context) => {
  const { url } = await startShop(context)
  const response = await fetch(url)
  const policy = response.headers.get("content-security-policy")!.split("; ")
  expect(policy).toEqual(expect.arrayContaining(["default-src 'none'", "frame-ancestors 'none'", "connect-src 'self'"]))
  expect(policy).toContainEqual(expect.stringMatching(/^script-src 'sha256-[\w+/=]+'$/))
  expect(Object.fromEntries(response.headers)).toMatchObject({ "x-frame-options": "DENY", "content-encoding": "gzip" })
  expect(response.headers.has("set-cookie")).toBe(false)
  const html = await response.text()
  expect([html.includes(TOKEN), html.includes("shop-1")]).toEqual([false, false])

  const plain = await fetch(url, { headers: { "accept-encoding": "gzip;q=0" } })
  expect([plain.headers.has("content-encoding"), (await plain.text()) === html]).toEqual([false, true])
  const post = await fetch(url, { method: "POST", headers: { authorization: `Bearer ${TOKEN}` }, body: "{}" })
  expect(post.status).toBe(426)
})

const titleAt = (port: number) =>
  Effect.promise(async () => /<title>(.*?)</.exec(await (await fetch(`http://127.0.0.1:${port}/inspect`)).text())?.[1])

it.live("is off unless it is among the routes", () =>
  Effect.gen(function* () {
    expect(yield* titleAt((yield* startServer({ routes: [] })).port)).toBeUndefined()
  })
)

it.live.each(["attach", "manual"])("serves its page on a server with %s", (place) =>
  Effect.gen(function* () {
    const http = createServer().listen(0, "127.0.0.1")
    yield* Effect.addFinalizer(() => Effect.sync(() => http.close().closeAllConnections()))
    yield* Effect.promise(() => once(http, "listening"))
    const server = yield* Server.make(place === "attach" ? { attach: http, routes } : { manual: true, routes })
    if (place === "manual") http.on("request", server.request)
    expect(yield* titleAt((http.address() as AddressInfo).port)).toBe("weft inspector")
  })
)

it.live("serves its page from Effect's router", () =>
  Effect.gen(function* () {
    const server = createServer()
    const served = HttpRouter.serve(HttpRoutes.layer({ server, routes }), {
      disableLogger: true,
      disableListenLog: true
    })
    yield* Layer.build(
      Layer.provide(
        served,
        NodeHttpServer.layer(() => server, { port: 0, host: "127.0.0.1" })
      )
    )
    expect(yield* titleAt((server.address() as AddressInfo).port)).toBe("weft inspector")
  })
)

it.live("fails at the start on a framed server", () =>
  Effect.gen(function* () {
    const defect = yield* Effect.catchDefect(FramedServer.make({ port: 0, route: routes[0] }), Effect.succeed)
    expect(String(defect)).toContain("Put the inspector in the routes of a Server.")
  })
)
