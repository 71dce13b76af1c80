import { expect, it } from "@effect/vitest"
import { Cause, Deferred, Effect, Fiber, Layer, Schema } from "effect"
import { TestClock } from "effect/testing"
import jsonPatch from "fast-json-patch"
import { AsyncApi, Call, Contract } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { hostOf } from "#actors"
import { counts } from "#hub"
import { withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../../../test/support/shelf.ts"

const test = (name, body, limits?) =>
  it.effect(name, () =>
    withLogs((logs) => {
      const { layer, seen } = makeShelves(limits)
      const services = Layer.provideMerge(layer, [Hub.layerMemory, ActorStore.layerMemory])
      return Effect.provide(Effect.scoped(Effect.gen(() => body({ seen, logs }))), services)
    })
  )

const at = (view = "books", key = "a") => ({ actor: "Shelf", key, view })
const watch = (view?, key?, after?) => request("w", "rpc.watch", { ...at(view, key), after })
const add = (id, name = id) => request(id, "Shelf.Add", { key: "a", input: book(name) })
const hello = (token) => request("h", "rpc.hello", { token })
const shelf = Actors.ask(Shelf, "a")
const open = (options = {}, capacity?) => connect(Shelves, { actors: { Shelf: "public" }, ...options }, capacity)
const brief = (messages) => messages.map(({ id, method, error }) => method ?? error?.code ?? id)

/** A token is `id` or `id:role`. */
const authenticate = ({ token }) => {
  const [id, role = id] = token.split(":")
  return Effect.succeed({ id, user: { role } })
}
const byOwner = {
  audience: ({ user }) => user.role,
  narrow: (books, role) => books.filter(({ owner }) => owner === role)
}
const signIn = Effect.fnUntraced(function* (token, rule) {
  const peer = yield* open({ authenticate, actors: { Shelf: { authorize: "public", ...rule } } })
  yield* peer.send(hello(token))
  return peer
})

/** Follows a watch as a stranger's client would, and checks each patch's base and revision. */
const follow = ({ result }, patches) =>
  patches.reduce((held, { method, params }) => {
    expect(method).toBe("rpc.patch")
    if (params.epoch === undefined || params.epoch === held.epoch)
      expect(params.revision).toBeGreaterThan(held.revision)
    if (params.ops === undefined) return params
    expect(params.base).toBe(held.revision)
    return {
      ...held,
      revision: params.revision,
      value: jsonPatch.applyPatch(held.value, params.ops, true, false).newDocument
    }
  }, result).value

test("answers with the value, and then sends operations that hold only the view's declared fields", function* () {
  yield* shelf.Add(book(1))
  const peer = yield* open()
  const [reply] = yield* peer.send(watch())
  expect(reply.result).toEqual({
    epoch: expect.any(String),
    revision: expect.any(Number),
    tag: expect.any(String),
    value: [book(1)]
  })
  yield* shelf.Add(book(2))
  yield* shelf.Add(book(3))
  const patches = yield* peer.read
  expect(patches[0].params).toMatchObject({ ...at(), ops: [{ op: "add", path: "/1", value: book(2) }] })
  expect(follow(reply, patches)).toEqual([book(1), book(2), book(3)])
})

test("shows the initial state of an actor that is not stored, without waking or storing it", function* ({ seen }) {
  const [reply] = yield* (yield* open()).send(watch())
  expect(reply.result).toMatchObject({ revision: 0, value: [] })
  expect(seen.woken).toEqual([])
})

test("sends nothing for a commit that leaves the value as it is, and skips its revision", function* () {
  yield* shelf.Add(book(1))
  const peer = yield* open()
  const [reply] = yield* peer.send(watch())
  yield* shelf.Dust()
  expect(yield* peer.read).toEqual([])
  yield* shelf.Add(book(2))
  expect((yield* peer.read)[0].params).toMatchObject({
    base: reply.result.revision,
    revision: reply.result.revision + 2
  })
})

test("sends nothing for a new epoch with the same value, and the next value whole", function* () {
  const peer = yield* open()
  const [reply] = yield* peer.send(watch())
  yield* shelf.Dust()
  expect(yield* peer.read).toEqual([])
  yield* shelf.Add(book(1))
  const [{ params }] = yield* peer.read
  expect(params.value).toEqual([book(1)])
  expect(params.epoch).not.toBe(reply.result.epoch)
})

test("follows a delete, and an actor that falls asleep and wakes again", function* ({ seen }) {
  const peer = yield* open()
  const [reply] = yield* peer.send(watch())
  yield* shelf.Add(book(1))
  yield* shelf.Clear()
  const patches = yield* peer.read
  expect(follow(reply, patches)).toEqual([])
  yield* TestClock.adjust("2 days")
  yield* shelf.Add(book(2))
  expect(seen.woken).toEqual(["a", "a"])
  expect(follow(reply, [...patches, ...(yield* peer.read)])).toEqual([book(2)])
})

test("never shows what a failed turn changed in place", function* () {
  yield* shelf.Add(book(1))
  const peer = yield* open()
  yield* peer.send(watch())
  yield* shelf.Add(book(2))
  yield* Effect.flip(shelf.Fumble())
  expect((yield* (yield* open()).send(watch()))[0].result.value).toEqual([book(1), book(2)])
  expect(yield* peer.read).toHaveLength(1)
})

test("leaves the value out only while the client's tag matches it", function* () {
  yield* shelf.Add(book(1))
  const peer = yield* open()
  const [{ result }] = yield* peer.send(watch())
  yield* shelf.Dust()
  expect((yield* peer.send(watch("books", "a", { tag: result.tag })))[0].result).not.toHaveProperty("value")
  expect((yield* Actors.snapshot(Shelf, "a", "books")).tag).toBe(result.tag)
  yield* shelf.Add(book(2))
  expect(brief(yield* peer.read)).toEqual(["rpc.patch"])
  expect((yield* peer.send(watch("books", "a", { tag: result.tag })))[0].result.value).toHaveLength(2)
})

test("sends nothing after the answer to an unwatch, and keeps nothing once watchers have gone", function* () {
  const [one, two] = [yield* open(), yield* open()]
  yield* one.send(watch())
  yield* two.send(watch(), { ...watch("count"), id: 2 })
  expect(yield* one.send(request(1, "rpc.unwatch", at()))).toMatchObject([{ result: null }])
  yield* shelf.Add(book(1))
  expect(yield* one.read).toEqual([])
  yield* Fiber.interrupt(two.fiber)
  expect((yield* hostOf("Shelf")).replicas.size).toBe(0)
  expect(counts(yield* Hub.Hub).attachments).toBe(0)
})

test("computes a view once for all of its watchers, and never for none", function* ({ seen }) {
  yield* shelf.Add(book(1))
  expect(seen.computed).toBe(0)
  for (const peer of [yield* open(), yield* open(), yield* open()]) yield* peer.send(watch())
  yield* shelf.Add(book(2))
  expect(seen.computed).toBe(2)
})

test("refuses a view that is not exposed, bad params, a batch, and too many watches", function* () {
  const peer = yield* open({ maxSubscriptions: 1 })
  const codeOf = (message) => Effect.map(peer.send(message), ([reply]) => [reply].flat()[0].error?.code)
  for (const view of ["secret", "constructor", "nothing"]) expect(yield* codeOf(watch(view))).toBe(-32601)
  expect(yield* codeOf(request(1, "rpc.watch", { actor: "Shelf", view: "books" }))).toBe(-32602)
  expect(yield* codeOf(watch("books", "a\0"))).toBe(-32602)
  expect(yield* codeOf(watch("books", "k".repeat(257)))).toBe(-32005)
  expect(yield* codeOf([watch()])).toBe(-32600)
  for (const again of [watch(), watch()]) expect(yield* codeOf(again)).toBeUndefined()
  expect(yield* codeOf(watch("count"))).toBe(-32005)
})

test(
  "watches no more actors than maxAwake",
  function* () {
    const peer = yield* open()
    yield* peer.send(watch("books", "a"))
    expect((yield* peer.send(watch("books", "b")))[0].error.data.limit).toBe("maxAwake")
  },
  { maxAwake: 1 }
)

test("sends each message's patch before its reply, and before the next message's patch", function* () {
  const peer = yield* open()
  yield* peer.send(watch())
  expect(brief(yield* peer.send(add(1), add(2), add(3)))).toEqual(["rpc.patch", 1, "rpc.patch", 2, "rpc.patch", 3])
})

test("keeps that order when the messages' rules end in another", function* () {
  const delays = [30, 20, 10]
  const authorize = (_, { message }) => message === undefined || Effect.as(Effect.sleep(delays.shift()!), true)
  const peer = yield* open({ actors: { Shelf: { authorize } } })
  yield* peer.send(watch(), add(1), add(2), add(3))
  yield* TestClock.adjust(30)
  expect(brief(yield* peer.read)).toEqual(["rpc.patch", 1, "rpc.patch", 2, "rpc.patch", 3])
})

test("answers a batch of messages from a watcher", function* () {
  const peer = yield* open()
  yield* peer.send(watch())
  expect((yield* peer.send([add(1), add(2)])).at(-1).map(({ id }) => id)).toEqual([1, 2])
})

test("sends a slow watcher nothing until it reads, and then one patch", function* () {
  yield* shelf.Add(book(0))
  const peer = yield* open({}, 2)
  const [reply] = yield* peer.send(watch())
  for (let index = 1; index <= 20; index++) yield* shelf.Add(book(index))
  const [early, late] = [yield* peer.read, yield* peer.read]
  expect([early.length, late.length]).toEqual([2, 1])
  expect(follow(reply, [...early, ...late])).toHaveLength(21)
})

test("brings even a slow watcher up to its own write before the reply", function* () {
  const peer = yield* open({}, 1)
  const [reply] = yield* peer.send(watch())
  yield* shelf.Add(book(1))
  const messages = yield* peer.send(add(2))
  expect(brief(messages)).toEqual(["rpc.patch", "rpc.patch", 2])
  expect(follow(reply, messages.slice(0, 2))).toHaveLength(2)
})

test("ends a watch whose value outgrows maxMessageBytes, although each patch is small", function* ({ logs }) {
  const peer = yield* open({ maxMessageBytes: 1000 })
  yield* peer.send(watch())
  for (let index = 0; index < 10; index++) yield* shelf.Add(book(index))
  const messages = yield* peer.read
  expect(brief(messages)).toEqual([...Array(6).fill("rpc.patch"), "rpc.revoked"])
  expect(messages.at(-1).params.error).toMatchObject({ code: -32005, data: { limit: "maxMessageBytes" } })
  expect((yield* peer.send(watch()))[0].error.data.limit).toBe("maxMessageBytes")
  expect(logs[0].text).toContain("Shelf.books is too large")
})

test("ends a watch whose view does not match its schema, and lets the turn and other views go on", function* ({
  logs
}) {
  const peer = yield* open()
  yield* peer.send(watch("count"), { ...watch(), id: 2 })
  for (const index of [1, 2, 3, 4]) yield* shelf.Add(book(index))
  const of = (view, messages) => messages.filter(({ params }) => params.view === view)
  const messages = yield* peer.read
  expect(brief(of("count", messages))).toEqual(["rpc.patch", "rpc.patch", "rpc.revoked"])
  expect(of("books", messages)).toHaveLength(4)
  expect(logs).toMatchObject([{ annotations: { ref: of("count", messages)[2].params.error.data.ref } }])
  expect((yield* peer.send(watch("count")))[0].result.value).toBe(4)
})

test("fails a view that changes the state in place, and keeps the other views right", function* () {
  for (const name of ["b", "a"]) yield* shelf.Add(book(name))
  const replies = yield* (yield* open()).send(watch("count"), { ...watch("sorted"), id: 1 }, { ...watch(), id: 2 })
  expect(brief(replies)).toEqual(["w", -32603, 2])
  expect(replies[2].result.value).toEqual([book("b"), book("a")])
})

test("tells the rule which message or view is asked for", function* ({ seen }) {
  const asked = []
  const authorize = (key, { user, message, view }) => (asked.push([key, user.role, message, view]), view === "books")
  const peer = yield* signIn("ada:viewer", { authorize })
  expect(brief(yield* peer.send(watch(), add(1), { ...watch("count"), id: 2 }))).toEqual(["w", -32003, -32003])
  expect(asked).toEqual([
    ["a", "viewer", undefined, "books"],
    ["a", "viewer", "Add", undefined],
    ["a", "viewer", undefined, "count"]
  ])
  expect(seen.woken).toEqual([])
})

test("shows each audience its own part, and tells it nothing of changes to the rest", function* () {
  yield* shelf.Add(book(1, "bob"))
  const [ada, bob] = [
    yield* signIn("ada", { views: { books: byOwner } }),
    yield* signIn("bob", { views: { books: byOwner } })
  ]
  const [[forAda], [forBob]] = [yield* ada.send(watch()), yield* bob.send(watch())]
  expect([forAda.result.value, forBob.result.value]).toEqual([[], [book(1, "bob")]])
  yield* shelf.Add(book(2, "bob"))
  expect(yield* ada.read).toEqual([])
  expect(follow(forBob, yield* bob.read)).toEqual([book(1, "bob"), book(2, "bob")])
  expect((yield* ada.send(watch("books", "a", { tag: forBob.result.tag })))[0].result.value).toEqual([])
})

test("fails a watch whose audience is no JSON primitive, or whose audience or narrow throws", function* () {
  const fail = () => {
    throw new Error("a bug")
  }
  const audiences = [() => undefined, () => ({}), () => NaN, () => Promise.reject(new Error("late")), fail]
  for (const rule of [...audiences.map((audience) => ({ audience })), { narrow: fail }, { narrow: async () => [] }]) {
    const peer = yield* signIn("ada", { views: { books: { ...byOwner, ...rule } } })
    expect(brief(yield* peer.send(watch()))).toEqual([-32603])
  }
  expect((yield* hostOf("Shelf")).replicas.size).toBe(0)
})

test("refuses to start with a rule for a view that is not exposed, or with half a rule", function* () {
  const start = (views) => Effect.map(Effect.flip(Effect.sandbox(signIn("ada", { views }))), Cause.pretty)
  expect(yield* start({ boks: byOwner })).toContain('has no view of Shelf named "boks"')
  expect(yield* start({ books: { audience: () => 1 } })).toContain("needs two functions")
})

test("moves a watcher to its new audience before it answers a renewal", function* () {
  for (const owner of ["red", "blue"]) yield* shelf.Add(book(owner, owner))
  const peer = yield* signIn("ada:red", { views: { books: byOwner } })
  const [reply] = yield* peer.send(watch())
  const renewed = yield* peer.send(hello("ada:blue"))
  expect(brief(renewed)).toEqual(["rpc.patch", "h"])
  yield* shelf.Add(book(1, "red"))
  yield* shelf.Add(book(2, "blue"))
  expect(follow(reply, [renewed[0], ...(yield* peer.read)])).toEqual([book("blue", "blue"), book(2, "blue")])
  expect(brief(yield* peer.send(hello("ada:blue")))).toEqual(["h"])
})

for (const [what, verdict, code] of [
  ["refuses", false, -32003],
  ["dies", Effect.die("down"), -32603]
] as const) {
  test(`ends a watch when its rule ${what} at a renewal`, function* () {
    const peer = yield* signIn("ada:member", { authorize: (_, { user }) => user.role === "member" || verdict })
    yield* peer.send(watch())
    const messages = yield* peer.send(hello("ada:guest"))
    expect(messages).toMatchObject([{ method: "rpc.revoked", params: { ...at(), error: { code } } }, { id: "h" }])
    yield* shelf.Add(book(1))
    expect(yield* peer.read).toEqual([])
  })
}

test("ends a watch whose rule is still running when the renewal is cancelled", function* () {
  const peer = yield* signIn("ada:member", { authorize: (_, { user }) => user.role === "member" || Effect.never })
  yield* peer.send(watch(), hello("ada:guest"))
  expect(brief(yield* peer.send(request(undefined, "rpc.cancel", { id: "h" })))).toEqual(["rpc.revoked", -32800])
})

test("ends one user's watches of one actor on Hub.revoke", function* () {
  const [ada, bob] = [yield* signIn("ada", {}), yield* signIn("bob", {})]
  for (const peer of [ada, bob])
    yield* peer.send(watch(), { ...watch("count"), id: 1 }, { ...watch("books", "b"), id: 2 })
  yield* Hub.revoke(Shelf, "a", { userId: "ada", reason: "Left the club." })
  expect((yield* ada.read).map(({ params }) => params)).toEqual([
    { ...at(), reason: "Left the club." },
    { ...at("count"), reason: "Left the club." }
  ])
  yield* shelf.Add(book(1))
  expect([(yield* ada.read).length, (yield* bob.read).length]).toEqual([0, 2])
})

test("refuses a watch that is revoked while its rule runs", function* () {
  const verdict = yield* Deferred.make<boolean>()
  const peer = yield* signIn("ada", { authorize: () => Deferred.await(verdict) })
  yield* peer.send(watch())
  yield* Hub.revoke(Shelf, "a")
  yield* Deferred.succeed(verdict, true)
  expect(brief(yield* peer.read)).toEqual([-32003])
  expect((yield* hostOf("Shelf")).replicas.size).toBe(0)
})

test("serves definitions that the first release made, which have no views", function* () {
  const actor = { _tag: "Actor", name: "Old", messages: { Ping: Call.make({}) } }
  const contract = Contract.make("old", { actors: [{ _tag: "Exposed", actor, messages: ["Ping"] }] })
  const layer = Actors.layer(actor, { state: Schema.Int, initial: () => 0, on: { Ping: () => Effect.void } })
  const peer = yield* Effect.provide(connect(contract, { actors: { Old: "public" } }), yield* Layer.build(layer))
  const replies = yield* peer.send(request(1, "Old.Ping", { key: "a" }), watch())
  expect(brief(replies).map(String).toSorted()).toEqual(["-32601", "1"])
  expect(JSON.stringify(AsyncApi.make(contract))).toContain("Old.Ping")
})
