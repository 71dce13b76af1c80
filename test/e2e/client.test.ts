// Both faces of the typed client against a real server, over WebSocket and over HTTP.
import { getEventListeners } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client, type ClientOptions, PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { Socket } from "weft/socket"
import { NodeProcess } from "../support/process.ts"
import { startRelay } from "../support/relay.ts"
import { brief, Counter, Muted, read, Room, start } from "../support/scriptedServer.ts"
import { startServer } from "../support/server.ts"
import { type NamedTransport, transports } from "../support/transports.ts"

const Numbered = Schema.Struct({ n: Schema.Finite })
const Ticks = Topic.make("ticks", { event: Schema.Finite, history: { size: 3 } })
const calls = {
  Echo: Call.make({ input: Numbered, output: Schema.Finite }),
  Keep: Call.make({ input: Schema.Struct({ value: Schema.Json }) }),
  Refuse: Call.make({ error: Muted }),
  Hang: Call.make({ concurrent: true }),
  Block: Call.make(),
  Count: Call.stream({ input: Numbered, output: Schema.Finite }),
  Quiet: Call.stream({ output: Schema.Finite })
}
const Served = Contract.make("app", { calls, topics: [Ticks, Room] })
const App = Contract.make("app", { calls: { ...calls, Newer: Call.make() }, topics: [Ticks, Room] })

const until = (check: () => unknown) => ({
  is: (expected: unknown) => Effect.promise(() => expect.poll(check, { interval: 5 }).toEqual(expected))
})

const serve = Effect.fnUntraced(function* (transport: NamedTransport, limits: { maxRequestsPerSecond?: number } = {}) {
  const state = { running: 0, order: [] as Array<number>, defects: 0 }
  const hang = Effect.acquireUseRelease(
    Effect.sync(() => state.running++),
    () => Effect.never,
    () => Effect.sync(() => state.running--)
  )
  const authorize = () => (state.defects-- > 0 ? Effect.die("The database is down.") : Effect.succeed(true))
  const route = Route.contract("/", Served, {
    ...limits,
    http: true,
    calls: {
      Echo: ({ n }) =>
        Effect.as(
          Effect.sync(() => state.order.push(n)),
          n
        ),
      Keep: () => Effect.void,
      Refuse: () => Effect.fail(new Muted({ seconds: 3 })),
      Hang: () => hang,
      Block: () => hang,
      Count: ({ n }) => Stream.range(1, n),
      Quiet: () => Stream.fromEffect(hang)
    },
    topics: { ticks: { authorize }, room: "public" }
  })
  const { port } = yield* startServer({ routes: [route] })
  return { state, port, options: { url: `ws://127.0.0.1:${port}/`, transport: transport.make() } }
})

const promiseClient = (options: ClientOptions) =>
  Effect.acquireRelease(
    Effect.sync(() => PromiseClient.make(App, options)),
    (client) => Effect.sync(client.close)
  )

const withHub = Effect.provide(Hub.layerMemory)

describe.for(transports)("over $name", (transport) => {
  it.live("confines a bad call to itself while a stream runs", () =>
    Effect.gen(function* () {
      const client = yield* Client.make(App, (yield* serve(transport)).options)
      const quiet = yield* read(client.calls.Quiet())
      const deep = JSON.parse("[".repeat(100) + "]".repeat(100))
      expect(yield* Effect.flip(client.calls.Refuse())).toEqual(new Muted({ seconds: 3 }))
      expect(yield* Effect.flip(client.calls.Newer())).toMatchObject({ reason: "not found" })
      expect(yield* Effect.flip(client.calls.Keep({ value: "x".repeat(2 ** 20) }))).toMatchObject({
        limit: "maxMessageBytes"
      })
      expect(yield* Effect.flip(client.calls.Keep({ value: deep }))).toMatchObject({
        reason: "invalid request"
      })
      expect(yield* Stream.runCollect(client.calls.Count({ n: 500 }))).toEqual(
        Array.from({ length: 500 }, (_, n) => n + 1)
      )
      expect(quiet.outcome).toBe("pending")
    }).pipe(withHub)
  )

  it.live("keeps a burst in order within the server's limits, beside more open streams than its burst", () =>
    Effect.gen(function* () {
      const { options, state } = yield* serve(transport, { maxRequestsPerSecond: 200 })
      const client = yield* Client.make(App, options)
      yield* Effect.replicateEffect(read(client.calls.Quiet()), 210)
      const numbers = Array.from({ length: 100 }, (_, n) => n)
      yield* Effect.forEach(numbers, (n) => client.calls.Echo({ n }), { concurrency: "unbounded" })
      expect(state.order).toEqual(numbers)
    }).pipe(withHub)
  )

  it.live("resumes after a cut, with a gap for exactly what history has lost", () =>
    Effect.gen(function* () {
      const { options } = yield* serve(transport)
      let online = Promise.resolve(options.url)
      const client = yield* Client.make(App, { ...options, url: () => online })
      const { items } = yield* read(client.subscribe(Ticks, "k"))
      const publishOffline = Effect.fnUntraced(function* (count: number) {
        let restore!: (url: string) => void
        online = new Promise((resolve) => (restore = resolve))
        yield* client.reconnect
        yield* Effect.replicateEffect(Hub.publish(Ticks, "k", 0), count)
        restore(options.url)
      })
      yield* until(() => items.length).is(1)
      yield* publishOffline(2)
      yield* until(() => brief(items)).is(["live 0", "resumed 0", 1, 2])
      yield* publishOffline(5)
      yield* until(() => brief(items).slice(4)).is(["expired 4", "live 4", 5, 6, 7])
      expect(brief((yield* client.history(Ticks, "k", { last: 2 })).events)).toEqual([6, 7])
      expect(brief((yield* client.history(Ticks, "k", { last: 1, before: 7 })).events)).toEqual([6])
    }).pipe(withHub)
  )

  it.live("stays present through a second subscriber's replay and a reconnect, and leaves with its subscription", () =>
    Effect.gen(function* () {
      const { options } = yield* serve(transport)
      const [ada, bo] = [yield* Client.make(App, options), yield* Client.make(App, options)]
      const { items } = yield* read(bo.subscribe(Room, "k"))
      const members = () => items.findLast((item) => item._tag === "Presence")?.members
      const first = yield* read(ada.subscribe(Room, "k", { presence: { name: "Ada" } }))
      yield* ada.track(Room, "k", { name: "Eve" })
      const [, presence] = yield* Stream.runCollect(Stream.take(ada.subscribe(Room, "k", { last: 5 }), 2))
      expect(brief([presence])).toEqual(["here Eve"])
      yield* ada.reconnect
      yield* ada.calls.Echo({ n: 0 })
      yield* until(() => members()?.map(({ id, value }) => [id === ada.connectionId, value.name])).is([[true, "Eve"]])
      first.stop()
      yield* until(members).is([])
    }).pipe(withHub)
  )

  it.live("gives promises and async iterables, and fails them when it closes", () =>
    Effect.gen(function* () {
      const client = yield* promiseClient((yield* serve(transport)).options)
      yield* Hub.publish(Ticks, "k", 0)
      yield* Effect.promise(async () => {
        const { signal } = new AbortController()
        expect(await client.calls.Echo({ n: 1 }, { signal })).toBe(1)
        await expect(client.calls.Refuse(undefined, { signal })).rejects.toBeInstanceOf(Muted)
        await expect(client.calls.Hang(undefined, { signal, timeout: 0 })).rejects.toThrow("timeout must be")
        let sum = 0
        for await (const n of client.calls.Count({ n: 100 }, { signal })) sum += n
        expect([sum, getEventListeners(signal, "abort")]).toEqual([5050, []])
        const ticks = client.subscribe(Ticks, "k", { last: 1 })[Symbol.asyncIterator]()
        expect(brief((await Promise.all([ticks.next(), ticks.next()])).map(({ value }) => value))).toEqual([
          "live 0",
          1
        ])
        const waiting = ticks.next()
        client.close()
        await expect(waiting).rejects.toMatchObject({ _tag: "ClientStopped", reason: "closed" })
      })
    }).pipe(withHub)
  )

  it.live("stops the server's handlers on abort, and when an iterator is left while it waits", () =>
    Effect.gen(function* () {
      const { options, state } = yield* serve(transport)
      const client = yield* promiseClient(options)
      const controller = new AbortController()
      const { signal } = controller
      const left = client.calls.Quiet()[Symbol.asyncIterator]()
      const aborted = Promise.allSettled([
        client.calls.Hang(undefined, { signal }),
        client.calls.Quiet(undefined, { signal })[Symbol.asyncIterator]().next(),
        client.calls.Hang(undefined, { signal: AbortSignal.abort("enough") })
      ])
      const waiting = left.next()
      yield* until(() => state.running).is(3)
      controller.abort("enough")
      yield* Effect.promise(async () => {
        await left.return!()
        expect(await waiting).toMatchObject({ done: true })
        expect(await aborted).toEqual(Array.from({ length: 3 }, () => ({ status: "rejected", reason: "enough" })))
      })
      yield* until(() => state.running).is(0)
    }).pipe(withHub)
  )

  it.live("resumes after a topic's authorize has died once", () =>
    Effect.gen(function* () {
      const { options, state } = yield* serve(transport)
      const client = yield* Client.make(App, options)
      const { items } = yield* read(client.subscribe(Ticks, "k"))
      yield* until(() => items.length).is(1)
      state.defects = 1
      yield* client.reconnect
      yield* Hub.publish(Ticks, "k", 0)
      yield* until(() => brief(items)).is(["live 0", "resumed 0", 1])
    }).pipe(withHub)
  )

  it.live("ends presence with the last subscriber that set it, or on untrack, while another subscriber stays", () =>
    Effect.gen(function* () {
      const client = yield* Client.make(App, (yield* serve(transport)).options)
      const sidebar = yield* read(client.subscribe(Room, "k"))
      const here = until(() => brief(sidebar.items).at(-1))
      const join = (name: string) => read(client.subscribe(Room, "k", { presence: { name } }))
      const [first, second] = [yield* join("Ada"), yield* join("Bo")]
      yield* client.track(Room, "k", { name: "Cy" })
      yield* here.is("here Cy")
      second.stop()
      yield* here.is("here Ada")
      first.stop()
      yield* here.is("here ")
      yield* client.track(Room, "k", { name: "Di" })
      yield* here.is("here Di")
      yield* client.untrack(Room, "k")
      yield* here.is("here ")
      expect(sidebar.outcome).toBe("pending")
    }).pipe(withHub)
  )

  it.live("without waitForCalls, subscribes and tracks behind more blocked calls than the server takes", () =>
    Effect.gen(function* () {
      const { options, state } = yield* serve(transport)
      const client = yield* Client.make(App, { ...options, waitForCalls: false })
      yield* Effect.replicateEffect(start(client.calls.Block()), 300)
      yield* until(() => state.running).is(1)
      const { items } = yield* read(client.subscribe(Room, "k"))
      yield* client.track(Room, "k", { name: "Ada" })
      yield* until(() => brief(items).at(-1)).is("here Ada")
    }).pipe(withHub)
  )
})

const failingCounter = Actors.layer(Counter, {
  state: Schema.Int,
  initial: () => 0,
  on: { Add: () => Effect.die("A bug.") }
}).pipe(Layer.provide(ActorStore.layerMemory))

// The server runs on the TestClock, so the actor's wait never ends.
it.effect("makes calls while an actor backs off", () =>
  Effect.gen(function* () {
    const contract = Contract.make("app", { calls: { Echo: calls.Echo }, actors: [Actor.expose(Counter, ["Add"])] })
    const route = Route.contract("/", contract, {
      calls: { Echo: ({ n }) => Effect.succeed(n) },
      actors: { Counter: "public" }
    })
    const { url } = yield* startServer({ routes: [route] })
    let refused = false
    const dial = Socket.transport()
    const transport: typeof dial = (request, listener) =>
      dial(request, {
        ...listener,
        message(data) {
          refused ||= (data as string).includes("retryAfterMillis")
          listener.message(data)
        }
      })
    const client = yield* Client.make(contract, { url, transport })
    yield* start(Effect.forever(Effect.ignore(client.actor(Counter, "k").Add({ text: "a" }))))
    yield* until(() => refused).is(true)
    const echo = yield* start(client.calls.Echo({ n: 1 }))
    yield* until(() => echo.outcome).is(1)
  }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(failingCounter, Hub.layerMemory)))
)

it.live("lets a process on Node's WebSocket exit after close, over a silent link", () =>
  Effect.gen(function* () {
    const { port } = yield* serve(transports[0])
    const relay = yield* startRelay(port, () => [{ kind: "black hole", direction: "up", afterBytes: 5000 }])
    const script = `import { Call, Contract } from "weft"
        import { PromiseClient } from "weft/client"
        import * as Schema from "effect/Schema"
        const Keep = Call.make({ input: Schema.Struct({ value: Schema.Json }) })
        const client = PromiseClient.make(Contract.make("app", { calls: { Keep } }), { url: "ws://127.0.0.1:${relay.port}/" })
        await client.calls.Keep({ value: 1 })
        await client.calls.Keep({ value: "x".repeat(5000) }, { timeout: 50 }).catch(({ _tag }) => console.log(_tag))
        client.close()`
    const child = new NodeProcess(["--input-type=module", "--eval", script])
    yield* Effect.addFinalizer(() => Effect.promise(() => child.stop()))
    expect([yield* Effect.promise(() => child.exited), child.output]).toEqual([0, "OutcomeUnknown\n"])
  }).pipe(withHub)
)
