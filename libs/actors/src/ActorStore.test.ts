import { describe, expect, it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import { TestClock } from "effect/testing"
import { join } from "node:path"
import { setImmediate as loopTurn } from "node:timers/promises"
import type { TestContext } from "vitest"
import { Actors, ActorStore } from "weft/actors"
import type { OnceRecord, Row, Store, Wakeup } from "#actors"
import { sharedPostgres } from "../../../test/support/postgres.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"
import { Notes, notesOn, openStore } from "../../../test/support/stores.ts"

const folder = scratchFolder("stores")
const postgres = sharedPostgres()
let count = 0

const layers = {
  memory: async () => ActorStore.layerMemoryWith({}),
  SQLite: async () => ActorStore.layerSqlite({ path: join(folder, `${++count}.db`), timeout: "1 hour" }),
  PostgreSQL: async (context: TestContext) =>
    ActorStore.layerPostgres({ url: (await postgres(context)).url(), prefix: `t${++count}_`, timeout: "1 hour" })
}

const at = (key: string, type = "room") => ({ type, key })
const row = (version: number, more: Partial<Row> = {}): Row => ({
  version,
  state: `[${version}]`,
  stateVersion: 1,
  agenda: "{}",
  wakeAt: undefined,
  purgeAt: undefined,
  ...more
})
const record = (id: string, more: Partial<OnceRecord> = {}) => ({
  id,
  digest: "d",
  reply: "1",
  expiresAt: 1e12,
  ...more
})
const together = <A, B, E>(items: Iterable<A>, run: (item: A, index: number) => Effect.Effect<B, E>) =>
  Effect.forEach(items, run, { concurrency: "unbounded" })

const keys = [
  "",
  " ",
  "a",
  "A",
  "a ",
  "1",
  "01",
  "1.0",
  "null",
  "'; --",
  '"',
  "\\",
  "\\u0000",
  "%_",
  "$1?",
  "a.b",
  "[1]"
]
keys.push("\n\t\u0001", "\u00e9", "e\u0301", "日本語", "😀", "\uffff", "\ufeff", "\ufeffa", "😀".repeat(256))
const texts = [...keys, "\0", "a\0b", "\ud800", "\udc00\ud800", "\u2028"]

describe.each(Object.entries(layers))("a store in %s", (name, makeLayer) => {
  const layerFor = (context: TestContext) => makeLayer(context) as ReturnType<typeof layers.SQLite>
  const test = (
    title: string,
    body: (
      store: Store,
      open: Effect.Effect<Store, unknown, Scope.Scope>
    ) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>, void, never>
  ) =>
    it(title, async (context) => {
      const open = openStore(await layerFor(context))
      const run = Effect.flatMap(open, (store) => Effect.gen(() => body(store, open)))
      await Effect.runPromise(run.pipe(Effect.scoped, Effect.provide(TestClock.layer())))
    })
  const purged = Effect.fnUntraced(function* (store: Store, key: string) {
    while ((yield* store.load(at(key))) !== undefined) {
      yield* TestClock.adjust("1 minute")
      yield* Effect.promise(() => loopTurn())
    }
  })

  test("gives back every field, under its own type and key", function* (store) {
    const full = row(Number.MAX_SAFE_INTEGER, { stateVersion: 7, wakeAt: 0, purgeAt: 8.64e15 })
    expect(yield* store.commit(at("a"), { expected: 0, row: full })).toBe(true)
    const found = yield* together([at("b"), at("a"), at("a", "game")], (address) => store.load(address))
    expect(found).toEqual([undefined, full, undefined])
  })

  test("writes neither the row nor the once record of a stale writer", function* (store) {
    yield* store.commit(at("a"), { expected: 0, row: row(1) })
    yield* store.commit(at("a"), { expected: 1, row: row(2) })
    for (const expected of [0, 1, 3])
      expect(yield* store.commit(at("a"), { expected, row: row(9, { wakeAt: 1 }), once: record("x") })).toBe(false)
    expect(yield* store.load(at("a"))).toEqual(row(2))
    expect(yield* store.findOnce(at("a"), "x")).toBeUndefined()
    expect(yield* store.wakes("room", undefined, 9)).toEqual([])
  })

  test("removes the once records that a commit names, unless its writer is stale", function* (store) {
    for (const key of ["a", "b"])
      for (const [expected, id] of ["x", "y", "z"].entries())
        yield* store.commit(at(key), { expected, row: row(expected + 1), once: record(id) })
    yield* store.commit(at("a"), { expected: 2, row: row(9), removedOnce: ["z"] })
    yield* store.commit(at("a"), { expected: 3, row: row(4), once: record("w"), removedOnce: ["x", "y", "unknown"] })
    const left = (key: string) =>
      together("wxyz", (id) => Effect.map(store.findOnce(at(key), id), (found) => found?.id))
    expect(yield* left("a")).toEqual(["w", undefined, undefined, "z"])
    expect(yield* left("b")).toEqual([undefined, "x", "y", "z"])
  })

  test("checks a version without writing", function* (store) {
    const check = together([0, 1, 2], (expected) => store.commit(at("a"), { expected }))
    expect(yield* check).toEqual([true, false, false])
    yield* store.commit(at("a"), { expected: 0, row: row(1) })
    expect(yield* check).toEqual([false, true, false])
  })

  test("refuses a stale writer after a delete, and after the purge", function* (store) {
    yield* store.commit(at("a"), { expected: 0, row: row(1) })
    yield* store.commit(at("a"), { expected: 1, row: row(2, { state: undefined, purgeAt: 1000 }) })
    const write = (expected: number) => store.commit(at("a"), { expected, row: row(9) })
    expect(yield* together([0, 1], write)).toEqual([false, false])
    yield* purged(store, "a")
    expect(yield* together([1, 2, 0], write)).toEqual([false, false, true])
  })

  test("purges only what has expired", function* (store) {
    const empty = (version: number, purgeAt: number) => row(version, { state: undefined, purgeAt })
    yield* store.commit(at("old"), { expected: 0, row: empty(1, 1000), once: record("x", { expiresAt: 1000 }) })
    yield* store.commit(at("young"), { expected: 0, row: empty(1, 1e12), once: record("x") })
    yield* store.commit(at("back"), { expected: 0, row: empty(1, 1000) })
    yield* store.commit(at("back"), { expected: 1, row: row(2) })
    yield* purged(store, "old")
    expect(yield* together(["young", "back"], (key) => store.load(at(key)))).toEqual([empty(1, 1e12), row(2)])
    expect(yield* together(["old", "young"], (key) => store.findOnce(at(key), "x"))).toEqual([undefined, record("x")])
  })

  test("keeps once records apart by actor and id, and replaces one", function* (store) {
    const second = record("x", { digest: "e", reply: "2", expiresAt: 2e12 })
    for (const [expected, once] of [record("x"), record("y"), second].entries())
      yield* store.commit(at("a"), { expected, row: row(expected + 1), once })
    expect(yield* together(["x", "y", "z"], (id) => store.findOnce(at("a"), id))).toEqual([
      second,
      record("y"),
      undefined
    ])
    expect(yield* together([at("b"), at("a", "game")], (other) => store.findOnce(other, "x"))).toEqual([
      undefined,
      undefined
    ])
  })

  test("pages through wakes in order of time, each once", function* (store) {
    const wakes = keys.map((key, index) => ({ key, wakeAt: [100, -5, 9][index % 3] }))
    yield* together(wakes, ({ key, wakeAt }) => store.commit(at(key), { expected: 0, row: row(1, { wakeAt }) }))
    yield* store.commit(at("other", "game"), { expected: 0, row: row(1, { wakeAt: 1 }) })
    const seen: Array<Wakeup> = []
    for (let page; (page = yield* store.wakes("room", seen.at(-1), 4)).length > 0; seen.push(...page))
      expect(page.length).toBe(Math.min(4, wakes.length - seen.length))
    expect(new Set(seen)).toEqual(new Set(wakes))
    expect(seen.map(({ wakeAt }) => wakeAt)).toEqual(wakes.map(({ wakeAt }) => wakeAt).toSorted((a, b) => a - b))
  })

  test("moves and removes a wake", function* (store) {
    for (const [expected, wakeAt] of [5, 3, undefined].entries()) {
      yield* store.commit(at("a"), { expected, row: row(expected + 1, { wakeAt }) })
      expect(yield* store.wakes("room", undefined, 9)).toEqual(wakeAt ? [{ key: "a", wakeAt }] : [])
    }
  })

  test("keeps awkward keys apart, and texts as they are", function* (store) {
    const json = (key: string) => ` ${JSON.stringify({ z: key, a: texts })}`
    for (const expected of [0, 1]) {
      const rowOf = (key: string) => row(expected + 1, { state: json(key), agenda: json(key) })
      const onceOf = (key: string) => record(`${expected}'"`, { reply: json(key) })
      const written = yield* together(keys, (key) =>
        store.commit(at(key), { expected, row: rowOf(key), once: onceOf(key) })
      )
      expect(keys.filter((_, index) => !written[index])).toEqual([])
      expect(yield* together(keys, (key) => store.load(at(key)))).toEqual(keys.map(rowOf))
      expect(yield* together(keys, (key) => store.findOnce(at(key), `${expected}'"`))).toEqual(keys.map(onceOf))
    }
  })

  test("reads back a large state", function* (store) {
    // The default maxStateBytes is also where the driver for PostgreSQL would stop reading.
    const state = JSON.stringify("x".repeat((name === "PostgreSQL" ? 16 : 1) * 1024 * 1024 - 2))
    yield* store.commit(at("a"), { expected: 0, row: row(1, { state }) })
    expect((yield* store.load(at("a")))?.state === state).toBe(true)
  })

  test("writes large and small rows in one batch, under the same rules", function* (store) {
    const large = JSON.stringify(texts.join().repeat(10))
    const rows = [row(1, { state: large, wakeAt: 2 ** 50 }), row(1), row(1, { state: undefined, agenda: large })]
    const once = record("x", { reply: large })
    const write = (expected: number, version: number) =>
      together(rows, (each, n) => store.commit(at(`${n}`), { expected, row: { ...each, version }, once }))
    for (const [expected, version, wins] of [
      [0, 1, true],
      [0, 5, false],
      [1, 2, true],
      [1, 5, false]
    ] as const) {
      expect(yield* write(expected, version)).toEqual(rows.map(() => wins))
    }
    expect(yield* together(rows, (_, n) => store.load(at(`${n}`)))).toEqual(
      rows.map((each) => ({ ...each, version: 2 }))
    )
    expect(yield* store.findOnce(at("0"), "x")).toEqual(once)
  })

  test("tells winners from losers over several batches", function* (store) {
    const all = Array.from({ length: 1500 }, (_, index) => index)
    yield* together(
      all.filter((n) => n % 2),
      (n) => store.commit(at(`${n}`), { expected: 0, row: row(1) })
    )
    const expected = (n: number) => n % 3
    const wins = all.map((n) => expected(n) === n % 2)
    const write = (n: number) => store.commit(at(`${n}`), { expected: expected(n), row: row(5), once: record("x") })
    expect(yield* together(all, write)).toEqual(wins)
    expect(yield* together(all, (n) => Effect.map(store.load(at(`${n}`)), (found) => found?.version === 5))).toEqual(
      wins
    )
    expect(yield* together(all, (n) => Effect.map(store.findOnce(at(`${n}`), "x"), Boolean))).toEqual(wins)
  })

  test("lets one of two rival writers win each row, in whatever order they come", function* (store, open) {
    const rival = name === "memory" ? store : yield* open
    const all = Array.from({ length: 300 }, (_, index) => `${index}`)
    for (const expected of [0, 1, 2]) {
      const write = (by: Store, order: Array<string>, state: string) =>
        together(order, (key) => by.commit(at(key), { expected, row: row(expected + 1, { state }) }))
      const [ours, theirs] = yield* Effect.all([write(store, all, "1"), write(rival, all.toReversed(), "2")], {
        concurrency: 2
      })
      expect(theirs.toReversed()).toEqual(ours.map((won) => !won))
      const stored = yield* together(all, (key) => store.load(at(key)))
      expect(stored.map((found) => found?.state)).toEqual(ours.map((won) => (won ? "1" : "2")))
    }
  })

  it("carries an actor's NUL, lone surrogates and quotes", async (context) => {
    const layer = notesOn(await layerFor(context))
    const notes = Actors.ask(Notes, "'😀\"")
    const add = Effect.forEach(texts, (text) => notes.Add({ line: text }, { once: text }))
    const read = Effect.andThen(add, notes.Read())
    // The second run finds the first one's state and once records, unless they were in memory.
    for (const _ of [1, 2]) expect(await Effect.runPromise(Effect.provide(read, layer))).toEqual(texts)
  })
})

it.effect("a full memory store writes nothing of a commit, and takes one that shrinks", () =>
  Effect.gen(function* () {
    const store = yield* openStore(ActorStore.layerMemoryWith({ maxBytes: 1000 }))
    yield* store.commit(at("a"), { expected: 0, row: row(1, { state: "1".repeat(700) }) })
    const once = record("x", { reply: "1".repeat(900) })
    expect(yield* Effect.flip(store.commit(at("a"), { expected: 1, row: row(2), once }))).toMatchObject({
      reason: "full"
    })
    expect(yield* store.findOnce(at("a"), "x")).toBeUndefined()
    expect(yield* store.commit(at("a"), { expected: 1, row: row(2), once: record("x") })).toBe(true)
  })
)
