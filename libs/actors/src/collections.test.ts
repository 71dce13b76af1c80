// What collections and `Actors.list` promise, on every store.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema, type Scope } from "effect"
import { TestClock } from "effect/testing"
import { join } from "node:path"
import type { TestContext } from "vitest"
import { ActorStore, type EntryKey, type RangeOptions, StoreError } from "weft/actors"
import { actorStats, StoreKey } from "#actors"
import { failure, Notes } from "../../../test/support/actorWorld.ts"
import { type CabinetSelf, file, Jammed, keysOf, openCabinet } from "../../../test/support/cabinet.ts"
import { withLogs } from "../../../test/support/logs.ts"
import { sharedPostgres } from "../../../test/support/postgres.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"
import { openStore } from "../../../test/support/stores.ts"

type StoreLayer = Layer.Layer<ActorStore.ActorStore, StoreError>

const folder = scratchFolder("collections")
const postgres = sharedPostgres()
let count = 0
let english: Promise<string> | undefined

const timeout = "1000 hours"
/** Each makes an empty store. Every node that is given the layer sees the same actors. */
const stores: Record<string, (context: TestContext) => Effect.Effect<StoreLayer, never, Scope.Scope>> = {
  memory: () =>
    Effect.map(openStore(ActorStore.layerMemory), (store) =>
      Layer.sync(ActorStore.ActorStore, () => ({ [StoreKey]: Object.create(store) }))
    ),
  SQLite: () =>
    Effect.succeed(ActorStore.layerSqlite({ path: join(folder, `${++count}.db`), synchronous: "normal", timeout })),
  PostgreSQL: (context) =>
    Effect.promise(async () => {
      const server = await postgres(context)
      const url = await (english ??= server.database("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"))
      expect((await server.psql(url, "SELECT 'a' < 'B'")).trim()).toBe("t")
      return ActorStore.layerPostgres({ url, prefix: `t${++count}_`, timeout })
    })
}

const { MAX_SAFE_INTEGER: MAX } = Number
const INTEGERS = [-MAX, 1 - MAX, -10, -2, -1, 0, 1, 2, 10, MAX - 1, MAX]
// prettier-ignore
const STRINGS = [
  "", "\u0001", " ", '"', "%", "%a", "'; --", "1", "10", "2", "B", "\\", "\\%", "_", "_a", "a", "a\u0001", "a b", "ab",
  "e\u0301", "null", "\u00e9", "\ufeffa", "\uffff", "😀", "😀".repeat(256), "\u{10ffff}", "\u{10ffff}".repeat(256)
]
const ORDERED = [...INTEGERS, ...STRINGS]

const entriesOf = (self: CabinetSelf) => Effect.all([self.collections.files.range(), self.collections.dates.range()])

describe.each(Object.entries(stores))("in %s", (_, makeStore) => {
  const testWith =
    (run: typeof it.live) =>
    (
      title: string,
      body: (store: StoreLayer, logged: () => string) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>
    ) =>
      run(title, (context) =>
        withLogs((logs) => {
          const logged = () => logs.map(({ text, cause }) => `${text} ${cause}`).join("\n")
          return Effect.scoped(Effect.flatMap(makeStore(context), (store) => Effect.gen(() => body(store, logged))))
        })
      )
  // Most need the real clock, because a turn pauses briefly after several conflicts.
  const [test, testWithClock] = [testWith(it.live), testWith(it.effect)]

  test("entries are kept by actor and collection, as their schema reads them", function* (store) {
    const { turn } = yield* openCabinet(store)
    const texts = ["", "\0\ud800\"'\\", "é😀".repeat(5000)]
    yield* turn(({ collections }) => Effect.forEach(texts, (text, index) => collections.files.set(index, text)))
    yield* turn(({ collections }) => collections.dates.set(0, new Date(5)))
    yield* turn(({ collections }) => collections.files.set(0, "other"), "b")

    const other = yield* openCabinet(store)
    const get = (keys: Array<EntryKey>) => (self: CabinetSelf) =>
      Effect.forEach(keys, self.collections.files.get, { concurrency: "unbounded" })
    expect(yield* other.turn(get([-0, 1, 2, 3, "1"]))).toEqual([...texts, undefined, undefined])
    expect(yield* other.turn((self) => self.collections.dates.range())).toEqual([{ key: 0, value: new Date(5) }])
    yield* other.turn(({ collections: { files } }) => Effect.all([files.delete(0), files.delete(9), files.set(2, "x")]))
    expect(yield* turn(get([0, 1, 2]))).toEqual([undefined, texts[1], "x"])
    expect(yield* turn(get([0, 1]), "b")).toEqual(["other", undefined])
  })

  test("integers come first in numeric order, then strings by code point", function* (store) {
    const { turn } = yield* openCabinet(store)
    expect(yield* turn((self) => Effect.andThen(file(ORDERED.toReversed())(self), keysOf()(self)))).toEqual(ORDERED)
    expect(yield* turn(keysOf())).toEqual(ORDERED)
    expect(yield* turn(keysOf({ reverse: true }))).toEqual(ORDERED.toReversed())
    expect(yield* turn(keysOf({ limit: 0 }))).toEqual([])
    expect(yield* turn(keysOf({ after: 2, before: 1 }))).toEqual([])
    for (const [index, key] of ORDERED.entries()) {
      expect(yield* turn(keysOf({ after: key, limit: 2 }))).toEqual(ORDERED.slice(index + 1, index + 3))
      const earlier = ORDERED.slice(0, index).toReversed()
      expect(yield* turn(keysOf({ before: key, limit: 2, reverse: true }))).toEqual(earlier.slice(0, 2))
    }
  })

  test("a turn that fails writes no entry", function* (store) {
    const { turn, list } = yield* openCabinet(store, { maxStateBytes: 10 })
    const after = (end: (self: CabinetSelf) => Effect.Effect<unknown, Jammed>) =>
      failure(turn((self) => Effect.andThen(file([1])(self), end(self))))
    expect(yield* after(() => new Jammed())).toBe("Jammed")
    expect(yield* after(() => Effect.die("bug"))).toBe("TurnFailed defect")
    expect(yield* after((self) => self.set("longer than is allowed"))).toBe("TurnFailed defect")
    expect(yield* turn(keysOf())).toEqual([])
    expect(yield* list()).toEqual([])
  })

  test("a turn that sets no state keeps the stored one", function* (store) {
    const { turn } = yield* openCabinet(store)
    for (const state of ["small", "é".repeat(50_000)]) {
      yield* turn((self) => self.set(state))
      yield* turn((self) => Effect.andThen(file([1])(self), self.publish(Notes, "a", "x".repeat(5000))))
      yield* turn((self) => self.setAlarm("later", "1 day").Run({ id: 0 }))
      const other = yield* openCabinet(store)
      expect(yield* other.turn((self) => Effect.succeed([self.state, self.alarms.size]))).toEqual([state, 1])
    }
  })

  test("delete removes every entry, and a later set in the same turn survives", function* (store) {
    const { turn } = yield* openCabinet(store)
    yield* turn((self) => Effect.andThen(file([1, 2])(self), self.collections.dates.set(1, new Date(0))))
    yield* turn(file([1]), "b")
    const expected = [[{ key: 4, value: "4" }], []]
    const seen = yield* turn(
      Effect.fnUntraced(function* (self) {
        yield* file([3])(self)
        yield* self.delete
        yield* self.set("again")
        yield* file([4])(self)
        expect(yield* self.collections.files.get(1)).toBeUndefined()
        return yield* entriesOf(self)
      })
    )
    expect(seen).toEqual(expected)
    expect(yield* turn(entriesOf)).toEqual(expected)
    expect(yield* turn(keysOf(), "b")).toEqual([1])
  })

  test("delete removes the entries of collections that the program does not declare", function* (store) {
    // It starts first, so the store has no table for entries yet.
    const none = yield* openCabinet(store, { collections: {} })
    const { turn } = yield* openCabinet(store)
    const fewer = yield* openCabinet(store, { collections: { dates: Schema.Date } })
    for (const node of [none, fewer]) {
      yield* turn(file([1]))
      yield* node.turn((self) => self.setAlarm("later", "1 day").Run({ id: 0 }))
      yield* node.turn((self) => self.delete)
      expect(yield* turn(keysOf())).toEqual([])
    }
  })

  test("the row of an actor that has only entries gets no date for purging, until it is deleted", function* (layer) {
    const { turn, store } = yield* openCabinet(layer)
    const purgeAt = Effect.map(store.load({ type: "Cabinet", key: "a" }), (row) => row!.purgeAt)
    yield* turn(file([1]))
    expect(yield* purgeAt).toBeUndefined()
    const none = yield* openCabinet(layer, { collections: {} })
    yield* none.turn((self) => self.cancelAlarm("none"))
    expect(yield* purgeAt).toBeUndefined()
    yield* turn((self) => self.delete)
    expect(yield* purgeAt).toBeGreaterThan(Date.now())
  })

  test("an entry is upgraded from its own version, and one that cannot be read fails only its readers", function* (store, logged) {
    const first = yield* openCabinet(store)
    yield* first.turn(file(["old"]))
    const upgrades = { 1: (text: string) => `${text}, upgraded` }
    const second = yield* openCabinet(store, { collections: { files: { entry: Schema.String, version: 2, upgrades } } })
    yield* second.turn(file(["new"]))
    expect(yield* second.turn((self) => self.collections.files.range())).toEqual([
      { key: "new", value: "new" },
      { key: "old", value: "old, upgraded" }
    ])
    expect(yield* failure(first.turn((self) => Effect.andThen(file([1])(self), keysOf()(self))))).toBe(
      "TurnFailed state"
    )
    expect(logged()).toMatch(/"new" of Cabinet.files cannot be read[^]*knows only up to 1/)
    expect(yield* first.turn(keysOf({ before: "new" }))).toEqual([])
    expect(yield* first.turn((self) => self.collections.files.get("old"))).toBe("old")
  })

  testWithClock("a value exactly at a limit is allowed, and one past it names the limit", function* (store, logged) {
    const limits = { maxEntryBytes: 10, maxWriteBytes: 4 * (64 + 17 + 3), maxRangeEntries: 4, maxRangeBytes: 20 }
    const { turn } = yield* openCabinet(store, limits)
    const refused = Effect.fnUntraced(function* (script: (self: CabinetSelf) => Effect.Effect<unknown>, says: string) {
      expect(yield* failure(turn(script))).toBe("TurnFailed defect")
      expect(logged()).toContain(says)
      yield* TestClock.adjust("1 minute")
      yield* turn(() => Effect.void)
    })
    yield* turn(file([1, 2, 3, 4, 4]))
    yield* refused(file([5, 6, 7, 8, 10]), "maxWriteBytes is 336")
    expect(yield* turn(keysOf())).toEqual([1, 2, 3, 4])
    yield* turn(file(["éééé", "ññññ", "üüüü"]))
    yield* refused(file(["éééée"]), "An entry of Cabinet.files takes 11 bytes; maxEntryBytes is 10")
    yield* refused(keysOf({ limit: 5 }), "has the limit 5; maxRangeEntries is 4")
    yield* refused(keysOf({ limit: -1 }), "has the limit -1. Use a whole number")
    yield* refused((self) => Effect.andThen(file([5])(self), keysOf({ before: "" })(self)), "too many entries")
    expect(yield* turn(keysOf({ after: "éééé" }))).toEqual(["ññññ", "üüüü"])
    yield* refused(keysOf({ after: 3, limit: 3 }), "maxRangeBytes is 20")
    for (const key of [1.5, NaN, MAX + 1])
      yield* refused((self) => self.collections.files.set(key, ""), `with no NUL. It was given ${key}.`)
    for (const key of ["\0", "\ud800", "x".repeat(1025)])
      yield* refused((self) => self.collections.files.get(key), `given text of ${Buffer.byteLength(key)} bytes`)
  })

  test("entries that a turn has replaced or deleted do not count towards the size of its range", function* (store) {
    const { turn } = yield* openCabinet(store, { maxRangeBytes: 20 })
    yield* turn((self) => Effect.forEach([1, 2, 3, 4], (key) => self.collections.files.set(key, "x".repeat(30))))
    yield* turn(file([0, 5]))
    const seen = yield* turn((self) => {
      const { files } = self.collections
      const writes = Effect.all([files.delete(1), file([2, 4])(self), files.delete(3)])
      return Effect.andThen(writes, Effect.all([keysOf()(self), keysOf({ reverse: true, limit: 3 })(self)]))
    })
    expect(seen).toEqual([
      [0, 2, 4, 5],
      [5, 4, 2]
    ])
  })

  test("a handler never sees two commits mixed, and a turn that loses a conflict writes nothing", function* (store) {
    const [one, other] = [yield* openCabinet(store), yield* openCabinet(store)]
    const setBoth = (value: string) =>
      Effect.orDie(other.turn((self) => Effect.forEach([1, 2], (key) => self.collections.files.set(key, value))))
    yield* setBoth("0")
    const seen: Array<unknown> = []
    let attempts = 0
    yield* one.turn(
      Effect.fnUntraced(function* (self) {
        const { files } = self.collections
        const attempt = ++attempts
        const first = yield* files.get(1)
        if (attempt <= 2) yield* setBoth(`${attempt}`)
        seen.push([first, attempt === 1 ? yield* files.get(2) : (yield* files.range({ after: 1 }))[0].value])
        yield* file([`attempt ${attempt}`])(self)
        if (attempt === 3) yield* setBoth("3")
      })
    )
    expect(seen).toEqual([
      ["2", "2"],
      ["3", "3"]
    ])
    expect(yield* other.turn(keysOf())).toEqual([1, 2, "attempt 4"])
  })

  test("two writers that append at once lose no entry", function* (store) {
    const nodes = [yield* openCabinet(store), yield* openCabinet(store)]
    const append = Effect.fnUntraced(function* (self: CabinetSelf) {
      const [last = 0] = yield* keysOf({ reverse: true, limit: 1 })(self)
      yield* Effect.yieldNow
      yield* file([Number(last) + 1])(self)
    })
    for (let round = 0; round < 20; round++)
      yield* Effect.forEach(nodes, ({ turn }) => turn(append), { concurrency: "unbounded" })
    expect(yield* nodes[0].turn(keysOf())).toEqual(Array.from({ length: 40 }, (_, index) => index + 1))
  })

  test("random turns on two nodes agree with a model", function* (store) {
    const nodes = [yield* openCabinet(store), yield* openCabinet(store)]
    let seed = 15
    const random = (below: number) => (seed = (seed * 48_271) % 2_147_483_647) % below
    const maybe = (below: number) => (random(3) === 0 ? undefined : random(below))
    // The model holds each value at the index of its key in `ORDERED`.
    let model: Array<string | undefined> = []
    for (let round = 0; round < 120; round++) {
      const next = [...model]
      const expected: Array<unknown> = []
      const steps = Array.from({ length: 1 + random(14) }, (): ((self: CabinetSelf) => Effect.Effect<unknown>) => {
        const [kind, index, value] = [random(100), random(ORDERED.length), `${random(1e6)}`]
        const key = ORDERED[index]
        if (kind < 60) expected.push(undefined)
        if (kind < 1) return (next.fill(undefined), (self) => self.delete)
        if (kind < 40) return ((next[index] = value), (self) => self.collections.files.set(key, value))
        if (kind < 60) return ((next[index] = undefined), (self) => self.collections.files.delete(key))
        if (kind < 70) return (expected.push(next[index]), (self) => self.collections.files.get(key))
        const [after = -1, before = Infinity, limit] = [maybe(25), maybe(ORDERED.length), maybe(8)]
        const options: RangeOptions = { after: ORDERED[after], before: ORDERED[before], limit, reverse: kind < 85 }
        const within = next.flatMap((value, at) =>
          value && at > after && at < before ? { key: ORDERED[at], value } : []
        )
        expected.push((options.reverse ? within.toReversed() : within).slice(0, limit))
        return (self) => self.collections.files.range(options)
      })
      const fails = random(6) === 0
      let seen: unknown
      const turn = nodes[random(2)].turn(
        Effect.fnUntraced(function* (self) {
          seen = yield* Effect.forEach(steps, (step) => step(self))
          if (fails) yield* new Jammed()
        })
      )
      yield* Effect.catchTag(turn, "Jammed", () => Effect.void)
      expect(seen).toEqual(expected)
      if (!fails) model = next
    }
  })

  test("a store that fails during a read makes the actor unavailable, whatever the handler catches", function* (layer) {
    const store = yield* openStore(layer)
    let isAway = true
    const away = Effect.fail(new StoreError({ reason: "unavailable", message: "It is away." }))
    const entries: typeof store.entries = {
      ...store.entries,
      get: (...args) => (isAway ? away : store.entries.get(...args)),
      range: (...args) => (isAway ? away : store.entries.range(...args))
    }
    const faulty = Object.create(store, { entries: { value: entries }, list: { value: () => away } })
    const { turn, list, context } = yield* openCabinet(Layer.succeed(ActorStore.ActorStore, { [StoreKey]: faulty }))
    const careless = (self: CabinetSelf) =>
      Effect.all([file([1])(self), Effect.exit(self.collections.files.get(2)), self.set("changed")])
    for (let round = 0; round < 3; round++) {
      expect(yield* failure(turn(keysOf()))).toBe("ActorUnavailable store")
      expect(yield* failure(turn(careless))).toBe("ActorUnavailable store")
    }
    expect(yield* failure(list())).toBe("ActorUnavailable store")
    isAway = false
    expect(yield* turn((self) => Effect.all([keysOf()(self), Effect.succeed(self.state)]))).toEqual([[], ""])
    expect(actorStats(context)).toMatchObject([{ failedTurns: 0 }])
  })

  test("list pages through the keys in order, takes a prefix as plain text, and wakes no actor", function* (store) {
    const writer = yield* openCabinet(store)
    const { list, context } = yield* openCabinet(store)
    expect(yield* list()).toEqual([])
    for (const [index, key] of STRINGS.toReversed().entries())
      yield* writer.turn(index % 2 === 0 ? file([1]) : (self) => self.set("x"), key)
    expect(yield* list()).toEqual(STRINGS)
    expect(yield* list({ limit: 0 })).toEqual([])
    for (const [index, text] of STRINGS.entries()) {
      const matching = STRINGS.filter((key) => key.startsWith(text))
      expect(yield* list({ prefix: text })).toEqual(matching)
      expect(yield* list({ prefix: text, after: text })).toEqual(matching.slice(1))
      expect(yield* list({ after: text, limit: 2 })).toEqual(STRINGS.slice(index + 1, index + 3))
    }
    expect(yield* list({ prefix: "_", after: "%" })).toEqual(["_", "_a"])
    expect(yield* list({ prefix: "%", after: "_" })).toEqual([])
    for (const options of [{ prefix: "\0" }, { after: "\ud800" }, { limit: 10_001 }, { limit: 0.5 }])
      expect(yield* failure(list(options))).toBe("MessageRefused invalid input")
    expect(actorStats(context)).toMatchObject([{ awakeCount: 0 }])
  })

  test("list leaves out actors that were deleted, or that never stored anything", function* (store) {
    const { turn, list } = yield* openCabinet(store)
    for (const key of ["deleted", "kept", "returned"])
      yield* turn((self) => Effect.all([self.set("x"), file([1])(self)]), key)
    const remove = (self: CabinetSelf) => Effect.andThen(self.delete, self.setAlarm("later", "1 day").Run({ id: 0 }))
    for (const key of ["deleted", "returned"]) yield* turn(remove, key)
    yield* turn(keysOf(), "read")
    yield* turn((self) => self.publish(Notes, "a", "hello"), "published")
    expect(yield* list()).toEqual(["kept"])
    yield* turn(file([1]), "returned")
    yield* turn(remove, "kept")
    expect(yield* list()).toEqual(["returned"])
  })
})

it.effect("the memory store counts entries in maxBytes, and gets their room back", () =>
  withLogs(() =>
    Effect.gen(function* () {
      const { turn } = yield* openCabinet(ActorStore.layerMemoryWith({ maxBytes: 25_000 }))
      const put = (key: number) => turn((self) => self.collections.files.set(key, "x".repeat(10_000)))
      for (let round = 0; round < 2; round++) {
        yield* Effect.all([put(1), put(2), put(2)])
        expect(yield* failure(put(3))).toBe("ActorUnavailable store")
        yield* turn((self) => self.collections.files.delete(1))
        yield* put(3)
        expect(yield* turn(keysOf())).toEqual([2, 3])
        yield* turn((self) => self.delete)
      }
    }).pipe(Effect.scoped)
  )
)

it.effect("a long collection is read in order from either end", () =>
  Effect.gen(function* () {
    const { turn } = yield* openCabinet(ActorStore.layerMemory)
    const keys = Array.from({ length: 3000 }, (_, index) => index)
    yield* turn(file(keys.map((key) => (key * 7) % 3000)))
    yield* turn((self) => Effect.forEach(keys.slice(500, 1500), self.collections.files.delete))
    const left = keys.toSpliced(500, 1000)
    expect(yield* turn(keysOf())).toEqual(left)
    expect(yield* turn(keysOf({ reverse: true }))).toEqual(left.toReversed())
  })
)

it.effect("a collection cannot be used once its turn is over", () =>
  Effect.gen(function* () {
    const { turn } = yield* openCabinet(ActorStore.layerMemory)
    const files = yield* turn((self) => Effect.succeed(self.collections.files))
    for (const late of [files.set(1, "x"), files.get(1)])
      expect(String(yield* Effect.catchDefect(late, Effect.succeed))).toContain("This turn is over")
  })
)

it.effect.each([
  [{ "my files": Schema.String }, 'a collection named "my files"'],
  [{ files: { schema: Schema.String } }, "An entry of Cabinet.files"],
  [{ files: { entry: Schema.String, version: 0 } }, "version is 0"]
] as const)("a collection that cannot work is refused at the start: %#", ([collections, says]) =>
  Effect.map(Effect.catchDefect(openCabinet(ActorStore.layerMemory, { collections }), Effect.succeed), (defect) =>
    expect(defect).toMatchObject({ message: expect.stringContaining(says) })
  )
)
