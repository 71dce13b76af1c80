import { expect, it } from "@effect/vitest"
import { Clock, DateTime, Effect, Fiber, Logger, Schema, Scope, Exit } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { type ContractLimits, SignInRefused } from "#dispatch"
import { counts } from "#hub"
import { withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Lines = Topic.make("lines", { event: Schema.String })
const Api = Contract.make("api", {
  calls: { Who: Call.make({ output: Schema.String }), Hang: Call.make(), Leave: Call.make() },
  topics: [Lines]
})

// A token has the form id:role:expiresAt:delay.
const authenticate = Effect.fnUntraced(function* ({ token }: { token: string }) {
  const [id, role, expiresAt, delay] = token.split(":")
  if (delay) yield* Effect.sleep(Number(delay))
  if (id === "bad") return yield* new SignInRefused({ reason: "No such session." })
  if (id === "down") return yield* Effect.fail(new Error(`GET /check?t=${encodeURIComponent(token)} for ${token}`))
  if (id === "dies") return yield* Effect.die(JSON.stringify({ token }))
  if (id === "stops") return yield* Effect.interrupt
  return id === "unknown" ? undefined : { id, user: { role }, expiresAt: expiresAt ? Number(expiresAt) : undefined }
})
const open = (limits: ContractLimits = {}) =>
  connect(Api, {
    ...limits,
    authenticate,
    calls: {
      Who: (_, { user, userId }) => Effect.succeed(`${userId} ${user.role}`),
      Hang: () => Effect.never,
      Leave: (_, { userId }) => Effect.orDie(Hub.disconnect(userId))
    },
    topics: { lines: { authorize: (_, { user }) => user.role === "member" } }
  })
const Bare = Contract.make("bare", { calls: {} })
const hello = (token?: unknown, id = "hello") => request(id, "rpc.hello", { token })
const who = request("who", "Who")
const subscribe = (more = {}) => request("subscribe", "rpc.subscribe", { topic: "lines", key: "a", ...more })
const codes = (replies: Array<any>) => replies.map(({ id, error }) => `${id} ${error?.code ?? "ok"}`)
const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () => Effect.provide(Effect.gen(body), [Hub.layerMemory, Logger.layer([])]) as Effect.Effect<void>)

it.effect("a route without authenticate or a hub welcomes anyone, and tells its limits when asked", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Bare, { maxRequestsPerSecond: Infinity })
    const [plain, asked] = yield* peer.send(hello("any"), request(2, "rpc.hello", { limits: true }))
    expect(plain.result).toEqual({ connection: "c1", beatMillis: 20_000, expiresInMillis: null })
    expect(asked.result.limits).toMatchObject({ maxPendingCalls: 256, maxRequestsPerSecond: null })
  })
)

test("requests before sign-in are refused, and those behind the first hello wait for it", function* () {
  const peer = yield* open()
  const early = yield* peer.send(who, request(1, "Nope"), subscribe(), hello(), hello(5), [hello("ann")])
  expect(codes(early.flat())).toEqual([
    "who -32001",
    "1 -32001",
    "subscribe -32001",
    "hello -32001",
    "hello -32602",
    "hello -32600"
  ])
  expect(yield* peer.send(hello("ann:member:5000:100"), who, request(1, "Nope"))).toEqual([])
  yield* TestClock.adjust(100)
  expect(yield* peer.read).toMatchObject([
    { result: { expiresInMillis: 4900 } },
    { result: "ann member" },
    { error: { code: -32601 } }
  ])
})

for (const [token, code] of Object.entries({
  bad: -32001,
  unknown: -32001,
  "ann:member:-1": -32001,
  down: -32006,
  dies: -32006,
  stops: -32006,
  "ann:member:soon": -32006
})) {
  test(`the token ${token} gets ${code}, and another may follow`, function* () {
    const peer = yield* open()
    expect(codes(yield* peer.send(hello(token), who))).toEqual([`hello ${code}`, "who -32001"])
    expect(codes(yield* peer.send(hello("ann"), who))).toEqual(["hello ok", "who ok"])
  })
}

test("an outage is logged without the token, and what the log left out is counted at shutdown", function* () {
  yield* withLogs((logs) =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const peer = yield* Scope.provide(open({ maxFailedSignIns: Infinity }), scope)
      for (let round = 0; round < 6; round++) yield* peer.send(hello('down:s3/"cret'), hello('dies:s3/"cret', "2"))
      expect(logs[0].cause).toContain("GET /check?t=<token> for <token>")
      expect(JSON.stringify(logs)).not.toContain("cret")
      yield* Scope.close(scope, Exit.void)
      expect(logs.at(-1)!.text).toContain("Left out of the log: 2 more")
    })
  )
})

test("after ten failed tokens one is checked a second, and tokens that succeed do not count", function* () {
  const peer = yield* open()
  const hellos = (length: number, token: string) => Array.from({ length }, (_, id) => hello(token, `${id}`))
  const errors = (replies: Array<any>) => replies.map(({ error }) => error?.code)
  expect(errors(yield* peer.send(...hellos(20, "ann")))).toEqual(Array(20).fill(undefined))
  const failed = yield* peer.send(...hellos(8, "bad"), hello("bob", "other"), hello("down", "outage"), hello("ann"))
  expect(errors(failed)).toEqual([...Array(9).fill(-32001), -32006, -32005])
  expect(failed[10].error.data).toEqual({ limit: "maxFailedSignIns", max: 10, retryAfterMillis: 1000 })
  yield* TestClock.adjust(999)
  expect(codes(yield* peer.send(hello("ann"), who))).toEqual(["hello -32005", "who ok"])
  yield* TestClock.adjust(1)
  expect(errors(yield* peer.send(hello("ann", "good"), ...hellos(2, "bad")))).toEqual([undefined, -32001, -32005])
})

test("a connection that has not signed in closes with 4408 after ten seconds", function* () {
  const [late, timely] = [yield* open(), yield* open()]
  yield* late.send(hello("ann:member::60000"))
  yield* timely.send(hello("ann"))
  yield* TestClock.adjust(9999)
  expect(late.closeCodes).toEqual([])
  yield* TestClock.adjust(1)
  expect([late.closeCodes, timely.closeCodes]).toEqual([[4408], []])
})

test("a renewal passes a slow call and a full queue, and 4401 comes when the latest token expires", function* () {
  const peer = yield* open({ maxPendingCalls: 2 })
  yield* peer.send(hello("ann:member:1000"), request(1, "Hang"), who)
  expect(yield* peer.send(hello("ann:member:3000"))).toMatchObject([{ result: { expiresInMillis: 3000 } }])
  expect(codes(yield* peer.send(hello("bob:member:9000"), hello("bad", "2")))).toEqual(["hello -32001", "2 -32001"])
  yield* TestClock.adjust(2999)
  expect(peer.closeCodes).toEqual([])
  yield* TestClock.adjust(1)
  expect(peer.closeCodes).toEqual([4401])
  expect(codes(yield* peer.send(request(2, "Who")))).toEqual(["who -32006"])
})

test("a slow renewal holds nothing up, and does not replace a newer token", function* () {
  const peer = yield* open()
  const replies = yield* peer.send(hello("ann:first"), hello("ann:old::100", "slow"), hello("ann:new", "quick"), who)
  expect(codes(replies)).toEqual(["hello ok", "quick ok", "who ok"])
  yield* TestClock.adjust(100)
  expect(yield* peer.send(who)).toMatchObject([{ id: "slow" }, { result: "ann new" }])
})

for (const expiresAt of [new Date(500), DateTime.makeUnsafe(500)]) {
  test(`expiresAt may be a ${expiresAt instanceof Date ? "Date" : "DateTime"}`, function* () {
    const peer = yield* connect(Bare, { authenticate: () => Effect.succeed({ id: "ann", user: 1, expiresAt }) })
    expect(yield* peer.send(hello("t"))).toMatchObject([{ result: { expiresInMillis: 500 } }])
  })
}

test("a resumed subscribe is checked against the renewed user", function* () {
  const peer = yield* open()
  const [, { result: after }] = yield* peer.send(hello("ann:member"), subscribe())
  expect(codes(yield* peer.send(hello("ann:guest"), subscribe({ after })))).toEqual(["hello ok", "subscribe -32003"])
})

test("revoking and disconnecting reach one user's connections, and leave nothing behind", function* () {
  const peers = [yield* open(), yield* open(), yield* open()]
  const [ann, twin, bob] = peers
  for (const peer of peers) yield* peer.send(hello(peer === bob ? "bob:member" : "ann:member"), subscribe())
  yield* Hub.revoke(Lines, "a", { userId: "bob", reason: "kicked" })
  yield* Hub.publish(Lines, "a", "one")
  expect(yield* bob.read).toMatchObject([{ method: "rpc.revoked", params: { reason: "kicked" } }])
  expect(yield* ann.send(request(1, "Leave"))).toMatchObject([{ method: "rpc.event" }])
  expect([ann.closeCodes, twin.closeCodes, bob.closeCodes]).toEqual([[4403], [4403], []])
  yield* Fiber.interrupt(bob.fiber)
  expect(counts(yield* Hub.Hub)).toMatchObject({ users: 0, attachments: 0, subscribers: 0 })
})

test("a beat comes after twenty quiet seconds, only after a hello, and not while events flow", function* () {
  const silent = yield* connect(Bare, {})
  const peer = yield* open()
  yield* peer.send(hello("ann:member"))
  for (let round = 0; round < 2; round++) {
    yield* TestClock.adjust(19_999)
    expect(yield* peer.read).toEqual([])
    yield* TestClock.adjust(1)
    expect(yield* peer.read).toEqual([{ jsonrpc: "2.0", method: "rpc.beat" }])
  }
  yield* peer.send(subscribe())
  for (let round = 0; round < 4; round++) {
    yield* Hub.publish(Lines, "a", "line")
    yield* TestClock.adjust(19_999)
    expect(yield* peer.read).toMatchObject([{ method: "rpc.event" }])
  }
  yield* TestClock.adjust(5001)
  expect(yield* peer.read).toMatchObject([{ method: "rpc.beat" }])
  expect(yield* silent.read).toEqual([])
})

test("a quiet spell does not save up more than maxFailedSignIns attempts", function* () {
  const peer = yield* open({ maxFailedSignIns: 2 })
  yield* TestClock.adjust(1000)
  yield* peer.send(hello("ann"), hello("bad", "early"))
  yield* TestClock.adjust("10 seconds")
  const replies = yield* peer.send(hello("bad", "1"), hello("bad", "2"), hello("bad", "3"))
  expect(codes(replies)).toEqual(["1 -32001", "2 -32001", "3 -32005"])
})

test("only one renewal at a time passes a full queue", function* () {
  const peer = yield* open({ maxPendingCalls: 1 })
  yield* peer.send(hello("ann"), request(1, "Hang"))
  const replies = yield* peer.send(hello("ann:::100", "slow"), hello("ann", "next"))
  expect(replies).toMatchObject([{ id: "next", error: { data: { limit: "maxPendingCalls" } } }])
  yield* TestClock.adjust(100)
  expect(codes(yield* peer.send(hello("ann", "later")))).toEqual(["slow ok", "later ok"])
})

test("a second hello waits for the first, which decides the user", function* () {
  const peer = yield* open()
  expect(yield* peer.send(hello("ann:member::100", "first"), hello("bob", "second"), who)).toEqual([])
  yield* TestClock.adjust(100)
  expect(codes(yield* peer.read)).toEqual(["first ok", "second -32001", "who ok"])
})

test("history is checked against the renewed user, even on a key that is subscribed", function* () {
  const peer = yield* open()
  const history = request("history", "rpc.history", { topic: "lines", key: "a", last: 1 })
  expect(codes(yield* peer.send(hello("ann:member"), subscribe(), history))).toContain("history ok")
  expect(codes(yield* peer.send(hello("ann:guest"), history))).toEqual(["hello ok", "history -32003"])
})

for (const [direction, stepMillis, closesAfter] of [
  ["forward", 3_600_000, 30_000],
  ["back", -3_600_000, 600_000]
] as const) {
  test(`a token does not outlive its time when the date steps ${direction}`, function* () {
    const clock = yield* Clock.Clock
    let step = 0
    const stepping = Object.create(clock, {
      currentTimeMillisUnsafe: { value: () => clock.currentTimeMillisUnsafe() + step }
    })
    const peer = yield* Effect.provideService(open(), Clock.Clock, stepping)
    yield* peer.send(hello("ann:member:600000"))
    step = stepMillis
    const [{ result }] = yield* peer.send(hello())
    expect(result.expiresInMillis).toBe(stepMillis > 0 ? 0 : 600_000)
    yield* TestClock.adjust(closesAfter - 1)
    expect(peer.closeCodes).toEqual([])
    yield* TestClock.adjust(1)
    expect(peer.closeCodes).toEqual([4401])
  })
}

test("a renewal whose check never ends is an outage at signInTimeout, and the old token stays", function* () {
  const peer = yield* open()
  yield* peer.send(hello("ann:member"), hello("ann:admin::Infinity", "renewal"))
  yield* TestClock.adjust(10_000)
  expect(yield* peer.send(who)).toMatchObject([{ id: "renewal", error: { code: -32006 } }, { result: "ann member" }])
})

test("a check is run again after each disconnect that overtakes it", function* () {
  let banned = false
  const peer = yield* connect(Bare, {
    authenticate: () => Effect.delay(Effect.succeed(banned ? undefined : { id: "ann", user: {} }), 100)
  })
  yield* peer.send(hello("ann"))
  yield* Hub.disconnect("ann")
  yield* TestClock.adjust(150)
  banned = true
  yield* Hub.disconnect("ann")
  yield* TestClock.adjust(150)
  expect(codes(yield* peer.read)).toEqual(["hello -32001"])
})

it.effect("an async authenticate that rejects is an outage, and the log has the cause", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const peer = yield* connect(Bare, { authenticate: () => Promise.reject(new Error("no database")) as never })
      expect(codes(yield* peer.send(hello("s3cret")))).toEqual(["hello -32006"])
      expect(logs[0].cause).toContain("no database")
    })
  )
)

it.effect("an expiresAt in seconds is refused with a warning", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      yield* TestClock.setTime(1_800_000_000_000)
      const peer = yield* Effect.provide(open(), Hub.layerMemory)
      expect(codes(yield* peer.send(hello("ann:member:1799999999000")))).toEqual(["hello -32001"])
      expect(logs).toEqual([])
      expect(codes(yield* peer.send(hello("ann:member:1800000060")))).toEqual(["hello -32001"])
      expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining("seconds") }])
    })
  )
)
