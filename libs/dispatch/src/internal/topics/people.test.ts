import { expect, it } from "@effect/vitest"
import { Cause, Effect, Logger, Schema, Stream } from "effect"
import { Contract, type Member, peopleOf, Topic } from "weft"
import { Hub } from "weft/hub"
import { TestClient } from "weft/testing"
import { Canvas, canvasRoute, Cursors } from "../../../../../test/support/cursors.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"
import { eventually } from "../../../../../test/support/redisNodes.ts"

const test = (name: string, body: () => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.live(name, () => Effect.provide(Effect.gen(body), [Hub.layerMemory, Logger.layer([])]) as Effect.Effect<void>)

/** Opens a tab with a cursor at `x`, and waits until it sees itself. `members` is the list that it got last. */
const openTab = Effect.fnUntraced(function* (token: string, x: number, showUserId = true) {
  const client = yield* TestClient.make(Canvas, canvasRoute(showUserId), { token })
  const tab = { client, members: [] as ReadonlyArray<Member<Topic.Presence<typeof Cursors>>> }
  yield* Stream.runForEach(client.subscribe(Cursors, "a", { presence: { x } }), (item) =>
    Effect.sync(() => item._tag === "Presence" && (tab.members = item.members))
  ).pipe(Effect.forkScoped)
  yield* eventually(() => expect(tab.members.map(({ id }) => id)).toContain(client.connectionId))
  return tab
})

test("a user with two tabs is two members and one person, until the last tab leaves", function* () {
  const [first, second, bob] = [yield* openTab("ann", 1), yield* openTab("ann", 2), yield* openTab("bob", 3)]
  const people = () => peopleOf(bob.members).map(({ id, value, members }) => `${id} ${value.x} ${members.length}`)
  expect(bob.members[0]).toStrictEqual({ id: first.client.connectionId, userId: "ann", value: { x: 1, name: "ANN" } })
  expect(people()).toEqual(["ann 1 2", "bob 3 1"])
  yield* first.client.track(Cursors, "a", { x: 9 })
  yield* eventually(() => expect(people()).toEqual(["ann 9 2", "bob 3 1"]))
  yield* first.client.untrack(Cursors, "a")
  yield* eventually(() => expect(people()).toEqual(["ann 2 1", "bob 3 1"]))
  yield* second.client.drop
  yield* eventually(() => expect(people()).toEqual(["bob 3 1"]))
  yield* second.client.restore
  yield* eventually(() => expect(people()).toEqual(["bob 3 1", "ann 2 1"]))
})

test("only the members of a route that asks show their user, to clients and to server code alike", function* () {
  const [ann, bob] = [yield* openTab("ann", 1), yield* openTab("bob", 2, false)]
  const members = [
    { id: ann.client.connectionId, userId: "ann", value: { x: 1, name: "ANN" } },
    { id: bob.client.connectionId, value: { x: 2, name: "BOB" } }
  ]
  expect(bob.members).toStrictEqual(members)
  expect((yield* Hub.members(Cursors, "a")).members).toStrictEqual(members)
  const [, presence] = yield* Stream.runCollect(Stream.take(Hub.subscribe(Cursors, "a"), 2))
  expect(presence).toStrictEqual({ _tag: "Presence", members, undecodable: [] })
})

it("a member without a user is a person of its own, even if its id is some user's", () => {
  const members = [
    { id: "ann", value: 1 },
    { id: "c2", userId: "ann", value: 2 },
    { id: "c3", value: 3 }
  ]
  expect(peopleOf(members).map((person) => person.members)).toEqual(members.map((member) => [member]))
})

const Free = Topic.make("free", { presence: Schema.Json })
const Plain = Topic.make("plain", { event: Schema.String })
const Api = Contract.make("api", { topics: [Free, Plain, Cursors] })
const authenticate = ({ token }: { token: string }) => Effect.succeed({ id: token, user: token })
const topics = {
  free: { authorize: "public", showUserId: true },
  plain: "public",
  cursors: { authorize: "public", presence: ({ x }: { x: number }) => ({ x, name: "" }) }
}

/** Signs in, subscribes and tracks, as a client that writes its own messages. Returns the reply to the track. */
const track = Effect.fnUntraced(function* (token: string, topic: string, params: object) {
  const peer = yield* connect(Api, { authenticate, topics, maxPresenceBytes: 100 } as never, Infinity, "c1")
  const replies = yield* peer.send(
    request("hello", "rpc.hello", { token }),
    request("subscribe", "rpc.subscribe", { topic, key: "a" }),
    request("track", "rpc.track", { topic, key: "a", ...params })
  )
  return replies.find(({ id }: { id: string }) => id === "track")
})

test("nothing that a client sends changes the user's id, and any text survives as one", function* () {
  const [userId, value] = ['a","value":\n\\é😀', { userId: "bob" }]
  yield* track(userId, "free", { value, userId: "bob", id: '["c1","bob"]' })
  expect((yield* Hub.members(Free, "a")).members).toEqual([{ id: "c1", userId, value }])
  expect((yield* openTab(userId, 1)).members).toMatchObject([{ userId }])
})

test("a connection's id is never read as a user's", function* () {
  const id = '["c1","bob"]'
  const peer = yield* connect(Api, { topics: { ...topics, free: "public" } } as never, Infinity, id)
  const at = { topic: "free", key: "a" }
  yield* peer.send(request(1, "rpc.subscribe", at), request(2, "rpc.track", { ...at, value: 1 }))
  expect((yield* Hub.members(Free, "a")).members).toStrictEqual([{ id, value: 1 }])
})

test("the user's id counts toward maxPresenceBytes", function* () {
  expect(yield* track("u".repeat(99), "free", { value: 1 })).toMatchObject({ result: null })
  expect(yield* track("u".repeat(99), "free", { value: 10 })).toMatchObject({
    error: { data: { limit: "maxPresenceBytes" } }
  })
})

test("what a client sends is checked against presenceInput", function* () {
  expect(yield* track("ann", "cursors", { value: { x: "left" } })).toMatchObject({
    error: { code: -32602, data: { issues: [{ path: ["value", "x"] }] } }
  })
})

for (const [name, options, text] of [
  ["presenceInput and no rule", { authenticate, topics: { ...topics, cursors: "public" } }, "a presence function"],
  ["showUserId and no sign-in", { topics }, "Give the route authenticate"],
  ["showUserId and no presence", { authenticate, topics: { ...topics, plain: topics.free } }, "but no presence"],
  [
    "a showUserId that is text",
    { authenticate, topics: { ...topics, free: { authorize: "public", showUserId: "false" } } },
    "neither true nor false"
  ]
] as const) {
  test(`a route with ${name} does not start`, function* () {
    expect(Cause.pretty(yield* Effect.flip(Effect.sandbox(connect(Api, options as never))))).toContain(text)
  })
}

test("a topic with presence alone refuses a publish, and has an empty history", function* () {
  const { message } = yield* Effect.flip(Hub.publish(Cursors, "a", 1 as never))
  expect(message).toBe("An event does not fit the schema of cursors: The topic declares no event")
  expect((yield* (yield* openTab("ann", 1)).client.history(Cursors, "a")).events).toEqual([])
})
