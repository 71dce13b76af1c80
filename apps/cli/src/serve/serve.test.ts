import { once } from "node:events"
import * as Http from "node:http"
import * as Https from "node:https"
import type { AddressInfo } from "node:net"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose"
import { expect, onTestFinished, test, vi } from "vitest"
import { BrokerError, Hub } from "weft/hub"
import { WebSocket } from "ws"
import { certificates } from "../../../../test/support/certificates.ts"
import { NodeProcess } from "../../../../test/support/process.ts"
import { requireProgram } from "../../../../test/support/programs.ts"
import { Redis } from "../../../../test/support/redis.ts"
import { weftPath } from "../../../../test/support/weftCommand.ts"
import type { ServeInput } from "./flags.ts"
import { listen } from "./service.ts"
import { resolve } from "./settings.ts"

const SECRET = "a secret for tests, of 32 bytes or more"
const jwtSecret = Redacted.make(SECRET)
const apiKey = Redacted.make("the-api-key")
const bearer = (token: string) => ({ authorization: `Bearer ${token}` })
const settingsOf = (input: Partial<ServeInput>) => resolve({ port: 0, ...input } as ServeInput)

const start = (input: Partial<ServeInput> = {}, hub: Layer.Layer<Hub.Hub> = Hub.layerMemory) =>
  new Promise<string>((listening, failed) => {
    const serving = Effect.flatMap(settingsOf(input), listen).pipe(
      Effect.flatMap(({ url }) =>
        Effect.andThen(
          Effect.sync(() => listening(url)),
          Effect.never
        )
      )
    )
    const stop = new AbortController()
    const ended = Effect.runPromise(Effect.provide(Effect.scoped(serving), hub), stop).catch(failed)
    onTestFinished(() => (stop.abort(), ended))
  })

const spawnWeft = (args: Array<string>, env: Record<string, string>) => {
  const weft = new NodeProcess([weftPath, ...args], env)
  onTestFinished(() => weft.stop().then(() => {}))
  return weft
}

const ask = async (url: string, options: Https.RequestOptions = {}, body?: string | Buffer) => {
  const request = (url.startsWith("wss") ? Https : Http).request(url.replace("ws", "http"), options)
  const [response] = await once(request.end(body), "response")
  const text = Buffer.concat(await response.toArray()).toString()
  return { status: response.statusCode, body: /^[[{]/.test(text) ? JSON.parse(text) : text }
}

const post = (url: string, body: unknown, headers = {}, ca?: string) =>
  ask(
    `${url}/publish`,
    { method: "POST", ca, headers: { "content-type": "application/json", ...headers } },
    typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body)
  )

const connect = async (url: string, headers = {}, ca?: string) => {
  const socket = new WebSocket(url, { headers, ca })
  const heard: Array<any> = []
  socket.on("message", (data: Buffer) => heard.push(JSON.parse(data.toString())))
  const closed = new Promise((done) => socket.on("close", done))
  await once(socket, "open")
  const hear = (matches: (message: any) => boolean) =>
    vi.waitUntil(() => heard.find(matches), { timeout: 30_000, interval: 5 })
  let ids = 0
  const call = (method: string, params?: object) => {
    const id = ++ids
    socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }))
    return hear((message) => message.id === id)
  }
  const on = (method: string, key: string, more = {}) => call(`rpc.${method}`, { topic: "events", key, ...more })
  const values = async (key: string) => (await on("history", key)).result.events.map((event: any) => event.value)
  return { socket, closed, hear, call, on, values }
}

const sign = (claims: object, alg = "HS256", secret = SECRET) =>
  new SignJWT({ sub: "ann", keys: ["*"], ...claims }).setProtectedHeader({ alg }).sign(Buffer.from(secret))

test("as a process, it takes its settings from the environment, serves TLS and Redis, and drains", async (context) => {
  requireProgram(context, "openssl")
  const redis = await Redis.make(context)
  onTestFinished(() => redis.remove())
  const { ca, server } = certificates()
  const env = {
    WEFT_PORT: "0",
    WEFT_API_KEY: "the-api-key",
    WEFT_JWT_SECRET: SECRET,
    WEFT_REDIS: redis.url(),
    WEFT_TLS_CERT: server.certPath,
    WEFT_TLS_KEY: server.keyPath,
    WEFT_ORIGINS: "https://a.example, https://b.example",
    WEFT_ECHO: "TRUE"
  }
  const weft = spawnWeft(["serve"], env)
  const maker = spawnWeft(["token", "--key", "news"], env)
  const [, url] = await weft.printed(/Listening on (wss:\S+)\n/)
  expect(await maker.exited).toBe(0)
  const token = maker.stdout.trim()

  const client = await connect(url, { ...bearer(token), origin: "https://b.example" }, ca)
  expect(await client.on("subscribe", "other")).toHaveProperty("error")
  await client.on("subscribe", "news")
  const item = { key: "news", value: "hi" }
  expect((await post(url, item, {}, ca)).status).toBe(401)
  expect((await post(url, item, bearer(token), ca)).status).toBe(401)
  expect((await post(url, item, bearer("the-api-key"), ca)).body.offset).toBe(1)
  expect((await client.hear(({ method }) => method === "rpc.event")).params.value).toBe("hi")
  const echo = await connect(`${url}/echo`, {}, ca)
  expect((await echo.call("back")).method).toBe("back")
  expect((await ask(`${url}/metrics`, { ca })).body).toContain("weft_connections")

  expect((await ask(`${url}/readyz`, { ca })).status).toBe(200)
  await redis.kill()
  await vi.waitUntil(async () => (await ask(`${url}/readyz`, { ca })).status === 503, { timeout: 30_000 })
  expect((await ask(`${url}/healthz`, { ca })).status).toBe(200)
  await redis.start()

  expect(await weft.stop("SIGTERM")).toBe(0)
  expect(await client.closed).toBe(1001)
  for (const secret of [SECRET, "the-api-key", redis.password, token]) expect(weft.output).not.toContain(secret)
})

test("as a process with no secrets, it says so, and finishes a publish that SIGTERM overtakes", async () => {
  const weft = spawnWeft(["serve", "--port", "0"], { WEFT_PORT: "-1", WEFT_API_KEY: "", WEFT_ALLOW_ANONYMOUS: "0" })
  const [, url] = await weft.printed(/Listening on ws(:\/\/127\.0\.0\.1:\d+)\n/)
  expect(weft.stderr).toContain("Serving loopback only, because anyone on this machine can publish and subscribe.")
  const headers = { "content-type": "application/json", expect: "100-continue" }
  const request = Http.request(`http${url}/publish`, { method: "POST", headers })
  await once(request, "continue")
  const exited = weft.stop("SIGTERM")
  await weft.printed(/Shutting down/)
  const [response] = await once(request.end('{"key":"k","value":1}'), "response")
  expect(response.resume().statusCode).toBe(200)
  expect(await exited).toBe(0)
  expect(weft.stdout).toBe("")
})

test.for([
  { args: ["serve"], cause: "true or false in WEFT_ECHO" },
  { args: ["token", "--user", ""], cause: "--user is empty" }
])("as a process, $args names a value that it cannot use", async ({ args, cause }) => {
  const weft = spawnWeft(args, { WEFT_PORT: "0", WEFT_ECHO: "maybe", WEFT_JWT_SECRET: SECRET })
  expect(await weft.exited).not.toBe(0)
  expect(weft.stderr).toContain(cause)
})

test("a client discovers the service, resumes from a published position, and is present", async () => {
  const url = await start()
  const { body } = await post(
    url,
    [1, null, { a: [] }].map((value) => ({ key: "k", value }))
  )
  expect(body.map(({ offset }: any) => offset)).toEqual([1, 2, 3])
  const client = await connect(url)
  expect((await client.call("rpc.discover")).result.operations["topic.events"]).toBeDefined()
  expect((await client.on("subscribe", "k", { after: body[1] })).result.resumed).toBe(true)
  expect((await client.hear(({ method }) => method === "rpc.event")).params).toMatchObject({
    offset: 3,
    value: { a: [] }
  })
  await client.on("track", "k", { value: "Ann" })
  expect((await client.hear(({ method }) => method === "rpc.presence")).params.joins).toMatchObject([{ value: "Ann" }])
})

test("a repeat with the same idempotency key or id publishes nothing, and gets the first positions", async () => {
  const url = await start()
  const items = [
    { key: "k", value: 1 },
    { key: "k", value: 2, id: null },
    { key: "k", value: 3, id: "three" }
  ]
  const first = await post(url, items, { "idempotency-key": "a" })
  expect(await post(url, items, { "idempotency-key": "a" })).toEqual(first)
  expect((await post(url, items[2])).body).toEqual(first.body[2])
  expect(await (await connect(url)).values("k")).toEqual([1, 2, 3])
})

test("a bad body gets a 4xx that names the cause, and publishes nothing", async () => {
  const url = await start()
  const good = { key: "k", value: 1 }
  const cases: Array<[unknown, number, string, object?]> = [
    ["", 400, "empty"],
    ["{'key':1}", 400, "not JSON"],
    [[good, "text"], 400, "index 1 is not an object"],
    [[good, { key: 7, value: 1 }], 400, '"key"'],
    [[good, { key: "é".repeat(129), value: 1 }], 400, "256 bytes"],
    [[good, { key: "k" }], 400, 'no "value"'],
    [[good, { ...good, id: 7 }], 400, '"id"'],
    [[good, { ...good, idempotencyKey: "a" }], 400, '"idempotencyKey"'],
    [good, 400, "Idempotency-Key", { "idempotency-key": "" }],
    ['{"key":"k","value":9007199254740993}', 400, "9007199254740993"],
    ['{"key":"k","value":1e999}', 400, "1e999"],
    [`{"key":"k","value":${"[".repeat(9999)}${"]".repeat(9999)}}`, 400, "nested"],
    [Buffer.from('{"key":"k","value":"é"}', "latin1"), 400, "UTF-8"],
    [[good, { key: "k", value: "x".repeat(999_999) }], 413, "index 1 has a value of 1000001 bytes"],
    [Array.from({ length: 1001 }, () => good), 413, "1001 items"],
    [" ".repeat(5_000_000), 413, "over 4194304 bytes"],
    [good, 415, "application/json", { "content-type": "text/plain; application/json" }],
    [good, 415, "uncompressed", { "content-encoding": "gzip" }]
  ]
  for (const [body, status, cause, headers] of cases) {
    expect(await post(url, body, headers)).toEqual({ status, body: { error: expect.stringContaining(cause) } })
  }
  expect(await (await connect(url)).values("k")).toEqual([])
})

test("bodies in a marked or declared encoding, and the largest item, arrive intact", async () => {
  const url = await start()
  const value = 'é "[9007199254740993'
  const text = JSON.stringify({ key: "k", value })
  await post(url, `\ufeff${text}\r\n`)
  await post(url, Buffer.from(`\ufeff${text}`, "utf16le"))
  await post(url, Buffer.from(text, "latin1"), { "content-type": "application/json; charset=ISO-8859-1" })
  const client = await connect(url)
  expect(await client.values("k")).toEqual([value, value, value])
  const key = "\u0001".repeat(256)
  await client.on("subscribe", key)
  await post(url, { key, value: "x".repeat(999_998) })
  expect((await client.hear(({ method }) => method === "rpc.event")).params.value).toHaveLength(999_998)
})

test.for(["unavailable", "full"] as const)("a broker that is %s midway is told with what went out", async (reason) => {
  const failing = Hub.Hub.useSync((hub): Hub.Hub["Service"] => ({
    ...hub,
    publish: (topic, key, value) =>
      key === "down" ? Effect.fail(new BrokerError({ reason, detail: "" })) : hub.publish(topic, key, value)
  }))
  const url = await start({}, Layer.provide(Layer.effect(Hub.Hub, failing), Hub.layerMemory))
  expect(
    await post(
      url,
      ["k", "down", "k"].map((key, value) => ({ key, value }))
    )
  ).toMatchObject({
    status: 503,
    body: { published: [{ offset: 1 }], uncertain: reason === "unavailable" }
  })
  expect(await (await connect(url)).values("k")).toEqual([0])
})

test("while a secret is missing, another site's Host or Origin is refused everywhere", async () => {
  const url = await start({ apiKey, echo: true })
  const headers = { host: "127.0.0.1.example.com" }
  for (const path of ["/publish", "/healthz", "/readyz", "/metrics"]) {
    expect((await ask(url + path, { headers })).status).toBe(403)
  }
  for (const path of ["/", "/echo"]) await expect(connect(url + path, headers)).rejects.toThrow("403")
  await expect(connect(url, { origin: "https://example.com" })).rejects.toThrow("403")
  for (const host of ["localhost", "[::1]:80"])
    expect((await ask(`${url}/healthz`, { headers: { host } })).status).toBe(200)
  for (const input of [{ allowAnonymous: true }, { apiKey, jwtSecret }]) {
    expect((await ask(`${await start(input)}/healthz`, { headers })).status).toBe(200)
  }
})

test.for<[Partial<ServeInput>, string]>([
  [{ host: "0.0.0.0" }, "anyone could publish and subscribe"],
  [{ host: "::", apiKey }, "anyone could subscribe. Set WEFT_JWT_SECRET"],
  [{ host: "0.0.0.0", jwtSecret }, "anyone could publish. Set WEFT_API_KEY"],
  [{ jwtSecret: Redacted.make("short") }, "32 bytes"],
  [{ jwtSecret, jwksUrl: "https://localhost" }, "not both"],
  [{ jwksUrl: "http://keys.invalid" }, "https"],
  [{ jwtClockTolerance: 9 }, "need --jwt-secret"],
  [{ apiKey: Redacted.make("key\n") }, "line breaks"],
  [{ tlsKey: "key.pem" }, "needs --tls-cert"]
])("settings that are unsafe or make no sense are refused: %j", async ([input, cause]) => {
  await expect(Effect.runPromise(settingsOf(input))).rejects.toThrow(cause)
})

test("an IPv6 host may stand in brackets", async () => {
  expect(await Effect.runPromise(settingsOf({ host: "[::1]" }))).toMatchObject({ host: "::1", loopbackOnly: true })
})

test("a token's claims decide what it reads, how it is present and when it is closed", async () => {
  const url = await start({ jwtSecret })
  const client = await connect(url, bearer(await sign({ keys: ["news", "room:*"], presence: "Ann" })))
  for (const key of ["news", "room:1"]) expect(await client.on("subscribe", key)).toHaveProperty("result")
  for (const method of ["subscribe", "history"]) expect(await client.on(method, "news2")).toHaveProperty("error")
  await client.on("track", "news", { value: "Bob" })
  expect((await client.hear(({ method }) => method === "rpc.presence")).params.joins).toMatchObject([{ value: "Ann" }])
  await client.call("rpc.hello", { token: await sign({ exp: Date.now() / 1000 + 1 }) })
  expect(await client.closed).toBe(4401)
})

test("a token with the wrong signature, algorithm or claims is refused", async () => {
  const url = await start({ jwtSecret, jwtAudience: "app" })
  const aud = "app"
  await connect(url, bearer(await sign({ aud })))
  const unsigned = new UnsecuredJWT({ aud, sub: "ann", keys: ["*"] }).encode()
  const claims = [{ exp: 1 }, { keys: "*" }, { sub: undefined }, { aud: "other" }].map((bad) => sign({ aud, ...bad }))
  for (const token of [unsigned, "junk", sign({ aud }, "HS512"), sign({ aud }, "HS256", `${SECRET}!`), ...claims]) {
    await expect(connect(url, bearer(await token))).rejects.toThrow("401")
  }
})

test("a JWKS that is down is an outage, and a key that it lacks is a refusal", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256")
  const keys = [{ ...(await exportJWK(publicKey)), kid: "one" }]
  let status = 500
  const jwks = Http.createServer((_, response) => response.writeHead(status).end(JSON.stringify({ keys })))
  await once(jwks.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => void jwks.close())
  const url = await start({ jwksUrl: `http://127.0.0.1:${(jwks.address() as AddressInfo).port}` })
  const signIn = async (kid: string) => {
    const jwt = new SignJWT({ sub: "ann", keys: [] }).setProtectedHeader({ alg: "ES256", kid })
    return connect(url, bearer(await jwt.sign(privateKey)))
  }
  await expect(signIn("one")).rejects.toThrow("503")
  await expect(connect(url, bearer(await sign({})))).rejects.toThrow("401")
  status = 200
  await expect(signIn("two")).rejects.toThrow("401")
  await signIn("one")
})

test("with an issuer set, a token from another or from none is refused", async () => {
  const url = await start({ jwtSecret, jwtIssuer: "ours" })
  for (const iss of ["theirs", undefined]) {
    await expect(connect(url, bearer(await sign({ iss })))).rejects.toThrow("401")
  }
  await connect(url, bearer(await sign({ iss: "ours" })))
})

test("nbf and exp may be off by the clock tolerance, which the connection's life includes", async () => {
  const now = Math.floor(Date.now() / 1000)
  const byDefault = await start({ jwtSecret })
  await connect(byDefault, bearer(await sign({ nbf: now + 2 })))
  const expired = await (await connect(byDefault)).call("rpc.hello", { token: await sign({ exp: now - 1 }) })
  expect(expired.error.code).toBe(-32001)
  const url = await start({ jwtSecret, jwtClockTolerance: 600 })
  await connect(url, bearer(await sign({ nbf: now + 300 })))
  const { result } = await (await connect(url)).call("rpc.hello", { token: await sign({ exp: now - 100 }) })
  expect(result.expiresInMillis).toBeGreaterThan(300_000)
  expect(result.expiresInMillis).toBeLessThanOrEqual(500_000)
  for (const claims of [{ nbf: now + 900 }, { exp: now - 601 }]) {
    await expect(connect(url, bearer(await sign(claims)))).rejects.toThrow("401")
  }
})

const makeSigner = async (kid?: string) => {
  const { publicKey, privateKey } = await generateKeyPair("ES256")
  const token = (claims = {}) =>
    new SignJWT({ sub: "ann", keys: [], ...claims }).setProtectedHeader({ alg: "ES256", kid }).sign(privateKey)
  return { key: { ...(await exportJWK(publicKey)), kid }, token }
}

const serveKeys = async (...keys: Array<object>) => {
  const jwks = { keys, status: 200, fetches: 0, url: "" }
  const server = Http.createServer((_, response) => {
    jwks.fetches++
    response.writeHead(jwks.status).end(JSON.stringify({ keys }))
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => void server.close())
  return Object.assign(jwks, { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` })
}

test("a token with no kid is tried against each key that fits", async () => {
  const [first, second, stranger] = await Promise.all([makeSigner(), makeSigner(), makeSigner()])
  const jwks = await serveKeys(first.key, second.key)
  const url = await start({ jwksUrl: jwks.url })
  for (const signer of [first, second]) await connect(url, bearer(await signer.token()))
  const { error } = await (await connect(url)).call("rpc.hello", { token: await second.token({ exp: 1 }) })
  expect(JSON.stringify(error)).toContain("claim timestamp check failed")
  expect(jwks.fetches).toBe(1)
  await expect(connect(url, bearer(await stranger.token()))).rejects.toThrow("401")
})

test.for([undefined, "new"])("a key that was just added is fetched, with the kid %s", async (kid) => {
  const [old, added] = await Promise.all([makeSigner("old"), makeSigner(kid)])
  const jwks = await serveKeys(old.key)
  const url = await start({ jwksUrl: jwks.url })
  await connect(url, bearer(await old.token()))
  jwks.keys.push(added.key)
  const headers = bearer(await added.token())
  jwks.status = 500
  await expect(connect(url, headers)).rejects.toThrow("503")
  await connect(url, bearer(await old.token()))
  jwks.status = 200
  await Promise.all([1, 2, 3].map(() => connect(url, headers)))
  expect(jwks.fetches).toBe(3)
})

test("as a process, it warns at the start of a JWKS that cannot be read", async () => {
  const jwks = Object.assign(await serveKeys(), { status: 404 })
  const weft = spawnWeft(["serve", "--port", "0", "--jwks-url", jwks.url, "--jwt-clock-tolerance", "60"], {})
  await weft.printed(/Cannot read the JWKS.*Check --jwks-url/)
  expect(weft.running).toBe(true)
})

test("empty elements in Content-Encoding do not count as compression", async () => {
  const url = await start()
  for (const coding of ["", "identity, "]) {
    expect((await post(url, { key: "k", value: 1 }, { "content-encoding": coding })).status).toBe(200)
  }
})
