import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Bell = Actor.make("Bell", { Ring: Call.make() })
const Api = Contract.make("api", {
  calls: { Slow: Call.make(), Quick: Call.make() },
  topics: [Topic.make("room", { event: Schema.String, presence: Schema.String })],
  actors: [Actor.expose(Bell, ["Ring"])]
})
const open = (options: { waitForCalls?: boolean } = {}) =>
  connect(Api, {
    ...options,
    authenticate: ({ token }) => Effect.delay(Effect.succeed({ id: token, user: token }), 100),
    calls: { Slow: () => Effect.sleep(2000), Quick: () => Effect.void },
    topics: { room: { authorize: (key) => key !== "slow" || Effect.delay(Effect.succeed(true), 500) } },
    actors: { Bell: "public" }
  })
const hello = (params = {}) => request("hello", "rpc.hello", { token: "ann", ...params })
const call = (name: string) => request(name, name)
const ask = (method: string, key = "a") => request(method, `rpc.${method}`, { topic: "room", key, value: "here" })
const ring = request("ring", "Bell.Ring", { key: "a" })
const answered = (peer: { read: Effect.Effect<Array<any>> }, millis: number) =>
  Effect.map(Effect.andThen(TestClock.adjust(millis), peer.read), (messages) =>
    messages.filter(({ id }) => id !== undefined).map(({ id, error }) => (error ? `${id} ${error.code}` : id))
  )
const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(
    name,
    () =>
      Effect.gen(body).pipe(
        Effect.provide(Actors.layer(Bell, { state: Schema.Int, initial: () => 0, on: { Ring: () => Effect.void } })),
        Effect.provide([Hub.layerMemory, ActorStore.layerMemory])
      ) as Effect.Effect<void>
  )

test("by default, topic requests and actor messages wait behind a call", function* () {
  const peer = yield* open()
  yield* peer.send(hello(), call("Slow"), ask("subscribe"), ring)
  expect(yield* answered(peer, 2099)).toEqual(["hello"])
  expect(yield* answered(peer, 1)).toEqual(["Slow", "subscribe", "ring"])
})

for (const [where, options, params] of [
  ["the route", { waitForCalls: false }, {}],
  ["the hello", {}, { waitForCalls: false }]
] as const) {
  test(`with waitForCalls off in ${where}, they wait for sign-in and each other, but not for calls`, function* () {
    const peer = yield* open(options)
    const topicRequests = ["subscribe", "track", "history", "untrack", "unsubscribe"]
    yield* peer.send(hello(params), call("Slow"), call("Quick"), ...topicRequests.map((name) => ask(name)), ring)
    expect(yield* answered(peer, 99)).toEqual([])
    expect(yield* answered(peer, 1)).toEqual(["hello", ...topicRequests, "ring"])
    expect(yield* answered(peer, 2000)).toEqual(["Slow", "Quick"])
  })

  test(`with waitForCalls off in ${where}, calls do not wait for a slow rule`, function* () {
    const peer = yield* open(options)
    const cancel = request(undefined, "rpc.cancel", { id: "history" })
    yield* peer.send(hello(params), ask("subscribe", "slow"), ask("history"), ask("track", "slow"), call("Quick"))
    expect(yield* answered(peer, 100)).toEqual(["hello", "Quick"])
    expect(yield* peer.send(cancel)).toMatchObject([{ id: "history", error: { code: -32800 } }])
    expect(yield* answered(peer, 500)).toEqual(["subscribe", "track"])
  })
}

test("a later hello can turn waitForCalls off, and topic requests still keep their order", function* () {
  const peer = yield* open()
  yield* peer.send(hello(), ask("subscribe", "slow"), call("Quick"), ask("track", "slow"))
  expect(yield* answered(peer, 100)).toEqual(["hello"])
  expect(yield* peer.send(hello({ waitForCalls: "no" }))).toMatchObject([{ error: { code: -32602 } }])
  const replies = yield* peer.send(hello({ token: "", waitForCalls: false }))
  expect(replies).toMatchObject([{ id: "hello" }, { id: "Quick" }])
  expect(yield* answered(peer, 500)).toEqual(["subscribe", "track"])
})
