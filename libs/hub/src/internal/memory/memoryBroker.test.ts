import { assert, it } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { TestClock } from "effect/testing"
import { brokerSuite } from "../../../../../test/support/brokerSuite.ts"
import { makeMemoryBroker } from "./memoryBroker.ts"
import { MemoryStore } from "./MemoryStore.ts"

brokerSuite("the memory broker", makeMemoryBroker())

const log = (key: string) => ({ topic: "t", key, history: { size: 256, ttlMillis: 120_000 } })
const deaf = { receive: () => {}, check: () => {} }

it.effect("keeps events for their ttl, ids for ten minutes, and a quiet position for a day unless watched", () =>
  Effect.gen(function* () {
    const { append, read, watch } = yield* makeMemoryBroker()
    const [a, b, c] = yield* Effect.forEach(["a", "b", "watched"], (key) => append(log(key), "1"))
    watch(log("watched"), deaf)
    yield* append(log("id"), "1", "x")
    yield* TestClock.adjust("2 minutes")
    assert.lengthOf((yield* read(log("id"), { last: 9 })).events, 1)
    yield* TestClock.adjust(1)
    assert.lengthOf((yield* read(log("id"), { last: 9 })).events, 0)
    yield* TestClock.setTime(600_000)
    assert.strictEqual((yield* append(log("id"), "1", "x")).offset, 1)
    yield* TestClock.adjust(1)
    assert.strictEqual((yield* append(log("id"), "1", "x")).offset, 2)
    yield* TestClock.setTime(86_400_000)
    assert.include(yield* read(log("a"), { last: 0 }), a)
    yield* TestClock.adjust(1)
    assert.notStrictEqual((yield* read(log("b"), { last: 0 })).epoch, b.epoch)
    assert.include(yield* read(log("watched"), { last: 0 }), c)
  })
)

it.effect("stays within its cap however many keys are touched, and frees all in time", () =>
  Effect.gen(function* () {
    const store = new MemoryStore(yield* Clock.Clock, 50_000, 600_000)
    const unwatch = store.watch(log("watched"), deaf)
    const { epoch } = store.read(log("watched"), { last: 0 })
    store.append(log("watched"), "1", undefined)
    const quiet = store.read(log("quiet"), { last: 0 })
    for (let n = 0; n < 5000; n++) {
      if (n % 2 === 0) store.read(log(`${n}`), { last: 0 })
      else store.append(log(`${n}`), `"${"x".repeat(200)}"`, `${n}`.repeat(n % 3))
      assert.isAtMost(store.bytes, 50_000)
    }
    assert.deepEqual<unknown>(store.read(log("watched"), { last: 9 }), { epoch, offset: 1, oldest: 2, events: [] })
    assert.notStrictEqual(store.read(log("quiet"), { last: 0 }).epoch, quiet.epoch)
    unwatch()
    yield* TestClock.adjust("11 minutes")
    assert.strictEqual(store.bytes, 0)
  })
)

it.effect("drops the oldest events first, across keys", () =>
  Effect.gen(function* () {
    const { append, read } = yield* makeMemoryBroker({ maxHistoryBytes: 35_000 })
    for (const key of ["a", "b", "a", "b"]) yield* append(log(key), "1".repeat(10_000))
    assert.strictEqual((yield* read(log("a"), { last: 0 })).oldest, 2)
    assert.strictEqual((yield* read(log("b"), { last: 0 })).oldest, 1)
  })
)

it.effect("refuses new ids at their cap instead of forgetting old ones", () =>
  Effect.gen(function* () {
    const { append } = yield* makeMemoryBroker({ maxHistoryBytes: 10_000 })
    const first = yield* append(log("a"), "1", "first")
    const flood = Effect.forEach(Array(100).keys(), (n) => append(log("a"), "1", `${n}`))
    assert.strictEqual((yield* Effect.flip(flood)).reason, "full")
    for (let n = 0; n < 100; n++) yield* append(log("a"), "1")
    assert.deepEqual(yield* append(log("a"), "1", "first"), first)
    yield* TestClock.adjust("11 minutes")
    yield* append(log("a"), "1", "later")
  })
)

it.effect("takes no room from ids or history for senders, and forgets only those that are released", () =>
  Effect.gen(function* () {
    const { append, read, release } = yield* makeMemoryBroker({ maxHistoryBytes: 10_000 })
    const unkept = { ...log("a"), history: { size: 0, ttlMillis: 0 } }
    const send = (sender: string, sequence: number) => append(unkept, "1", { sender, sequence })
    yield* append(log("kept"), "1")
    const held = yield* send("held", 2)
    release!(unkept, { sender: "held", sequence: 1 })
    for (let n = 0; n < 3000; n++) {
      yield* send(`${n}`, 1)
      release!(unkept, { sender: `${n}`, sequence: 1 })
    }
    yield* append(log("kept"), "2", "id")
    assert.lengthOf((yield* read(log("kept"), { last: 9 })).events, 2)
    assert.deepEqual(yield* send("held", 2), held)
    assert.deepEqual([(yield* send("2999", 1)).offset, (yield* send("0", 1)).offset], [3001, 3002])
  })
)
