// Routes with `http: true`: answers, event streams, sign-in, CORS and refusals.
import { setImmediate } from "node:timers/promises"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, type Layer, type Scope } from "effect"
import { TestClock } from "effect/testing"
import { Hub } from "weft/hub"
import { RequestDenied, type Server, UpgradeRefused } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import {
  makeShop,
  News,
  openEvents,
  post,
  postHead,
  postText,
  rpc,
  type ShopOptions,
  shopServices
} from "../../../test/support/posts.ts"
import { connectTcp, startServer } from "../../../test/support/server.ts"

const start = Effect.fnUntraced(function* (route: ShopOptions, options: Partial<Server.Options<[]>>) {
  const shop = makeShop(route)
  const server = yield* startServer({ operations: true, ...options, routes: shop.routes })
  /** Waits until the server's metrics have a line like this. */
  const untilMetric = Effect.fnUntraced(function* (line: RegExp) {
    while (!line.test(yield* server.metrics)) yield* Effect.promise(() => setImmediate())
  })
  return { ...shop, ...server, untilMetric, shop: `${server.url}/shop`, members: `${server.url}/members` }
})

type Step = Effect.Effect<unknown, unknown, Layer.Success<typeof shopServices> | Scope.Scope>

const test = (
  name: string,
  body: (server: Effect.Success<ReturnType<typeof start>>) => Generator<Step, void, any>,
  route: ShopOptions = {},
  options: Partial<Server.Options<[]>> = {}
) =>
  it.effect(name, () =>
    withLogs(() => Effect.scoped(Effect.flatMap(start(route, options), Effect.fnUntraced(body)))).pipe(
      Effect.provide(shopServices)
    )
  )

const echo = rpc(1, "Echo", { text: "grüß" })
const who = rpc(1, "Who")
const add = (id: number | undefined, n: number, meta?: object) => rpc(id, "Tally.Add", { key: "t", input: { n } }, meta)
const watch = (id: number) => rpc(id, "rpc.watch", { actor: "Tally", key: "t", view: "total" })
const subscribe = (id: number) => rpc(id, "rpc.subscribe", { topic: "news", key: "k" })
const as = (token: string) => ({ authorization: `Bearer ${token}` })
const refused = (status: number, code: number, message = /./) => ({
  status,
  json: { jsonrpc: "2.0", id: null, error: { code, message: expect.stringMatching(message) } }
})

describe("a JSON response", () => {
  test("answers a request, a batch and notifications, and leaves GET as it was", function* ({ shop, metrics }) {
    expect(yield* post(shop, echo)).toMatchObject({ status: 200, json: { id: 1, result: "grüß" } })
    expect(yield* post(shop, [add(undefined, 2), add(undefined, 3)])).toMatchObject({ status: 204, json: "" })
    const { json } = yield* post(shop, [add(1, 1), rpc(2, "Nope"), rpc(3, "rpc.hello")])
    expect(json.toSorted((a: any, b: any) => a.id - b.id)).toMatchObject([
      { result: 6 },
      { error: { code: -32601 } },
      { result: { beatMillis: 20_000 } }
    ])
    expect((yield* post(shop, undefined, {}, "GET")).status).toBe(426)
    expect(yield* metrics).toContain('weft_messages_total{direction="in"} 3')
  })

  test("gives a view's value once, and refuses streams and subscribes", function* ({ shop }) {
    const { json } = yield* post(shop, [subscribe(1), rpc(2, "Count", { to: 1, pad: 0 }), watch(3), add(4, 1)])
    const invalid = { error: { code: -32600, message: expect.stringContaining("text/event-stream") } }
    expect(json).toMatchObject([invalid, invalid, { result: { value: 0 } }, { result: 1 }])
  })

  test("honours Idempotency-Key, or says that it cannot", function* ({ shop }) {
    const send = (key: string, body: unknown) => Effect.map(post(shop, body, { "idempotency-key": key }), (r) => r.json)
    expect([yield* send("a", add(1, 1)), yield* send('"a"', add(1, 1))]).toMatchObject([{ result: 1 }, { result: 1 }])
    expect((yield* post(shop, add(1, 1, { once: "a" }))).json.result).toBe(1)
    for (let round = 0; round < 2; round++) {
      expect(yield* send("b", [add(1, 1), add(2, 1)])).toMatchObject([{ result: 2 }, { result: 3 }])
      // These wait behind the watch, and in so large a body they wait as text.
      const large = [{ ...watch(0), pad: "x".repeat(300_000) }, add(1, 1), add(2, 1)]
      expect(yield* send("c", large)).toMatchObject([{}, { result: 4 }, { result: 5 }])
    }
    expect((yield* send("d", echo)).error).toMatchObject({
      code: -32600,
      message: expect.stringContaining("Idempotency-Key")
    })
    expect((yield* send("d", add(1, 1, { once: "e" }))).error.code).toBe(-32600)
    expect((yield* send("d", who)).result).toBe("nobody by POST")
    expect((yield* send("x".repeat(241), add(1, 1))).error.code).toBe(-32600)
  })

  test("cancels a call whose client leaves", function* ({ port, hold, seen }) {
    const peer = yield* connectTcp(port)
    peer.write(postText("/shop", rpc(1, "Hold")))
    yield* hold.started.await
    peer.socket.destroy()
    yield* hold.ended.await
    expect(seen.holds).toEqual(["cancelled"])
  })

  for (const [seconds, outcome] of [[9, "finished"] as const, [11, "cancelled"] as const]) {
    test(`leaves a notification ${outcome} ${seconds} s after its client left`, function* (server) {
      const peer = yield* connectTcp(server.port)
      peer.write(postText("/shop", rpc(undefined, "Hold")))
      yield* server.hold.started.await
      peer.socket.destroy()
      yield* server.untilMetric(/closes_total.code="1006"/)
      yield* TestClock.adjust(seconds * 1000)
      yield* Effect.andThen(server.hold.release.open, server.hold.ended.await)
      expect(server.seen.holds).toEqual([outcome])
    })
  }

  test("answers pipelined requests in order", function* ({ port }) {
    const peer = yield* connectTcp(port)
    const offersH2c = postText("/shop", echo, { Connection: "Upgrade", Upgrade: "h2c" })
    peer.write(postText("/shop", add(1, 1)), postText("/shop", add(2, 1)), offersH2c)
    for (const result of [1, 2, "grüß"]) expect(JSON.parse((yield* peer.response).body).result).toBe(result)
  })

  test("says that the outcome is unknown when its user is disconnected", function* ({ members, hold }) {
    const call = yield* Effect.forkChild(post(members, rpc(7, "Hold"), as("ann")))
    yield* Effect.andThen(hold.started.await, Hub.disconnect("ann"))
    expect(yield* Fiber.join(call)).toMatchObject({ status: 200, json: { id: 7, error: { code: -32007 } } })
  })

  test("is sent for a call that runs at shutdown, while new requests get 503", function* (server) {
    const events = yield* openEvents(server.shop, subscribe(1))
    yield* events.next
    const call = yield* Effect.forkChild(post(server.shop, rpc(1, "Hold")))
    yield* server.hold.started.await
    expect(yield* server.connections()).toEqual([])
    const stopping = yield* Effect.forkChild(server.stop)
    expect(yield* events.rest).toMatchObject([{ method: "rpc.close", params: { code: 1001 } }])
    expect(yield* post(server.shop, echo)).toMatchObject(refused(503, -32006))
    yield* server.hold.release.open
    expect(yield* Fiber.join(call)).toMatchObject({ json: { result: null }, headers: { connection: "close" } })
    yield* Fiber.join(stopping)
  })
})

describe("an event stream", () => {
  test("ends when its calls have, and needs no credit", function* ({ shop }) {
    const events = yield* openEvents(shop, [rpc(2, "Count", { to: 2, pad: 0 }, { credit: 0 }), echo])
    expect(events.headers).toMatchObject({ "content-type": "text/event-stream", "x-accel-buffering": "no" })
    const all = yield* events.rest
    expect(all.filter((event) => event.id !== 1)).toMatchObject([
      { method: "rpc.item", params: { id: 2, value: "1" } },
      { method: "rpc.item", params: { id: 2, value: "2" } },
      { id: 2, result: null }
    ])
    expect(all).toContainEqual({ jsonrpc: "2.0", id: 1, result: "grüß" })
  })

  test("holds subscribes, tracks and watches until they are revoked", function* ({ members, shop }) {
    const track = rpc(3, "rpc.track", { topic: "news", key: "k", value: "here" })
    const events = yield* openEvents(members, [rpc(0, "rpc.hello"), watch(1), subscribe(2), track], as("ann"))
    const first = yield* Effect.replicateEffect(events.next, 5)
    expect(first.filter((event) => "result" in event).map(({ id }) => id)).toEqual([0, 1, 2, 3])
    expect(first).toContainEqual(expect.objectContaining({ method: "rpc.presence" }))
    yield* Hub.publish(News, "k", "one\ntwo")
    expect(JSON.stringify(yield* events.next)).toContain('"one\\ntwo"')
    yield* post(shop, add(1, 4))
    expect(yield* events.next).toMatchObject({ method: "rpc.patch", params: { value: 4 } })
    const other = yield* openEvents(members, subscribe(1), as("bob"))
    yield* Effect.andThen(other.next, Hub.revoke(News, "k", { userId: "bob" }))
    expect(yield* other.rest).toMatchObject([{ method: "rpc.revoked" }])
  })

  test("is kept alive by comments", function* ({ shop }) {
    const events = yield* openEvents(shop, subscribe(1))
    yield* Effect.andThen(events.next, TestClock.adjust("20 seconds"))
    expect(yield* events.next).toBe(":")
  })

  test(
    "gets beats after a hello",
    function* ({ shop }) {
      const events = yield* openEvents(shop, [rpc(0, "rpc.hello"), subscribe(1)])
      yield* Effect.andThen(Effect.replicateEffect(events.next, 2), TestClock.adjust("25 seconds"))
      expect(yield* events.next).toMatchObject({ method: "rpc.beat" })
    },
    { pingInterval: "1 hour" }
  )

  test("ends with rpc.close on expiry and on Hub.disconnect", function* ({ members }) {
    for (const [token, end, code] of [
      ["brief", TestClock.adjust("5 seconds"), 4401],
      ["ann", Hub.disconnect("ann"), 4403]
    ] as const) {
      const events = yield* openEvents(members, subscribe(1), as(token))
      yield* Effect.andThen(events.next, end)
      expect(yield* events.rest).toMatchObject([{ method: "rpc.close", params: { code } }])
    }
  })

  test("cancels its work and leaves presence when its client leaves", function* ({ shop, hold, seen }) {
    const track = rpc(2, "rpc.track", { topic: "news", key: "k", value: "here" })
    const leaver = yield* openEvents(shop, [subscribe(1), track, rpc(3, "Hold")])
    yield* hold.started.await
    const stayer = yield* openEvents(shop, subscribe(1))
    expect((yield* stayer.next).result.members).toHaveLength(1)
    leaver.abort.abort()
    expect(yield* stayer.next).toMatchObject({ method: "rpc.presence" })
    expect(seen.holds).toEqual(["cancelled"])
  })

  test("holds a stream call back for a client that does not read, and then drops it", function* (server) {
    const peer = yield* connectTcp(server.port)
    peer.socket.pause()
    peer.write(postText("/shop", rpc(1, "Count", { to: 1e6, pad: 50_000 }), { Accept: "text/event-stream" }))
    yield* server.untilMetric(/^weft_connections 1/m)
    while (!/closes_total.code="1006"/.test(yield* server.metrics)) {
      yield* Effect.andThen(
        Effect.promise(() => setImmediate()),
        TestClock.adjust("10 seconds")
      )
    }
    expect(server.seen.items).toBeGreaterThan(0)
    expect(server.seen.items).toBeLessThan(1000)
  })
})

describe("sign-in", () => {
  test("takes a bearer token or a cookie, and refuses before any work", function* ({ members }) {
    expect((yield* post(members, who, as("ann"))).json.result).toBe("ann by POST")
    expect((yield* post(members, who, { cookie: "session=bob" })).json.result).toBe("bob by POST")
    expect(yield* post(members, who)).toMatchObject({
      ...refused(401, -32001),
      headers: { "www-authenticate": "Bearer" }
    })
    expect(yield* post(members, who, as("bad"))).toMatchObject(refused(401, -32001, /^Not you\.$/))
    expect(yield* post(members, who, as("down"))).toMatchObject(refused(503, -32006))
  })

  test(
    "counts failures by address, and still serves tokens that were good",
    function* ({ members, seen }) {
      const from = (address: string, token: string) => post(members, who, { ...as(token), "x-forwarded-for": address })
      const statuses = (...tries: Array<[string, string]>) =>
        Effect.forEach(tries, (each) => Effect.map(from(...each), ({ status }) => status))
      expect(yield* statuses(["10.0.0.1", "ann"], ["10.0.0.1", "bad"], ["10.0.0.1", "bad"])).toEqual([200, 401, 401])
      expect(yield* from("10.0.0.1", "bob")).toMatchObject({ ...refused(503, -32005), headers: { "retry-after": "1" } })
      expect(seen.tokens).toBe(3)
      expect(yield* statuses(["10.0.0.1", "ann"], ["10.0.0.2", "bad"])).toEqual([200, 401])
      yield* TestClock.adjust("1 second")
      expect(yield* statuses(["10.0.0.1", "bob"])).toEqual([200])
    },
    { maxFailedSignIns: 2 },
    { trustProxy: 1 }
  )

  test(
    "rates count by user or by address, across requests",
    function* ({ shop, members }) {
      const from = (address: string) => ({ "x-forwarded-for": address })
      const cases = [
        [shop, from("2001:db8::1"), from("2001:db8::2"), from("10.0.0.1")],
        [members, as("ann"), { ...as("ann"), ...from("10.0.0.2") }, as("bob")]
      ] as const
      for (const [url, first, same, other] of cases) {
        expect((yield* post(url, echo, first)).json.result).toBe("grüß")
        expect((yield* post(url, echo, same)).json.error).toMatchObject({
          code: -32005,
          data: { retryAfterMillis: 1000 }
        })
        expect((yield* post(url, echo, other)).json.result).toBe("grüß")
        yield* TestClock.adjust("1 second")
        expect((yield* post(url, echo, same)).json.result).toBe("grüß")
      }
    },
    { maxRequestsPerSecond: 1, maxRequestBurst: 1 },
    { trustProxy: 1 }
  )

  test(
    "onConnect and middleware run for each request, and can refuse it",
    function* ({ shop }) {
      expect((yield* post(shop, echo)).json.result).toBe("grüß")
      expect(yield* post(`${shop}?close`, echo)).toMatchObject(refused(403, -32003, /^Banned\.$/))
      expect(yield* post(`${shop}?fail`, echo)).toMatchObject(refused(500, -32006))
      expect(yield* post(shop, who)).toMatchObject({ status: 200, json: { id: 1, error: { code: -32003 } } })
    },
    {
      onConnect: async ({ request, close }) => {
        await setImmediate()
        if (request.query.has("close")) close("Banned.")
        if (request.query.has("fail")) throw new Error("no database")
      },
      use: [({ method }, next) => (method === "Who" ? Effect.fail(new RequestDenied({ reason: "No." })) : next)]
    }
  )

  test(
    "a handshake hook can refuse a request, and add headers to its response",
    function* ({ shop }) {
      expect((yield* post(`${shop}?pass`, echo)).headers).toMatchObject({ "set-cookie": "a=b", vary: "Cookie, Origin" })
      expect(yield* post(shop, echo)).toMatchObject({ ...refused(402, -32003, /^Pay\.$/), headers: { "x-price": "1" } })
      expect(yield* post(`${shop}?phrase=%0A`, echo)).toMatchObject({ status: 500 })
      expect(yield* post(`${shop}?pass=%0A`, echo)).toMatchObject({ status: 500 })
    },
    {
      headers: { Vary: "Cookie" },
      handshake: ({ query }, { response }) =>
        query.has("pass")
          ? Effect.sync(() => (response.headers["Set-Cookie"] = `a=b${query.get("pass")}`))
          : Effect.fail(
              new UpgradeRefused({
                status: 402,
                statusText: query.get("phrase") ?? "Pay",
                body: "Pay.\n",
                headers: { "X-Price": "1" }
              })
            )
    }
  )
})

describe("origins", () => {
  const APP = "https://app.example"
  const preflight = (url: string) =>
    post(
      url,
      undefined,
      { origin: APP, "access-control-request-method": "POST", "access-control-request-headers": "authorization" },
      "OPTIONS"
    )
  const withCookie = (url: string, origin: string) => post(url, who, { origin, cookie: "session=ann" })

  for (const origins of [[APP], (origin: string) => Effect.succeed(origin === APP)]) {
    test(
      `allowed by a ${typeof origins === "function" ? "function" : "list"} may send cookies, and others get 403`,
      function* ({ members }) {
        const cors = { "access-control-allow-origin": APP, "access-control-allow-credentials": "true" }
        expect(yield* preflight(members)).toMatchObject({
          status: 204,
          headers: { ...cors, "access-control-allow-headers": "authorization", vary: expect.stringContaining("Origin") }
        })
        expect(yield* withCookie(members, APP)).toMatchObject({ json: { result: "ann by POST" }, headers: cors })
        expect(yield* post(members, who, { origin: APP })).toMatchObject({ status: 401, headers: cors })
        const foreign = yield* withCookie(members, "https://other.example")
        expect(foreign).toMatchObject({ ...refused(403, -32003), headers: { vary: "Origin" } })
        expect(foreign.headers).not.toHaveProperty("access-control-allow-origin")
      },
      {},
      { origins }
    )
  }

  test(
    '"any" admits bearer tokens from every page, and cookies only from the server\'s own',
    function* ({ members, port }) {
      const { headers } = yield* preflight(members)
      expect(headers["access-control-allow-origin"]).toBe(APP)
      expect(headers).not.toHaveProperty("access-control-allow-credentials")
      expect(yield* withCookie(members, APP)).toMatchObject(refused(401, -32001))
      expect((yield* post(members, who, { origin: APP, ...as("bob") })).json.result).toBe("bob by POST")
      expect((yield* withCookie(members, `http://127.0.0.1:${port}`)).json.result).toBe("ann by POST")
    },
    {},
    { origins: "any" }
  )
})

describe("a body", () => {
  const text = JSON.stringify(echo)

  test("is refused if it is not JSON in UTF-8", function* ({ shop }) {
    const typed = (type: string) => ({ "content-type": type })
    expect(yield* post(shop, text, typed("text/plain"))).toMatchObject(refused(415, -32600, /Content-Type/))
    expect(yield* post(shop, text, typed("application/json; charset=utf-16"))).toMatchObject(refused(415, -32600))
    expect(yield* post(shop, Buffer.from(text, "latin1"))).toMatchObject(refused(415, -32600, /UTF-8/))
    expect(yield* post(shop, Buffer.from(JSON.stringify(who), "utf16le"))).toMatchObject(refused(415, -32600, /UTF-8/))
    const zipped = yield* post(shop, gzipSync(text), { "content-encoding": "gzip" })
    expect(zipped).toMatchObject(refused(415, -32600, /compressed/))
    expect(yield* post(shop, text, {}, "PUT")).toMatchObject(refused(405, -32600))
    for (const body of ["", "{", "a=1"]) expect(yield* post(shop, body)).toMatchObject(refused(200, -32700))
    const marked = yield* post(shop, `\uFEFF${text}\r\n`, typed('Application/JSON;charset="UTF-8"'))
    expect(marked.json.result).toBe("grüß")
  })

  test("may come a byte at a time", function* ({ port }) {
    const peer = yield* connectTcp(port)
    const long = "é".repeat(400)
    const bytes = [...Buffer.from(JSON.stringify(rpc(1, "Echo", { text: long })))]
    const chunks = bytes.flatMap((byte) => ["1\r\n", Buffer.of(byte), "\r\n"])
    peer.write(postHead("/shop", { "Transfer-Encoding": "chunked" }), ...chunks, "0\r\n\r\n")
    expect(JSON.parse((yield* peer.response).body).result).toBe(long)
  })

  test("that is too large gets 413, even if its client sends it all before reading", function* ({ port }) {
    const body = Buffer.alloc(16 * 1024 * 1024, " ")
    for (const parts of [
      [postHead("/shop", { "Content-Length": body.length }), body],
      [postHead("/shop", { "Transfer-Encoding": "chunked" }), `${body.length.toString(16)}\r\n`, body, "\r\n0\r\n\r\n"]
    ]) {
      const peer = yield* connectTcp(port)
      peer.socket.pause()
      peer.write(...parts)
      expect(yield* Effect.promise(() => new Promise((resolve) => peer.socket.write("", resolve)))).toBeFalsy()
      peer.socket.resume()
      expect(yield* peer.response).toMatchObject({ status: 413, body: expect.stringContaining("maxMessageBytes") })
      yield* peer.ended
    }
  })

  test("is asked for with 100 Continue only if it is wanted, and gets 408 if it is slow", function* ({ port }) {
    const [large, slow, good] = yield* Effect.replicateEffect(connectTcp(port), 3)
    const expecting = (length: number) => postHead("/shop", { Expect: "100-continue", "Content-Length": length })
    large.write(expecting(2 ** 30))
    expect((yield* large.response).status).toBe(413)
    for (const peer of [slow, good]) {
      peer.write(expecting(Buffer.byteLength(text)))
      expect((yield* peer.response).status).toBe(100)
    }
    good.write(text)
    expect((yield* good.response).status).toBe(200)
    yield* TestClock.adjust("10 seconds")
    expect(yield* slow.response).toMatchObject({ status: 408, body: expect.stringContaining("handshakeTimeout") })
    yield* TestClock.adjust("10 seconds")
    yield* Effect.all([slow.ended, large.ended])
  })

  test(
    "counts against maxConnections until its response has ended",
    function* ({ shop, untilMetric }) {
      const events = yield* openEvents(shop, subscribe(1))
      const full = yield* post(shop, echo, { origin: "https://app.example" })
      expect(full).toMatchObject({
        ...refused(503, -32006),
        headers: { "access-control-allow-origin": "https://app.example" }
      })
      events.abort.abort()
      yield* untilMetric(/closes_total.code="1006"/)
      expect((yield* post(shop, echo)).status).toBe(200)
    },
    {},
    { maxConnections: 1, origins: "any" }
  )
})
