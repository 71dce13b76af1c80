import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Redacted, Schedule } from "effect"
import { SqlClient } from "effect/sql/SqlClient"
import { TestClock } from "effect/testing"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import type { TestContext } from "vitest"
import { Actors, ActorStore } from "weft/actors"
import { withLogs } from "../../../../../test/support/logs.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { Notes, notesOn, openStore } from "../../../../../test/support/stores.ts"
import { wroteNothing } from "../store/Store.ts"
import { statementsFor } from "./statements.ts"

const folder = scratchFolder("sql")
const postgres = sharedPostgres()
let count = 0

const clients: Record<string, (context: TestContext) => Promise<Layer.Layer<SqlClient, unknown>>> = {
  SQLite: async () => SqliteClient.layer({ filename: join(folder, `${++count}.db`) }),
  PostgreSQL: async (context) => PgClient.layer({ url: Redacted.make(await (await postgres(context)).database()) })
}
const run = <A, E, R>(layer: Layer.Layer<R, unknown>, test: Effect.Effect<A, E, NoInfer<R>>) =>
  Effect.runPromise(withLogs(() => Effect.provide(test, layer)))
const row = { version: 1, state: "1", stateVersion: 1, agenda: "{}", wakeAt: undefined, purgeAt: undefined }
const notes = Actors.ask(Notes, "a")

describe.each(Object.entries(clients))("%s", (name, client) => {
  const isPostgres = name === "PostgreSQL"

  it("takes a row back when its once record cannot be written", async (context) => {
    const test = Effect.gen(function* () {
      const sql = yield* SqlClient
      const store = yield* openStore(ActorStore.layerSql())
      const address = { type: "room", key: "a" }
      const commit = store.commit(address, {
        expected: 0,
        row,
        once: { id: "x", digest: "d", reply: "1", expiresAt: 1 }
      })
      yield* sql`ALTER TABLE weft_once RENAME TO away`
      expect(yield* Effect.flip(commit)).toMatchObject({ _tag: "StoreError", reason: "unavailable" })
      expect(yield* store.load(address)).toBeUndefined()
      yield* sql`ALTER TABLE away RENAME TO weft_once`
      expect(yield* commit).toBe(true)
    })
    await run(await client(context), Effect.scoped(test))
  })

  it("fails only the commit whose value is refused, and not its batch", async (context) => {
    const test = Effect.gen(function* () {
      const sql = yield* SqlClient
      const store = yield* openStore(ActorStore.layerSql())
      yield* sql`ALTER TABLE weft_actors ADD COLUMN rule INTEGER CHECK (state <> '3')`
      const commit = (key: string, state: string) =>
        Effect.match(store.commit({ type: "room", key }, { expected: 0, row: { ...row, state } }), {
          onSuccess: String,
          onFailure: (error) => (wroteNothing(error) ? "refused" : "unknown")
        })
      const states = ["0", "1", "2", "3", "4", "5", "6"]
      const outcomes = yield* Effect.forEach(states, (state) => commit(state, state), { concurrency: "unbounded" })
      expect(outcomes).toEqual(states.map((state) => (state === "3" ? "refused" : "true")))
    })
    await run(await client(context), Effect.scoped(test))
  })

  it("uses an index for every statement", async (context) => {
    const test = Effect.gen(function* () {
      const sql = yield* SqlClient
      yield* openStore(ActorStore.layerSql())
      const numbers = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)`
      yield* sql.unsafe(`${numbers} INSERT INTO weft_actors SELECT 'room', 'k' || i, 1, '1', 1, '{}', i, i FROM n`)
      yield* sql.unsafe(`${numbers} INSERT INTO weft_once SELECT 'room', 'k' || i, 'x', 'd', '1', i FROM n`)
      yield* sql`ANALYZE`
      const statements = statementsFor(isPostgres, "weft_")
      const check = Effect.fnUntraced(function* (statement: string, params: Array<unknown>, index: RegExp) {
        const rows = yield* sql.unsafe(`EXPLAIN ${isPostgres ? "" : "QUERY PLAN"} ${statement}`, params).values
        const plan = rows.map((values) => values.at(-1)).join("\n")
        expect(plan).toMatch(index)
        expect(plan).not.toMatch(/Seq Scan|SCAN (weft|found)|Sort|TEMP B-TREE/)
      })
      const byKey = /Index Cond: .*type = .*key = |SEARCH .*type=\? AND key=\?/
      for (const statement of [statements.load, statements.versions, statements.findOnce])
        yield* check(statement, ["[]"], byKey)
      yield* check(statements.wakes, ["room", 5, "", 256], /weft_actors_wake/)
      yield* check(statements.purges[0], [5, 5], /weft_once_expiry/)
      yield* check(statements.purges[1], [5, 5], /weft_actors_purge/)
      const settings = isPostgres ? sql.unsafe(statements.settings, ["10000"]) : Effect.void
      yield* sql.withTransaction(Effect.andThen(settings, check(statements.update, ["[]"], byKey)))
    })
    await run(await client(context), Effect.scoped(test))
  })
})

it("a full SQLite file refuses the turn, loses nothing, and recovers", async (context) => {
  const client = await clients.SQLite(context)
  const line = "x".repeat(20_000)
  const test = Effect.gen(function* () {
    const sql = yield* SqlClient
    yield* sql`PRAGMA max_page_count = 40`
    let acknowledged = 0
    const error = yield* Effect.flip(
      Effect.forever(Effect.map(notes.Add({ line }), (length) => (acknowledged = length)))
    )
    expect(error).toMatchObject({ _tag: "ActorUnavailable", reason: "store" })
    expect(acknowledged).toBeGreaterThan(0)
    expect((yield* notes.Read()).length).toBe(acknowledged)
    yield* sql`PRAGMA max_page_count = 4000`
    expect(yield* notes.Add({ line })).toBe(acknowledged + 1)
    return acknowledged + 1
  })
  const layer = Layer.provideMerge(notesOn(ActorStore.layerSql()), client)
  const length = await run(layer, test)
  expect((await run(layer, notes.Read())).length).toBe(length)
})

it("a PostgreSQL that is killed fails turns, loses nothing, and recovers", async (context) => {
  const server = await postgres(context)
  const layer = notesOn(ActorStore.layerPostgres({ url: await server.database() }))
  const keys = Array.from({ length: 20 }, (_, index) => `${index}`)
  const add = (key: string, n: number) => Actors.ask(Notes, key).Add({ line: `${n}` }, { once: `${n}` })
  const untilFailure = Effect.fnUntraced(function* (key: string) {
    for (let n = 2; ; n++) {
      const result = yield* Effect.result(add(key, n))
      if (result._tag === "Failure") return { key, n, error: result.failure }
    }
  })
  const test = Effect.gen(function* () {
    yield* Effect.forEach(keys, (key) => add(key, 1), { concurrency: "unbounded" })
    const writers = yield* Effect.forkChild(Effect.forEach(keys, untilFailure, { concurrency: "unbounded" }))
    for (let n = 0; n < 5; n++) yield* notes.Add({ line: "meanwhile" })
    yield* Effect.promise(() => server.kill())
    const stopped = yield* Fiber.join(writers)
    expect(yield* Effect.flip(notes.Read())).toMatchObject({ _tag: "ActorUnavailable", reason: "store" })
    yield* Effect.promise(() => server.start())
    for (const { key, n, error } of stopped) {
      expect(error).toMatchObject({
        _tag: expect.stringMatching(/^(OutcomeUnknown|ActorUnavailable)$/),
        reason: "store"
      })
      expect(yield* Effect.retry(add(key, n), { schedule: Schedule.spaced(20), times: 200 })).toBe(n)
      expect(yield* Actors.ask(Notes, key).Read()).toEqual(Array.from({ length: n }, (_, index) => `${index + 1}`))
    }
  })
  const logs = await Effect.runPromise(withLogs((lines) => Effect.as(Effect.provide(test, layer), lines)))
  expect(JSON.stringify(logs)).toContain("store failed")
  expect(JSON.stringify(logs)).not.toContain(server.password)
})

it("a PostgreSQL that does not answer in time fails the turn, and the next one works", async (context) => {
  const test = Effect.gen(function* () {
    const sql = yield* SqlClient
    const second = notes.Add({ line: "second" }, { once: "2" })
    yield* notes.Add({ line: "first" })
    const blocked = Effect.gen(function* () {
      yield* sql`SELECT 1 FROM weft_actors FOR UPDATE`
      const asking = yield* Effect.forkChild(Effect.flip(second))
      yield* Effect.repeat(sql`SELECT 1 FROM pg_locks WHERE NOT granted`, { until: (rows) => rows.length > 0 })
      yield* TestClock.adjust("10 seconds")
      return yield* Fiber.join(asking)
    })
    expect(yield* sql.withTransaction(blocked)).toMatchObject({ _tag: "OutcomeUnknown", reason: "store" })
    yield* second
    expect(yield* notes.Read()).toEqual(["first", "second"])
  })
  const layer = Layer.provideMerge(notesOn(ActorStore.layerSql()), await clients.PostgreSQL(context))
  await run(Layer.provideMerge(layer, TestClock.layer()), test)
})

it("a commit that finds SQLite locked is known to have written nothing", async () => {
  const filename = join(folder, "locked.db")
  const test = Effect.gen(function* () {
    const store = yield* openStore(ActorStore.layerSql())
    const commit = store.commit({ type: "room", key: "a" }, { expected: 0, row })
    const rival = new DatabaseSync(filename)
    rival.exec("BEGIN IMMEDIATE")
    expect(wroteNothing(yield* Effect.flip(commit))).toBe(true)
    rival.close()
    expect(yield* commit).toBe(true)
  })
  await run(SqliteClient.layer({ filename, busyTimeout: 0 }), Effect.scoped(test))
})

it("a commit on a session that became read-only wrote nothing, and the next gets a new session", async (context) => {
  const url = Redacted.make(await (await postgres(context)).database())
  const test = Effect.gen(function* () {
    const sql = yield* SqlClient
    const store = yield* openStore(ActorStore.layerSql())
    const commit = store.commit({ type: "room", key: "a" }, { expected: 0, row })
    yield* sql`SET default_transaction_read_only = on`
    expect(wroteNothing(yield* Effect.flip(commit))).toBe(true)
    expect(yield* commit).toBe(true)
  })
  await run(PgClient.layer({ url, maxConnections: 1 }), Effect.scoped(test))
})

it("a session that ends during COMMIT leaves the outcome unknown", async (context) => {
  const test = Effect.gen(function* () {
    const sql = yield* SqlClient
    const store = yield* openStore(ActorStore.layerSql())
    yield* sql.unsafe(`CREATE FUNCTION quit() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(10); RETURN NULL; END'`)
    yield* sql`CREATE CONSTRAINT TRIGGER quit AFTER INSERT ON weft_actors INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION quit()`
    const error = yield* Effect.flip(store.commit({ type: "room", key: "a" }, { expected: 0, row }))
    expect([error.message, wroteNothing(error)]).toEqual([expect.stringMatching(/terminating connection/), false])
  })
  await run(await clients.PostgreSQL(context), Effect.scoped(test))
})

it("a turn that finds SQLite locked is unavailable, and can be sent again", async () => {
  const filename = join(folder, "locked-turn.db")
  const test = Effect.gen(function* () {
    const rival = new DatabaseSync(filename)
    rival.exec("BEGIN IMMEDIATE")
    expect(yield* Effect.flip(notes.Add({ line: "" }))).toMatchObject({ _tag: "ActorUnavailable", reason: "store" })
    rival.close()
    expect(yield* notes.Add({ line: "" })).toBe(1)
  })
  await run(Layer.provide(notesOn(ActorStore.layerSql()), SqliteClient.layer({ filename, busyTimeout: 0 })), test)
})
