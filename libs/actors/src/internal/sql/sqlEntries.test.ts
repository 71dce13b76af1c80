import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, type Layer, Redacted, type Scope } from "effect"
import { SqlClient } from "effect/sql/SqlClient"
import { statSync } from "node:fs"
import { join } from "node:path"
import type { TestContext } from "vitest"
import { ActorStore } from "weft/actors"
import { failure, Notes } from "../../../../../test/support/actorWorld.ts"
import { file, keysOf, openCabinet } from "../../../../../test/support/cabinet.ts"
import { withLogs } from "../../../../../test/support/logs.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { entryStatementsFor } from "./entryStatements.ts"
import { statementsFor } from "./statements.ts"

const folder = scratchFolder("entries")
const postgres = sharedPostgres()
const timeout = "1 minute"
let count = 0

/** Each makes an empty database, and returns a store on it and a separate client with which to inspect it. */
const databases = {
  SQLite: async () => {
    const path = join(folder, `${++count}.db`)
    const store = ActorStore.layerSqlite({ path, synchronous: "normal", timeout })
    return { place: path, store, client: SqliteClient.layer({ filename: path }) as Layer.Layer<SqlClient, unknown> }
  },
  PostgreSQL: async (context: TestContext) => {
    const url = await (await postgres(context)).database()
    const store = ActorStore.layerPostgres({ url, timeout })
    return { place: url, store, client: PgClient.layer({ url: Redacted.make(url) }) }
  }
}
type Database = Awaited<ReturnType<typeof databases.SQLite>>

const run = (test: Effect.Effect<unknown, unknown, Scope.Scope>) =>
  Effect.runPromise(withLogs(() => Effect.scoped(test)))

describe.each(Object.entries(databases))("%s", (name, makeDatabase) => {
  const isPostgres = name === "PostgreSQL"
  const test = (
    title: string,
    body: (database: Database, sql: SqlClient) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>
  ) =>
    it(title, async (context) => {
      const database = await makeDatabase(context)
      const steps = SqlClient.use((sql) => Effect.gen(() => body(database, sql)))
      await run(Effect.provide(steps, database.client))
    })

  test("a commit whose entries cannot be written leaves the state as it was", function* ({ store }, sql) {
    const { turn } = yield* openCabinet(store)
    yield* turn((self) => self.set("before"))
    yield* sql`ALTER TABLE weft_entries RENAME TO away`
    expect(yield* failure(turn((self) => Effect.all([self.set("after"), file([1])(self)])))).toBe(
      "ActorUnavailable store"
    )
    expect(yield* failure(turn(keysOf()))).toBe("ActorUnavailable store")
    yield* sql`ALTER TABLE away RENAME TO weft_entries`
    expect(yield* turn((self) => Effect.all([Effect.succeed(self.state), keysOf()(self)]))).toEqual(["before", []])
  })

  test("a newer collections format is refused, and a program without collections still runs", function* ({
    store
  }, sql) {
    yield* Effect.scoped(Effect.flatMap(openCabinet(store), ({ turn }) => turn(file([1]))))
    yield* sql`INSERT INTO weft_migrations_collections (migration_id, name) VALUES (2, 'later')`
    expect(yield* Effect.flip(openCabinet(store))).toMatchObject({
      reason: "newer format",
      message: expect.stringContaining("has collections format 2, but this weft knows only up to 1. Upgrade weft.")
    })
    const { turn, list } = yield* openCabinet(store, { collections: {} })
    yield* turn((self) => self.set("x"), "b")
    expect(yield* failure(turn((self) => self.delete))).toBe("ActorUnavailable store")
    expect(yield* list()).toEqual(["a", "b"])
  })

  test("many actors' reads and writes share batches without getting mixed up", function* ({ store }) {
    const { turn } = yield* openCabinet(store)
    const keys = Array.from({ length: 40 }, (_, index) => `${index}`)
    const together = <A, E>(use: (key: string) => Effect.Effect<A, E>) =>
      Effect.forEach(keys, use, { concurrency: "unbounded" })
    yield* together((key) => turn(file([key, "gone"]), key))
    yield* together((key) => turn((self) => (key === "7" ? self.delete : self.collections.files.delete("gone")), key))
    const read = yield* together((key) =>
      turn((self) => Effect.all([self.collections.files.get(key), keysOf()(self)]), key)
    )
    expect(read).toEqual(keys.map((key) => (key === "7" ? [undefined, []] : [key, [key]])))
  })

  test("a turn that sets no state does not write a large one again", function* ({ place, store }, sql) {
    const { turn } = yield* openCabinet(store)
    // Random text, which PostgreSQL cannot compress.
    const state = Buffer.concat(Array.from({ length: 12 }, () => crypto.getRandomValues(new Uint8Array(62_500))))
    yield* turn((self) => self.set(state.toString("base64")))
    const logBytes = isPostgres
      ? Effect.map(sql`SELECT (pg_current_wal_insert_lsn() - '0/0')::text`.values, ([[bytes]]) => Number(bytes))
      : Effect.sync(() => statSync(`${place}-wal`).size)
    const before = yield* logBytes
    // Each of these changes the size of the agenda.
    yield* turn(file([1]))
    yield* turn((self) => Effect.andThen(file([2])(self), self.publish(Notes, "a", "héllo")))
    yield* turn((self) => self.setAlarm("later", "1 day").Run({ id: 0 }))
    yield* turn((self) => self.cancelAlarm("later"))
    expect((yield* logBytes) - before).toBeLessThan(500_000)
  })

  test("every statement finds its rows by the primary key", function* ({ store }, sql) {
    yield* openCabinet(store)
    const numbers = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)`
    yield* sql.unsafe(`${numbers} INSERT INTO weft_actors SELECT 'room', 'k' || i, 1, '1', 1, '{}', NULL, NULL FROM n`)
    yield* sql.unsafe(`${numbers} INSERT INTO weft_entries SELECT 'room', 'k' || i % 9, 'c', 's' || i, 1, '1' FROM n`)
    yield* sql`ANALYZE`
    const check = Effect.fnUntraced(function* (statement: string, params: Array<unknown>, index: RegExp) {
      const rows = yield* sql.unsafe(`EXPLAIN ${isPostgres ? "" : "QUERY PLAN"} ${statement}`, params).values
      const plan = rows.map((values) => values.at(-1)).join("\n")
      expect(plan).toMatch(index)
      expect(plan).not.toMatch(/Seq Scan|Bitmap|SCAN (weft|found)/)
    })
    const [actors, entries] = [statementsFor(isPostgres, "weft_"), entryStatementsFor(isPostgres, "weft_")]
    const byEntry = /(Index Cond|SEARCH).*collection ?=.*entry_key/
    yield* check(actors.list, ["room", "k", "l", 50], /(Index Cond|SEARCH).*key ?>.*key ?</)
    yield* check(entries.get, ["[]"], byEntry)
    for (const range of [entries.ascending, entries.descending])
      yield* check(range, ["room", "k1", "room", "k1", "c", "", "t", 10, 1000], byEntry)
    const settings = isPostgres ? sql.unsafe(actors.settings, ["10000"]) : Effect.void
    yield* sql.withTransaction(Effect.andThen(settings, check(entries.delete, ["[]"], byEntry)))
  })
})

it.for(["directly", "through PgBouncer"])("nodes that start at once %s make the table once", async (way, context) => {
  const server = await postgres(context)
  const direct = await server.database()
  const url = way === "directly" ? direct : direct.replace(`:${server.port}/`, `:${await server.pgBouncer(context)}/`)
  const store = ActorStore.layerPostgres({ url, timeout })
  const test = Effect.gen(function* () {
    const nodes = yield* Effect.all(
      Array.from({ length: 4 }, () => openCabinet(store)),
      { concurrency: "unbounded" }
    )
    for (const [index, { turn }] of nodes.entries()) yield* turn(file([index]))
    expect(yield* nodes[0].turn((self) => Effect.all([keysOf()(self), self.collections.files.get(3)]))).toEqual([
      [0, 1, 2, 3],
      "3"
    ])
    expect(yield* nodes[1].list()).toEqual(["a"])
  })
  await run(test)
})

it("a role that may not make or write the table fails at the start, and is told which rights it needs", async (context) => {
  const server = await postgres(context)
  const { place: url, store: owner } = await databases.PostgreSQL(context)
  const grant = (text: string) => Effect.promise(() => server.psql(url, text))
  const asGuest = Object.assign(new URL(url), { username: "guest", password: "guest" })
  const guest = ActorStore.layerPostgres({ url: asGuest.href, timeout })
  const refusal = Effect.map(Effect.flip(openCabinet(guest)), ({ message }) => message)
  const test = Effect.gen(function* () {
    yield* openCabinet(owner, { collections: {} })
    yield* grant(`CREATE ROLE guest LOGIN PASSWORD 'guest'; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
      GRANT ALL ON weft_actors, weft_once, weft_migrations TO guest`)
    yield* openCabinet(guest, { collections: {} })
    expect(yield* refusal).toContain("CREATE on it for the first start")
    yield* openCabinet(owner)
    expect(yield* refusal).toMatch(/weft_migrations_collections.*rights on the tables/)
    yield* grant("GRANT SELECT ON weft_migrations_collections, weft_entries TO guest")
    expect(yield* refusal).toContain("Run: GRANT INSERT, UPDATE, DELETE ON weft_entries TO guest;")
    yield* grant("GRANT INSERT, UPDATE, DELETE ON weft_entries TO guest")
    const { turn } = yield* openCabinet(guest)
    yield* turn(file([1]))
    expect(yield* turn(keysOf())).toEqual([1])
  })
  await run(test)
})
