import { once } from "node:events"
import * as Net from "node:net"
import { tmpdir } from "node:os"
import { createInterface } from "node:readline"
import { Duplex, PassThrough } from "node:stream"
import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as TestClock from "effect/testing/TestClock"
import { onTestFinished, vi } from "vitest"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client } from "weft/client"
import { FramedClient, Framing } from "weft/framing"
import { Hub } from "weft/hub"
import { FramedServer, Route, UpgradeRefused } from "weft/server"
import { type LogLine, withLogs } from "../../../test/support/logs.ts"

const Kept = Topic.make("kept", { event: Schema.String })
const Strict = Topic.make("strict", { event: Schema.String, slow: "close" })
const Tally = Actor.make("Tally", { Add: Call.make({ output: Schema.Int }) })
const Api = Contract.make("api", {
  calls: {
    Echo: Call.make({ input: Schema.Struct({ text: Schema.String }), output: Schema.String }),
    Hold: Call.make(),
    Flood: Call.stream({ output: Schema.String })
  },
  topics: [Kept, Strict],
  actors: [Actor.expose(Tally, ["Add"])]
})
const TallyLive = Actors.layer(Tally, {
  state: Schema.Int,
  initial: () => 0,
  on: {
    Add: Effect.fnUntraced(function* (_, self) {
      yield* self.set(self.state + 1)
      yield* self.publish(Kept, self.key, "added\né")
      return self.state
    })
  }
})
const services = Layer.provideMerge(TallyLive, [Hub.layerMemory, ActorStore.layerMemory])
const KIB = "x".repeat(1024)

const world = (options: object = {}) => {
  const seen = { echoes: 0, items: 0, holding: Latch.makeUnsafe(), release: Latch.makeUnsafe() }
  const route = Route.contract("/api", Api, {
    ...options,
    calls: {
      Echo: ({ text }) => Effect.sync(() => (seen.echoes++, text)),
      Hold: () => Effect.andThen(seen.holding.open, seen.release.await),
      Flood: () => Stream.fromEffectRepeat(Effect.sync(() => (seen.items++, KIB)))
    },
    topics: { kept: "public", strict: "public" },
    actors: { Tally: "public" }
  })
  return { seen, route }
}

type Needs = Layer.Success<typeof services> | Scope.Scope
const test = (name: string, body: (logs: Array<LogLine>) => Effect.Effect<void, unknown, Needs>) =>
  it.effect(name, () => withLogs((logs) => Effect.provide(Effect.scoped(body(logs)), services)))

const request = (method: string, params?: object) => `${JSON.stringify({ jsonrpc: "2.0", id: 1, method, params })}\n`
const ECHO = request("Echo", { text: "hi" })
const until = (check: () => unknown) => Effect.promise(() => vi.waitUntil(check, { interval: 2, timeout: 30_000 }))

const peer = (stream: Duplex) => {
  onTestFinished(() => void stream.destroy())
  const lines = createInterface({ input: stream })
    .on("error", () => {})
    [Symbol.asyncIterator]()
  stream.on("error", () => {})
  const next = Effect.promise(() =>
    lines.next().then(
      ({ value }) => value && JSON.parse(value),
      () => undefined
    )
  )
  return { stream, next, ask: (line: string | Buffer) => Effect.suspend(() => (stream.write(line), next)) }
}
const dial = (port: number) =>
  Effect.acquireRelease(
    Effect.sync(() => peer(Net.connect(port, "127.0.0.1"))),
    ({ stream }) => Effect.sync(() => stream.destroy())
  )

/** A served pair of pipes, whose client reads nothing until `listen`. */
const piped = Effect.fnUntraced(function* <R>(route: Route.Route<R>) {
  const [up, down] = [new PassThrough(), new PassThrough()]
  const served = yield* Effect.forkChild(FramedServer.serve(Duplex.from({ readable: up, writable: down }), { route }))
  for (const pipe of [up, down]) pipe.on("error", () => {})
  const listen = () => peer(Duplex.from({ readable: down, writable: up }))
  const leave = Effect.andThen(
    Effect.sync(() => up.end()),
    Fiber.join(served)
  )
  return { up, down, served, listen, leave }
})

const framings = {
  "the default lines": undefined,
  netstrings: Framing.text(Framing.netstrings()),
  "length prefixes": Framing.text(Framing.lengthPrefixed({ prefix: "varint" })),
  "bare JSON": Framing.transform(Framing.json(), { decode: JSON.stringify, encode: JSON.parse })
}
for (const [name, framing] of Object.entries(framings)) {
  test(`the typed client calls, subscribes and asks an actor over ${name}`, () =>
    Effect.gen(function* () {
      const { host, port } = yield* FramedServer.make({ port: 0, route: world().route, framing })
      expect(host).toBe("127.0.0.1")
      const client = yield* Client.make(Api, FramedClient.connect({ port, framing }))
      expect(yield* client.calls.Echo({ text: KIB.repeat(200) })).toHaveLength(200 * 1024)
      expect(yield* Stream.runCount(Stream.take(client.calls.Flood(), 100))).toBe(100)
      const events = yield* Stream.toQueue(client.subscribe(Kept, "a"), { capacity: 8 })
      yield* Queue.take(events)
      expect(yield* client.actor(Tally, "a").Add()).toBe(1)
      expect(yield* Queue.take(events)).toMatchObject({ _tag: "Event", value: "added\né" })
    }))
}

// The path of a Unix socket must be short, and a checkout's may not be.
const socketPath = (name: string) => `${tmpdir()}/weft-${process.pid}-${name}.sock`

test("on a Unix socket a client signs in by hello, and stops when its user is removed", () =>
  Effect.gen(function* () {
    const authenticate = ({ token }: { token: string }) =>
      Effect.succeed(token === "good" ? { id: "ada", user: "Ada" } : undefined)
    const path = socketPath("api")
    yield* FramedServer.make({ socketPath: path, route: world({ authenticate }).route })
    const stranger = peer(Net.connect(path))
    expect(yield* stranger.ask(ECHO)).toMatchObject({ error: { code: -32001 } })
    yield* TestClock.adjust("10 seconds")
    expect(yield* stranger.next).toMatchObject({ method: "rpc.close", params: { code: 4408 } })
    const client = yield* Client.make(Api, { ...FramedClient.connect({ socketPath: path }), token: "good" })
    expect(yield* client.calls.Echo({ text: "in" })).toBe("in")
    yield* (yield* Hub.Hub).disconnect("ada")
    yield* until(() => client.status.get()._tag !== "Connected")
    expect(client.status.get()).toMatchObject({ _tag: "Stopped", reason: "removed" })
  }))

test("a bare socket is answered line by line, through bad JSON and after it has half closed", () =>
  Effect.gen(function* () {
    const { port } = yield* FramedServer.make({ port: 0, route: world().route })
    const { ask, next, stream } = yield* dial(port)
    expect(yield* ask("\nGE\r\n")).toMatchObject({ error: { code: -32700 } })
    stream.end(request("Tally.Add", { key: "a" }))
    expect([yield* next, yield* next]).toEqual([{ jsonrpc: "2.0", id: 1, result: 1 }, undefined])
  }))

test("a connection that begins like HTTP is dropped before any line runs, however it is split", (logs) =>
  Effect.gen(function* () {
    const { seen, route } = world()
    const { port } = yield* FramedServer.make({ port: 0, route })
    const posted = fetch(`http://127.0.0.1:${port}/`, { method: "POST", body: `\n${ECHO}` })
    yield* Effect.flip(Effect.tryPromise(() => posted))
    const { up, served } = yield* piped(route)
    yield* until(() => up.readableFlowing !== null || up.listenerCount("readable") > 0)
    for (const piece of ["P", "OS", "T", ` / HTTP/1.1\r\n\r\n${ECHO}`]) {
      up.write(piece)
      yield* until(() => up.readableLength === 0 || up.destroyed)
    }
    yield* Fiber.join(served)
    expect(seen.echoes).toBe(0)
    expect(logs.filter(({ text }) => text.includes("sent HTTP"))).toHaveLength(2)
  }))

for (const [name, bad, code] of [
  ["a line that never ends", "x".repeat(200), 1009],
  ["a message one byte too large", `${"x".repeat(101)}\n`, 1009],
  ["text that is not UTF-8", "\xff\n", 1007]
] as const) {
  test(`${name} closes with ${code}, after the answer to what came before`, () =>
    Effect.gen(function* () {
      const { port } = yield* FramedServer.make({ port: 0, route: world({ maxMessageBytes: 100 }).route })
      const { ask, next } = yield* dial(port)
      expect(yield* ask(Buffer.from(`${ECHO.trim().padEnd(100)}\n${bad}`, "latin1"))).toMatchObject({ result: "hi" })
      expect([yield* next, yield* next]).toMatchObject([{ method: "rpc.close", params: { code } }, undefined])
    }))
}

for (const cap of ["maxConnections", "maxConnectionsPerAddress"]) {
  test(`a client beyond ${cap} is told so`, () =>
    Effect.gen(function* () {
      const { port } = yield* FramedServer.make({ port: 0, route: world().route, [cap]: 1 })
      expect(yield* (yield* dial(port)).ask(ECHO)).toMatchObject({ result: "hi" })
      expect(yield* (yield* dial(port)).ask(ECHO)).toMatchObject({ params: { code: 1013 } })
    }))
}

test("the route's handshake hook guards a framed server too", () =>
  Effect.gen(function* () {
    const { seen, route } = world({ handshake: () => Effect.fail(new UpgradeRefused({ status: 403 })) })
    const { port } = yield* FramedServer.make({ port: 0, route })
    expect(yield* (yield* dial(port)).ask(ECHO)).toMatchObject({ params: { code: 1008, status: 403 } })
    expect(seen.echoes).toBe(0)
    expect(yield* Effect.flip(FramedServer.make({ port, route }))).toMatchObject({ reason: "port taken" })
  }))

/** Connects a client to a framed server whose handshake hook never finishes. */
const stuckInHook = Effect.gen(function* () {
  const [entered, interrupted] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const handshake = () => Effect.onInterrupt(Effect.andThen(entered.open, Effect.never), () => interrupted.open)
  const scope = yield* Scope.fork(yield* Effect.scope)
  const { port } = yield* Scope.provide(FramedServer.make({ port: 0, route: world({ handshake }).route }), scope)
  const { next } = yield* dial(port)
  yield* entered.await
  return { next, interrupted: interrupted.await, shutDown: Scope.close(scope, Exit.void) }
})

test("a hook that outlasts handshakeTimeout is interrupted, and its client dropped", (logs) =>
  Effect.gen(function* () {
    const { next, interrupted } = yield* stuckInHook
    yield* TestClock.adjust("10 seconds")
    yield* interrupted
    expect(yield* next).toBeUndefined()
    expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining("handshakeTimeout is 10000 ms") }])
  }))

test("shutdown interrupts a running hook, and tells its client", () =>
  Effect.gen(function* () {
    const { next, interrupted, shutDown } = yield* stuckInHook
    yield* shutDown
    yield* interrupted
    expect([yield* next, yield* next]).toMatchObject([{ method: "rpc.close", params: { code: 1001 } }, undefined])
  }))

test("a peer that stops reading holds a stream back, and is dropped after writeTimeout", () =>
  Effect.gen(function* () {
    const { seen, route } = world({ sendBufferBytes: 64 * 1024 })
    const { up, served } = yield* piped(route)
    up.write(request("Flood"))
    let before = -1
    yield* until(() => seen.items >= 60 && before === (before = seen.items))
    yield* TestClock.adjust("59 seconds")
    expect(served.pollUnsafe()).toBeUndefined()
    expect(seen.items).toBeLessThan(1000)
    yield* TestClock.adjust("1 second")
    yield* Fiber.join(served)
  }))

for (const topic of [Kept, Strict]) {
  test(`a slow subscriber meets the rule ${topic.slow}`, () =>
    Effect.gen(function* () {
      const hub = yield* Hub.Hub
      const { up, down, listen, leave } = yield* piped(world({ sendBufferBytes: 4096, maxOutboxBytes: 8192 }).route)
      up.write(request("rpc.subscribe", { topic: topic.name, key: "a" }))
      yield* Effect.promise(() => once(down, "readable"))
      for (let count = 0; count < 200; count++) yield* hub.publish(topic, "a", KIB)
      const { next } = listen()
      yield* next
      let [offset, message] = [0, yield* next]
      while (message.method === "rpc.event" && message.params.offset === offset + 1 && ++offset < 200) {
        message = yield* next
      }
      if (topic === Kept) expect(offset).toBe(200)
      else expect(message).toMatchObject({ method: "rpc.close", params: { code: 1013 } })
      yield* leave
    }))
}

for (const finishes of [true, false]) {
  test(`shutdown refuses new calls, and ${finishes ? "waits for" : "at its deadline cuts off"} a running one`, () =>
    Effect.gen(function* () {
      const { seen, route } = world()
      const scope = yield* Scope.make()
      const { port } = yield* Scope.provide(FramedServer.make({ port: 0, route }), scope)
      const { ask, next, stream } = yield* dial(port)
      stream.write('{"jsonrpc":"2.0","id":"held","method":"Hold"}\n')
      yield* seen.holding.await
      const closing = yield* Effect.forkChild(Scope.close(scope, Exit.void), { startImmediately: true })
      expect(yield* ask(ECHO)).toMatchObject({ error: { code: -32006 } })
      yield* finishes ? seen.release.open : TestClock.adjust(9500)
      expect([yield* next, yield* next, yield* next]).toMatchObject([
        { id: "held", ...(finishes ? { result: null } : { error: { code: -32007 } }) },
        { method: "rpc.close", params: { code: 1001 } },
        undefined
      ])
      yield* Fiber.join(closing)
    }))
}

test("the typed client waits for a server that is away, and says why", () =>
  Effect.gen(function* () {
    const path = socketPath("late")
    const scope = yield* Scope.fork(yield* Effect.scope)
    const client = yield* Client.make(Api, FramedClient.connect({ socketPath: path }))
    yield* until(() => client.status.get()._tag === "Waiting")
    expect(client.status.get()).toMatchObject({ cause: { reason: expect.stringContaining("ENOENT") } })
    yield* Scope.provide(FramedServer.make({ socketPath: path, route: world().route }), scope)
    yield* TestClock.adjust(250)
    expect(yield* client.calls.Echo({ text: "back" })).toBe("back")
  }))
