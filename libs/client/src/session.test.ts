import { expect, it } from "@effect/vitest"
import { Clock, Effect, Exit, Scope } from "effect"
import fc from "fast-check"
import { brief, idle, Lines, pass, read, Room, scriptedClient, start } from "../../../test/support/scriptedServer.ts"

const a = { text: "a" }
const counting = () => {
  let count = 0
  return () => `t${++count}`
}

it.effect("fetches a new token for each attempt, also after 4401", () =>
  Effect.gen(function* () {
    const { peer, next } = yield* scriptedClient({ token: Effect.sync(counting()) })
    const hello = peer.open()
    peer.welcome({}, hello).close(4401)
    expect([hello.params.token, (yield* next).open().params.token]).toEqual(["t1", "t2"])
  })
)

it.effect("renews its token on the same connection, and tries again if that fails", () =>
  Effect.gen(function* () {
    const { client, peer, peers } = yield* scriptedClient({ token: counting() })
    peer.welcome({ expiresInMillis: 40_000 })
    yield* pass(29_999)
    expect(peer.take()).toEqual([])
    yield* pass(1)
    peer.refuse(peer.take()[0], -32006)
    yield* pass(7500)
    const [hello] = peer.take()
    expect(hello).toMatchObject({ method: "rpc.hello", params: { token: "t3" } })
    peer.welcome({}, hello)
    yield* pass(3_600_000)
    expect([peer.take(), peers.length, client.status.get()]).toEqual([[], 1, { _tag: "Connected" }])
  })
)

it.effect("tries again when the token cannot be fetched or checked", () =>
  Effect.gen(function* () {
    let fetches = 0
    const { client, next } = yield* scriptedClient({
      token: () => (fetches++ ? "t" : Promise.reject(new Error("down")))
    })
    const peer = yield* next
    peer.refuse(peer.open(), -32006)
    ;(yield* next).welcome()
    expect([fetches, client.status.get()._tag]).toEqual([3, "Connected"])
  })
)

it.effect.each([
  { name: "a refused hello", reason: "refused" },
  { name: "HTTP 401", reason: "refused", code: 1006, status: 401 },
  { name: "close 4403", reason: "removed", code: 4403 }
])("stops after $name and says why, until it is told to reconnect", ({ reason, code, status }) =>
  Effect.gen(function* () {
    const { client, peer, peers } = yield* scriptedClient()
    const waiting = [yield* start(client.calls.Say(a)), yield* read(client.subscribe(Lines, "k"))]
    if (code === undefined) peer.refuse(peer.open(), -32001)
    else peer.close(code, status)
    waiting.push(yield* start(client.calls.Say(a)), yield* read(client.subscribe(Lines, "k")))
    yield* pass(60_000)
    expect(waiting.map(({ outcome }) => outcome)).toEqual(Array(4).fill(`ClientStopped ${reason}`))
    expect([peers.length, client.status.get()]).toMatchObject([1, { _tag: "Stopped", reason }])
    yield* client.reconnect
    expect(peers[1].welcome().take()).toEqual([])
    expect(client.status.get()._tag).toBe("Connected")
  })
)

it.effect("shows each status, and the connection's id while it has one", () =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient()
    const { items } = yield* read(client.statuses)
    peer.welcome()
    yield* idle
    expect(client.connectionId).toBe("c")
    peer.close()
    yield* next
    expect(client.connectionId).toBeUndefined()
    expect(items.map(({ _tag }) => _tag)).toEqual(["Connecting", "Connected", "Waiting", "Connecting"])
  })
)

it.effect("probes a silent server, and then replaces the connection", () =>
  Effect.gen(function* () {
    const { peer, peers, next } = yield* scriptedClient()
    peer.welcome({ beatMillis: 20_000 })
    yield* pass(30_000)
    expect([peer.take().length, peer.closed]).toEqual([1, false])
    yield* pass(10_000)
    yield* next
    expect([peers.length, peer.closed]).toEqual([2, true])
  })
)

it.effect("settles everything when it closes, and leaves no timer", () =>
  Effect.gen(function* () {
    const clock = yield* Clock.Clock
    let sleepers = 0
    const sleep: typeof clock.sleep = (time) =>
      Effect.acquireUseRelease(
        Effect.sync(() => sleepers++),
        () => clock.sleep(time),
        () => Effect.sync(() => sleepers--)
      )
    const scope = yield* Scope.make()
    const { client, peer } = yield* scriptedClient({ token: counting() }).pipe(
      Scope.provide(scope),
      Effect.provideService(Clock.Clock, Object.create(clock, { sleep: { value: sleep } }))
    )
    peer.welcome({ beatMillis: 20_000, expiresInMillis: 60_000 })
    const all = [
      yield* read(client.subscribe(Room, "k")),
      yield* start(client.calls.Say(a)),
      yield* start(client.calls.Say(a)),
      yield* start(client.track(Room, "k", { name: "Ada" }))
    ]
    for (const request of peer.take().slice(0, 2)) peer.refuse(request, -32006)
    expect(sleepers).toBe(1)
    yield* Scope.close(scope, Exit.void)
    yield* client.reconnect
    yield* idle
    const closed = "ClientStopped closed"
    expect(all.map(({ outcome }) => outcome)).toEqual([closed, closed, "OutcomeUnknown disconnected", closed])
    expect([sleepers, peer.closed, client.status.get()._tag]).toEqual([0, true, "Stopped"])
  })
)

it.effect("carries on through nonsense, and through an error that names no request", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const [lines, call] = [yield* read(client.subscribe(Lines, "k")), yield* start(client.calls.Say(a))]
    const odd = yield* start(client.calls.Say(a))
    const [subscribe, say, other] = peer.welcome().take()
    peer.reply(subscribe, { epoch: "e", offset: 0, resumed: false })
    const unprintable = { toString: 1 }
    const messages = [
      { id: null, error: { code: -32601, message: "No." } },
      { id: say.id },
      { id: other.id, error: { code: -32003, message: unprintable } },
      { method: "rpc.event", params: { topic: unprintable, key: unprintable } },
      { method: "rpc.event", params: { topic: "lines", key: "k", offset: "1" } },
      { method: "rpc.gap", params: { topic: "lines", key: "k", epoch: "e", offset: 0.5, reason: "slow" } },
      { method: "rpc.later", params: { topic: "lines", key: "k" } },
      ...fc.sample(fc.jsonValue(), { seed: 1, numRuns: 200 })
    ]
    for (const data of ["{", "", new ArrayBuffer(1), ...messages.map((json) => JSON.stringify(json))])
      peer.listener.message(data)
    peer.events(1)
    peer.reply(say, "ok")
    yield* idle
    expect([brief(lines.items), call.outcome, odd.outcome]).toEqual([["live 0", 1], "ok", "RequestRefused forbidden"])
  })
)

it.effect("fetches a token again when a renewal's fetch hangs", () =>
  Effect.gen(function* () {
    let fetches = 0
    const { peer } = yield* scriptedClient({ token: () => (++fetches === 2 ? new Promise(() => {}) : `t${fetches}`) })
    peer.welcome({ expiresInMillis: 40_000 })
    yield* pass(30_000)
    yield* pass(7500)
    expect(peer.take()).toMatchObject([{ method: "rpc.hello", params: { token: "t3" } }])
  })
)

it.effect("renews its token soon after a sleep, during which its timers stood still", () =>
  Effect.gen(function* () {
    const clock = yield* Clock.Clock
    let slept = 0
    const sleepy: Clock.Clock = Object.assign(Object.create(clock), {
      currentTimeMillisUnsafe: () => clock.currentTimeMillisUnsafe() + slept
    })
    const { peer } = yield* Effect.provideService(scriptedClient({ token: counting() }), Clock.Clock, sleepy)
    peer.welcome({ expiresInMillis: 400_000 })
    slept = 300_000
    yield* pass(5000)
    expect(peer.take()).toMatchObject([{ method: "rpc.hello", params: { token: "t2" } }])
  })
)
