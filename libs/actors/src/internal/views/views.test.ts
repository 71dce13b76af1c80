import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Schema, Scope, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Actor } from "weft"
import { Actors, ActorStore, StoreError } from "weft/actors"
import { Hub } from "weft/hub"
import { RedisHub } from "weft/redis"
import { StoreKey } from "#actors"
import { withLogs } from "../../../../../test/support/logs.ts"
import { connect, request, settle } from "../../../../../test/support/memoryLink.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { sharedRedis } from "../../../../../test/support/redis.ts"
import { eventually } from "../../../../../test/support/redisNodes.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../../../test/support/shelf.ts"
import { openStore } from "../../../../../test/support/stores.ts"

const folder = scratchFolder("views")
const [postgres, redis] = [sharedPostgres(), sharedRedis()]
const shelf = Actors.ask(Shelf, "a")
const watchBooks = request("w", "rpc.watch", { actor: "Shelf", key: "a", view: "books" })

/** A node of its own on a store. `calls` lists what it asked of the store, and `isDown` makes that fail. */
const startNode = Effect.fnUntraced(function* (store, hub = Hub.layerMemory, shared = store.shared) {
  const node = { calls: [] as Array<string>, isDown: false }
  const spy =
    (name) =>
    (...args) =>
      Effect.suspend(() => {
        node.calls.push(name === "commit" && args[1].row === undefined ? "check" : name)
        const error = new StoreError({ reason: "unavailable", message: "down" })
        return node.isDown ? Effect.fail(error) : store[name](...args)
      })
  const spied = Object.assign(Object.create(store), { shared, load: spy("load"), commit: spy("commit") })
  spied.wakes = () => Effect.succeed([])
  const { layer, seen } = makeShelves()
  const services = [Layer.fresh(hub), Layer.succeed(ActorStore.ActorStore, { [StoreKey]: spied })]
  const scope = yield* Scope.fork(yield* Effect.scope)
  const context = yield* Layer.buildWithScope(Layer.provideMerge(layer, services), scope)
  return Object.assign(node, { seen, run: Effect.provideContext(context), stop: Scope.close(scope, Exit.void) })
})

/** The values that server code sees. It returns once it has the first. */
const collect = Effect.fnUntraced(function* (node) {
  const values: Array<any> = []
  const first = Promise.withResolvers<void>()
  const following = Stream.runForEach(Actors.watch(Shelf, "a", "books"), (value) =>
    Effect.sync(() => (values.push(value), first.resolve()))
  )
  const fiber = yield* Effect.forkScoped(node.run(following))
  yield* Effect.promise(() => first.promise)
  return Object.assign(values, { fiber })
})

const test = (name, body) => it.effect(name, () => withLogs(() => Effect.scoped(Effect.gen(body))))

/** Two nodes on one store that cannot tell each other of commits, as if each crashed straight after making one. */
const twoSilentNodes = Effect.gen(function* () {
  const store = yield* openStore(ActorStore.layerMemory)
  return [yield* startNode(store, undefined, true), yield* startNode(store, undefined, true), store]
})

const pass = (seconds) =>
  Effect.forEach(Array.from({ length: seconds }), () => Effect.andThen(TestClock.adjust("1 second"), settle))

for (const [name, layerFor] of Object.entries({
  memory: async () => ActorStore.layerMemory,
  SQLite: async () => ActorStore.layerSqlite({ path: join(folder, "one.db") }),
  PostgreSQL: async (context) => ActorStore.layerPostgres({ url: await (await postgres(context)).database() })
})) {
  it.live(`lets server code follow a view in ${name}, with unchanged parts keeping their identity`, (context) =>
    Effect.gen(function* () {
      const node = yield* startNode(yield* openStore(yield* Effect.promise(() => layerFor(context))))
      const values = yield* collect(node)
      const expected = [[], [book(1)], [book(1), book(2)], []]
      for (const [index, message] of [shelf.Add(book(1)), shelf.Add(book(2)), shelf.Clear()].entries()) {
        yield* node.run(Effect.andThen(shelf.Dust(), message))
        yield* eventually(() => expect([...values]).toEqual(expected.slice(0, index + 2)))
      }
      expect(values[2][0]).toBe(values[1][0])
      yield* node.stop
      yield* Fiber.join(values.fiber)
    })
  )
}

test("gives a snapshot as plain data, and refuses a key that no store can hold", function* () {
  const node = yield* startNode(yield* openStore(ActorStore.layerMemory))
  yield* node.run(shelf.Add(book(1)))
  const snapshot = yield* node.run(Actors.snapshot(Shelf, "a", "books"))
  expect(JSON.parse(JSON.stringify(snapshot))).toEqual({ ...snapshot, tag: expect.any(String), value: [book(1)] })
  expect(yield* Effect.flip(node.run(Actors.snapshot(Shelf, "\0", "books")))).toMatchObject({ _tag: "MessageRefused" })
})

it("refuses a definition that lacks a view's function, or has one for no view", () => {
  const Counter = Actor.make("Counter", {}, { views: { count: Schema.Int } })
  const define = (views) => () => Actors.layer(Counter, { state: Schema.Int, initial: () => 0, on: {}, views })
  expect(define({})).toThrow("The view Counter.count has no function")
  expect(define({ count: () => 1, cuont: () => 1 })).toThrow('has no view "cuont"')
})

test("finds a commit that was never announced, without waking the actor or writing", function* () {
  const [writer, reader] = yield* twoSilentNodes
  const values = yield* collect(reader)
  yield* writer.run(shelf.Add(book(1)))
  yield* pass(1)
  expect(values.at(-1)).toEqual([book(1)])
  reader.calls.length = 0
  yield* pass(3)
  expect(reader.calls).toEqual(["check", "check", "check"])
  expect(reader.seen.woken).toEqual([])
})

test("starts a new watch from the store, although this node's copy is behind", function* () {
  const [writer, reader] = yield* twoSilentNodes
  yield* collect(reader)
  yield* writer.run(shelf.Add(book(1)))
  expect((yield* reader.run(Actors.snapshot(Shelf, "a", "books"))).value).toEqual([book(1)])
})

test("brings a watcher up to another node's commit before it answers a resend of that message", function* () {
  const [one, two] = yield* twoSilentNodes
  const [first, second] = yield* Effect.forEach([one, two], (node) =>
    node.run(connect(Shelves, { actors: { Shelf: "public" } }))
  )
  const add = { ...request(1, "Shelf.Add", { key: "a", input: book(1) }), meta: { once: "x" } }
  yield* second.send(watchBooks)
  yield* first.send(add)
  expect(yield* second.send(add)).toMatchObject([{ params: { value: [book(1)] } }, { id: 1, result: null }])
})

test("starts a new epoch when the store goes back to a backup", function* () {
  const [writer, reader, store] = yield* twoSilentNodes
  const address = { type: "Shelf", key: "a" }
  yield* writer.run(shelf.Add(book(1)))
  const backup = yield* store.load(address)
  yield* writer.run(shelf.Add(book(2)))
  const peer = yield* reader.run(connect(Shelves, { actors: { Shelf: "public" } }))
  const [{ result }] = yield* peer.send(watchBooks)
  yield* store.commit(address, { expected: result.revision, row: backup })
  yield* pass(1)
  const [{ params }] = yield* peer.read
  expect(params).toMatchObject({ revision: backup.version, value: [book(1)] })
  expect(params.epoch).not.toBe(result.epoch)
})

test("tells a client when the store stays away, while server code waits for it", function* () {
  const [writer, reader] = yield* twoSilentNodes
  const values = yield* collect(reader)
  const peer = yield* reader.run(connect(Shelves, { actors: { Shelf: "public" } }))
  yield* peer.send(watchBooks)
  reader.isDown = true
  yield* writer.run(shelf.Add(book(1)))
  yield* pass(5)
  expect(yield* peer.read).toEqual([])
  yield* pass(3)
  expect(yield* peer.read).toMatchObject([{ method: "rpc.revoked", params: { error: { code: -32006 } } }])
  expect(yield* peer.send(watchBooks)).toMatchObject([{ error: { code: -32006 } }])
  reader.isDown = false
  yield* pass(6)
  expect(values.at(-1)).toEqual([book(1)])
})

it.live("carries commits and revocations to another node through Redis, without loading the state again", (context) =>
  Effect.gen(function* () {
    const server = yield* Effect.promise(() => redis(context))
    const hub = RedisHub.layer({ url: server.url(), prefix: "views" })
    const store = yield* openStore(ActorStore.layerMemory)
    const writer = yield* startNode(store, hub, true)
    const reader = yield* startNode(store, hub, true)
    yield* writer.run(shelf.Add(book(0)))
    const peer = yield* reader.run(connect(Shelves, { actors: { Shelf: "public" } }))
    const values = yield* collect(reader)
    yield* peer.send(watchBooks)

    // Once the writer has heard of the watch, a commit arrives with no load.
    let count = 1
    const addOne = Effect.gen(function* () {
      reader.calls.length = 0
      yield* writer.run(shelf.Add(book(count++)))
      yield* eventually(() => expect(values.at(-1)).toHaveLength(count))
      return !reader.calls.includes("load")
    })
    expect(yield* Effect.repeat(addOne, { until: (isRelayed) => isRelayed, times: 10 })).toBe(true)
    expect(values.at(-1)).toEqual(Array.from({ length: count }, (_, index) => book(index)))

    yield* Effect.promise(() => server.kill())
    yield* addOne
    yield* Effect.promise(() => server.start())
    yield* Effect.eventually(Effect.tapError(writer.run(Hub.revoke(Shelf, "a")), () => Effect.sleep(50)))
    yield* eventually(() => expect(peer.unread.at(-1)).toContain("rpc.revoked"))
  }).pipe((run) => withLogs(() => Effect.scoped(run)))
)
