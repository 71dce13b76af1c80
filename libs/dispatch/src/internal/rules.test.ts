import { expect, it } from "@effect/vitest"
import { Cause, Effect, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { counts } from "#hub"
import { type LogLine, withLogs } from "../../../../test/support/logs.ts"
import { connect, request } from "../../../../test/support/memoryLink.ts"

const Bell = Actor.make("Bell", { Ring: Call.make() })
const Room = Topic.make("room", {
  event: Schema.String,
  presence: Schema.Struct({ name: Schema.optional(Schema.String) })
})
const Api = Contract.make("api", {
  calls: { Ping: Call.make() },
  topics: [Room],
  actors: [Actor.expose(Bell, ["Ring"])]
})

/** Rules that return the result of `odd` for the key or name "odd", and allow any other. */
const open = (odd: () => unknown = () => true, options = {}) => {
  const authorize = (key: string) => (key === "odd" ? (odd() as boolean) : true)
  return connect(Api, {
    ...options,
    calls: { Ping: () => Effect.void },
    topics: { room: { authorize, presence: (value) => (value.name === "odd" ? (odd() as typeof value) : value) } },
    actors: { Bell: { authorize } }
  })
}
const ask = (method: string, key: string, value?: object) =>
  request(method, `rpc.${method}`, { topic: "room", key, value })
const ring = request("ring", "Bell.Ring", { key: "odd" })
const test = (name: string, body: (logs: Array<LogLine>) => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () =>
    withLogs(
      (logs) =>
        Effect.gen(() => body(logs)).pipe(
          Effect.provide(Actors.layer(Bell, { state: Schema.Int, initial: () => 0, on: { Ring: () => Effect.void } })),
          Effect.provide([Hub.layerMemory, ActorStore.layerMemory])
        ) as Effect.Effect<void>
    )
  )

for (const [rule, message, code] of [
  ["a topic's authorize", ask("subscribe", "odd"), -32006],
  ["a presence rule", ask("track", "a", { name: "odd" }), -32006],
  ["an actor's authorize", ring, -32603]
] as const) {
  test(`${rule} that never ends is interrupted at ruleTimeout`, function* (logs) {
    let interrupted = false
    const peer = yield* open(() => Effect.onInterrupt(Effect.never, () => Effect.sync(() => (interrupted = true))))
    yield* peer.send(ask("subscribe", "a"), message)
    yield* TestClock.adjust(29_999)
    expect(yield* peer.read).toEqual([])
    yield* TestClock.adjust(1)
    expect(yield* peer.send(request("ping", "Ping"))).toMatchObject([{ error: { code } }, { id: "ping", result: null }])
    expect(interrupted).toBe(true)
    expect(logs.map(({ text, cause }) => text + cause).join()).toContain("ruleTimeout")
    expect(counts(yield* Hub.Hub)).toMatchObject({ attachments: 1, members: 0 })
  })

  test(`${rule} that is async and rejects is a defect`, function* (logs) {
    const peer = yield* open(() => Promise.reject(new Error("no database")))
    expect(yield* peer.send(ask("subscribe", "a"), message)).toMatchObject([{}, { error: { code: -32603 } }])
    expect(logs[0].cause).toContain("no database")
    expect(counts(yield* Hub.Hub).members).toBe(0)
  })
}

test("ruleTimeout can be turned off", function* () {
  const peer = yield* open(() => Effect.delay(Effect.succeed(true), "1 minute"), { ruleTimeout: Infinity })
  yield* peer.send(ask("subscribe", "odd"))
  yield* TestClock.adjust("1 minute")
  expect(yield* peer.read).toMatchObject([{ result: { offset: 0 } }])
})

test("a route whose topics are on another hub than its actors' events warns at the start", function* (logs) {
  yield* open()
  expect(logs).toEqual([])
  yield* Effect.provide(open(), Hub.layerMemoryWith({}))
  expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining("Bell publishes to another hub") }])
})

test("a route does not start if the running actor lacks a message that it exposes", function* () {
  const Other = Contract.make("other", { actors: [Actor.expose(Actor.make("Bell", { Toll: Call.make() }), ["Toll"])] })
  const cause = yield* Effect.flip(Effect.sandbox(connect(Other, { actors: { Bell: "public" } })))
  expect(Cause.pretty(cause)).toContain("has no message Toll")
})

test("two topics with one name and different settings are warned of once", function* (logs) {
  yield* (yield* open()).send(ask("subscribe", "a"))
  yield* Hub.publish(Topic.make("room", { event: Schema.String }), "a", "same settings")
  expect(logs).toEqual([])
  const Twin = Topic.make("room", { event: Schema.String, history: { size: 1 } })
  for (const line of ["one", "two"]) yield* Hub.publish(Twin, "a", line)
  expect(logs).toMatchObject([{ level: "Warn", text: expect.stringContaining('Two topics are named "room"') }])
})

test("a hub that is used after its scope has closed warns once, naming the remedy", function* (logs) {
  const closed = yield* Effect.provide(Hub.Hub, Hub.layerMemoryWith({}))
  const Topics = Contract.make("topics", { topics: [Room] })
  const peer = yield* Effect.provideService(connect(Topics, { topics: { room: "public" } }), Hub.Hub, closed)
  const warnings = () => logs.filter(({ text }) => text.includes("used after its layer had closed"))
  yield* peer.send(ask("subscribe", "a"))
  expect(warnings()).toHaveLength(1)
  yield* closed.publish(Room, "a", "unheard")
  expect(warnings()).toHaveLength(1)
  yield* (yield* Effect.provide(Hub.Hub, Hub.layerMemoryWith({}))).publish(Room, "a", "unheard")
  expect(warnings()).toHaveLength(2)
})
