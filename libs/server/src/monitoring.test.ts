import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch, Layer, Schema } from "effect"
import * as TestClock from "effect/testing/TestClock"
import { vi } from "vitest"
import { Actor, Call, Contract, type OutcomeUnknown } from "weft"
import { Actors, ActorStore, StoreError } from "weft/actors"
import { Client } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { type Store, StoreKey } from "#actors"
import { type LogLine, withLogs } from "../../../test/support/logs.ts"
import { connectWs, echoRoute, startServer } from "../../../test/support/server.ts"
import { openStore } from "../../../test/support/stores.ts"
import { transports } from "../../../test/support/transports.ts"

const Till = Actor.make("Till", { Charge: Call.make(), Plan: Call.make() })
const Shop = Contract.make("shop", {
  calls: { Hang: Call.make(), Ping: Call.make(), Buy: Call.make() },
  actors: [Actor.expose(Till, ["Charge"])]
})

const makeShop = () => {
  const [began, release] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const hang = () => Effect.andThen(began.open, release.await)
  const tills = Actors.layer(Till, {
    state: Schema.Null,
    initial: () => null,
    on: { Charge: hang, Plan: (_, self) => self.setAlarm("soon", 100).Plan() }
  })
  const route = Route.contract("/", Shop, {
    http: true,
    authenticate: ({ token }) => Effect.succeed({ id: token!, user: token }),
    callTimeouts: { Hang: 1000 },
    calls: { Hang: hang, Ping: () => Effect.void, Buy: () => Effect.orDie(Actors.tell(Till, "main").Charge()) },
    actors: { Till: "public" }
  })
  return { began, release, tills, route }
}

const inShop = <E>(body: (shop: ReturnType<typeof makeShop>, logs: Array<LogLine>) => Effect.Effect<unknown, E, any>) =>
  withLogs((logs) => {
    const shop = makeShop()
    const test = Effect.ensuring(body(shop, logs), shop.release.open)
    return Effect.provide(
      Effect.scoped(test),
      Layer.provideMerge(shop.tills, [ActorStore.layerMemory, Hub.layerMemory])
    )
  }) as Effect.Effect<unknown, E>

const lineWith = (logs: Array<LogLine>, ref: string | undefined) =>
  Effect.promise(() => vi.waitUntil(() => logs.find(({ annotations }) => annotations.ref === ref), { timeout: 20_000 }))

it.effect.each(transports)("a client on $name that times out gets a ref that the server's log has", ({ make }) =>
  inShop(
    Effect.fnUntraced(function* ({ began, route }, logs) {
      const server = yield* startServer({ routes: [route] })
      const client = yield* Client.make(Shop, { url: server.url, token: "ada", transport: make() })
      const charging = yield* Effect.forkChild(
        Effect.flip(client.actor(Till, "main").Charge(undefined, { timeout: 3000 }))
      )
      yield* began.await
      // Over HTTP, a later request is sent only once the server's welcome to the first has arrived.
      yield* client.calls.Ping()
      const { turn } = yield* Actors.inspect(Till, "main")
      expect(turn?.caller).toEqual({ kind: "client", user: "ada", connection: expect.any(String) })
      yield* TestClock.adjust(3000)
      const error = (yield* Fiber.join(charging)) as OutcomeUnknown
      expect(error).toMatchObject({ reason: "timeout", ref: expect.any(String) })
      expect(error.message).toContain(error.ref)
      expect((yield* lineWith(logs, error.ref)).annotations).toMatchObject({
        method: "Till.Charge",
        actor: "Till",
        key: "main",
        user: "ada",
        request: "running"
      })
    })
  )
)

it.effect("a call that passes the server's timeout gets the ref of that line", () =>
  inShop(
    Effect.fnUntraced(function* ({ began, route }, logs) {
      const server = yield* startServer({ routes: [route] })
      const client = yield* Client.make(Shop, { url: server.url, token: "ada" })
      const hanging = yield* Effect.forkChild(Effect.flip(client.calls.Hang()))
      yield* began.await
      yield* TestClock.adjust(1000)
      const { ref } = (yield* Fiber.join(hanging)) as OutcomeUnknown
      expect((yield* lineWith(logs, ref ?? "none")).text).toContain("Hang passed its timeout")
    })
  )
)

it.effect("logs the refs that are over the rate limit together, and no ref that could forge a line", () =>
  inShop(
    Effect.fnUntraced(function* ({ route }, logs) {
      const { socket, next } = yield* connectWs((yield* startServer({ routes: [route] })).url)
      const refs = Array.from({ length: 12 }, (_, index) => `timeout-${index}`)
      for (const ref of ["one line\nanother line", 5, ...refs]) {
        socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "rpc.cancel", params: { id: 7, ref } }))
        yield* next
      }
      yield* TestClock.adjust(5000)
      const logged = logs.map(({ annotations }) => annotations.ref ?? annotations.refs)
      expect(logged).toEqual([...refs.slice(0, 10), "timeout-10,timeout-11"])
      expect(logs[9].text).toContain("more of these get no line of their own")
      expect(logs[10].level).toBe("Warn")
      socket.terminate()
    })
  )
)

it.effect("does not warn of HTTP clients that leave, however many do", () =>
  inShop(
    Effect.fnUntraced(function* ({ route }, logs) {
      const server = yield* startServer({ routes: [route], operations: "manual" })
      const headers = { authorization: "Bearer ada", "content-type": "application/json" }
      const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "Till.Charge", params: { key: "main" } })
      const until = (line: string) =>
        Effect.promise(() =>
          vi.waitFor(async () => expect(await Effect.runPromise(server.metrics)).toContain(line), { timeout: 20_000 })
        )
      const leaving = new AbortController()
      for (let count = 0; count < 11; count++)
        fetch(`http://127.0.0.1:${server.port}/`, { method: "POST", headers, body, signal: leaving.signal }).catch(
          () => {}
        )
      yield* until('weft_actor_mailbox_messages{actor="Till"} 10\n')
      leaving.abort()
      yield* until('weft_call_errors_total{method="Till.Charge",code="-32800"} 11\n')
      yield* TestClock.adjust(5000)
      expect(logs.filter(({ annotations }) => "refs" in annotations)).toMatchObject([{ level: "Info" }])
    })
  )
)

it.effect("names the user whose call sent a message as the lines about that call do", () =>
  inShop(
    Effect.fnUntraced(function* ({ began, route }, logs) {
      const server = yield* startServer({ routes: [route] })
      const client = yield* Client.make(Shop, { url: server.url, token: "shop\\ada" })
      yield* client.calls.Buy()
      yield* began.await
      expect((yield* Actors.inspect(Till, "main")).turn?.caller).toMatchObject({ kind: "server", user: "shop\\ada" })
      yield* TestClock.adjust(5000)
      expect(logs).toMatchObject([{ annotations: { turn: "Charge", user: "shop\\u{5c}ada" } }])
    })
  )
)

it.effect("counts an alarm as late while its actor is stuck", () =>
  inShop(
    Effect.fnUntraced(function* () {
      const server = yield* startServer({ routes: [], operations: "manual" })
      yield* Actors.ask(Till, "main").Plan()
      yield* Actors.tell(Till, "main").Charge()
      expect(yield* server.metrics).toContain('weft_actor_alarms_late{actor="Till"} 0\n')
      yield* TestClock.adjust(5000)
      const text = yield* server.metrics
      for (const line of [
        'alarms_late{actor="Till"} 1',
        'slow_turns_total{actor="Till"} 1',
        'oldest_turn_seconds{actor="Till"} 5'
      ])
        expect(text).toContain(`weft_actor_${line}\n`)
    })
  )
)

it.effect("logs the start of a shutdown before its hook, and then its end", () =>
  withLogs(
    (logs) =>
      Effect.gen(function* () {
        const server = yield* startServer({ routes: [echoRoute("/")], onShutdown: Effect.log("The hook.") })
        yield* connectWs(server.url)
        yield* server.stop
        expect(logs).toMatchObject([
          { level: "Info", text: "The server is shutting down.", annotations: { connections: 1 } },
          { text: "The hook." },
          { level: "Info", text: "The server has shut down.", annotations: { millis: 0 } }
        ])
      }),
    { shutdown: true }
  )
)

it.effect("is ready only while the store answers, if asked, and reads it at most once a second", () =>
  Effect.gen(function* () {
    const store = yield* openStore(ActorStore.layerMemory)
    let load: ReturnType<Store["load"]> = Effect.undefined
    let reads = 0
    const faulty = Object.create(store, { load: { value: () => (reads++, load) } })
    const services = Layer.merge(Layer.succeed(ActorStore.ActorStore, { [StoreKey]: faulty }), Hub.layerMemory)
    const actors = yield* Layer.build(Layer.provide(makeShop().tills, services))
    const server = yield* Effect.provide(startServer({ routes: [], operations: true, readyNeedsStore: true }), actors)
    const indifferent = yield* Effect.provide(startServer({ routes: [] }), actors)
    expect([yield* server.ready, yield* server.ready, reads]).toEqual([true, true, 1])

    load = Effect.fail(new StoreError({ reason: "unavailable", message: "Away." }))
    yield* TestClock.adjust(1000)
    const response = yield* Effect.promise(() => fetch(`http://127.0.0.1:${server.port}/readyz`))
    expect([response.status, yield* Effect.promise(() => response.text())]).toEqual([
      503,
      "The actors' store does not answer.\n"
    ])
    expect(yield* indifferent.ready).toBe(true)

    load = Effect.never
    yield* TestClock.adjust(1000)
    const asking = yield* Effect.forkChild(server.ready, { startImmediately: true })
    yield* TestClock.adjust(2000)
    expect(yield* Fiber.join(asking)).toBe(false)

    load = Effect.undefined
    yield* TestClock.adjust(1000)
    expect(yield* server.ready).toBe(true)
  })
)

it.effect("refuses readyNeedsStore on a server with no actors or jobs", () =>
  Effect.map(Effect.exit(startServer({ routes: [], readyNeedsStore: true })), (exit) =>
    expect(String(exit)).toContain("readyNeedsStore has no store")
  )
)
