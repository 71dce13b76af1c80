import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Contract, Topic } from "weft"
import { Hub } from "weft/hub"
import { counts } from "#hub"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const options = { event: Schema.String, presence: Schema.Struct({ name: Schema.String }) }
const Signed = Topic.make("signed", options)
const Api = Contract.make("api", {
  topics: [Topic.make("free", options), Signed, Topic.make("plain", { event: Schema.String })]
})
const open = (id: string, limits = {}) =>
  connect(
    Api,
    {
      ...limits,
      topics: {
        free: "public",
        plain: "public",
        signed: {
          authorize: (key) => key !== "slow" || Effect.delay(Effect.succeed(true), 100),
          presence: ({ name }, { key, connectionId }) =>
            Effect.succeed({ name: name === "broken" ? (1 as never) : `${connectionId} in ${key}` })
        }
      }
    },
    Infinity,
    id
  )
const subscribe = (topic: string, key = "a") => request("subscribe", "rpc.subscribe", { topic, key })
const track = (topic: string, value: unknown) => request("track", "rpc.track", { topic, key: "a", value })
const answer = (messages: Array<any>, id: string) => messages.find((message) => message.id === id)
const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(
    name,
    () =>
      Effect.provide(Effect.gen(body), [
        Hub.layerMemoryWith({ maxMembers: 2 }),
        Logger.layer([])
      ]) as Effect.Effect<void>
  )

test("members come with the subscribe result, and joins and leaves follow", function* () {
  const [ann, bob] = [yield* open("ann"), yield* open("bob")]
  yield* ann.send(subscribe("free"), track("free", { name: "Ann", admin: true }))
  const [{ result }] = yield* bob.send(subscribe("free"))
  expect(result.members).toEqual([{ id: "ann", value: { name: "Ann" } }])
  yield* ann.send(subscribe("free"), track("free", { name: "Annie" }))
  expect(yield* bob.read).toMatchObject([{ params: { joins: [{ id: "ann", value: { name: "Annie" } }], leaves: [] } }])
  yield* Fiber.interrupt(ann.fiber)
  expect(yield* bob.read).toMatchObject([{ method: "rpc.presence", params: { joins: [], leaves: ["ann"] } }])
})

test("the topic's rule has the last word on a value", function* () {
  yield* (yield* open("ann")).send(subscribe("signed"), track("signed", { name: "Bob" }))
  expect((yield* Hub.members(Signed, "a")).members).toMatchObject([{ id: "ann", value: { name: "ann in a" } }])
})

for (const [name, messages, error] of [
  ["a key that is not subscribed to", [track("free", { name: "" })], { data: { issues: [{ path: ["key"] }] } }],
  ["a topic without presence", [subscribe("plain"), track("plain", {})], { data: { issues: [{ path: ["topic"] }] } }],
  ["a bad value", [subscribe("free"), track("free", { name: 1 })], { data: { issues: [{ path: ["value", "name"] }] } }],
  ["a rule's bad value", [subscribe("signed"), track("signed", { name: "broken" })], { code: -32603 }],
  [
    "a value of 1,025 bytes",
    [subscribe("free"), track("free", { name: "é".repeat(507) })],
    { code: -32005, data: { limit: "maxPresenceBytes", max: 1024 } }
  ]
] as const) {
  test(`track is refused for ${name}`, function* () {
    expect(answer(yield* (yield* open("ann")).send(...messages), "track")).toMatchObject({ error })
    expect(counts(yield* Hub.Hub).members).toBe(0)
  })
}

test("a key full of the largest values refuses another member, but not another subscriber", function* () {
  const value = { name: "x".repeat(1013) }
  for (const id of ["ann", "bob"]) yield* (yield* open(id)).send(subscribe("free"), track("free", value))
  const replies = yield* (yield* open("cy", { maxMessageBytes: 2048 })).send(subscribe("free"), track("free", value))
  expect(answer(replies, "subscribe").result.members).toHaveLength(2)
  expect(answer(replies, "track").error).toMatchObject({ code: -32005, data: { limit: "maxMembers", max: 2 } })
})

test("a revocation frees the subscription's place, and stops one whose rule is still running", function* () {
  const peer = yield* open("ann", { maxSubscriptions: 1 })
  yield* peer.send(subscribe("signed"), track("signed", { name: "" }))
  yield* Hub.revoke(Signed, "a")
  expect(yield* peer.send(subscribe("signed", "slow"))).toMatchObject([{ method: "rpc.revoked" }])
  yield* Hub.revoke(Signed, "slow")
  yield* TestClock.adjust(100)
  expect(yield* peer.read).toMatchObject([{ id: "subscribe", error: { code: -32003 } }])
  expect(counts(yield* Hub.Hub)).toMatchObject({ attachments: 0, members: 0, subscribers: 0 })
})

test("a long list of members is not dropped at maxUnreadReplyBytes", function* () {
  const name = "x".repeat(5000)
  const member = yield* open("c1", { maxPresenceBytes: 6000 })
  yield* member.send(subscribe("free"), track("free", { name }))
  const late = yield* connect(
    Api,
    { maxUnreadReplyBytes: 1, topics: { free: "public", plain: "public", signed: "public" } },
    1
  )
  const replies = yield* late.send(request("unread", "rpc.hello"), subscribe("free"))
  expect(answer(replies, "subscribe")).toMatchObject({ result: { members: [{ value: { name } }] } })
})

test("untrack ends presence and keeps the subscription, and does nothing where there is neither", function* () {
  const untrack = (topic: string) => request("untrack", "rpc.untrack", { topic, key: "a" })
  const [ann, bob] = [yield* open("ann"), yield* open("bob")]
  expect(yield* ann.send(untrack("signed"), untrack("plain"))).toMatchObject([{ result: null }, { result: null }])
  yield* ann.send(subscribe("signed"), track("signed", { name: "" }))
  yield* bob.send(subscribe("signed"))
  expect(answer(yield* ann.send(untrack("signed")), "untrack")).toMatchObject({ result: null })
  expect(yield* bob.read).toMatchObject([{ method: "rpc.presence", params: { joins: [], leaves: ["ann"] } }])
  expect(counts(yield* Hub.Hub)).toMatchObject({ members: 0, subscribers: 2 })
  yield* ann.send(track("signed", { name: "" }))
  expect(yield* bob.read).toMatchObject([{ params: { joins: [{ id: "ann" }] } }])
})
