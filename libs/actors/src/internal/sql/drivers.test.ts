// Opening a store: migrations, and what is said when it cannot be opened.
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted } from "effect"
import { SqlClient } from "effect/sql/SqlClient"
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { inspect } from "node:util"
import { Actors, ActorStore, type StoreError } from "weft/actors"
import { withLogs } from "../../../../../test/support/logs.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { NodeProcess } from "../../../../../test/support/process.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { Notes, notesOn, openStore } from "../../../../../test/support/stores.ts"

type StoreLayer = Layer.Layer<ActorStore.ActorStore, StoreError>

const folder = scratchFolder("drivers")
const postgres = sharedPostgres()

const open = (layer: StoreLayer) => Effect.runPromise(Effect.scoped(openStore(layer)))
const refusal = async (layer: StoreLayer, secret = "kept-out-of-logs") => {
  const failing = Effect.flip(Effect.scoped(openStore(layer)))
  const [error, logs] = await Effect.runPromise(withLogs((lines) => Effect.map(failing, (e) => [e, lines] as const)))
  expect(error.message).not.toContain("\n")
  expect(inspect([error, logs], { depth: 20 })).not.toContain(secret)
  return `${error.reason}: ${error.message}`
}
const query = (url: string, text: string) =>
  Effect.runPromise(
    Effect.provide(
      SqlClient.use((sql) => sql.unsafe(text).values),
      PgClient.layer({ url: Redacted.make(url) })
    )
  )

const program = (before: string, body: string) =>
  new NodeProcess([
    "--conditions=weft-source",
    "--input-type=module",
    "-e",
    `${before}
    const [Effect, Layer] = [await import("effect/Effect"), await import("effect/Layer")]
    const ActorStore = await import("./libs/actors/src/ActorStore.ts")
    const open = (layer) => Effect.runPromise(Effect.scoped(Layer.build(layer))).then(() => "opened", (error) => error.message)
    ${body}`
  ])

it("two processes that start at once both open a new database", async (context) => {
  const url = await (await postgres(context)).database()
  // Each round starts when both have reached it.
  const body = `
    const { existsSync, writeFileSync } = await import("node:fs")
    const folder = ${JSON.stringify(folder)}
    for (let round = 0; round < 12; round++) {
      writeFileSync(folder + "/ready" + round + me, "")
      while (!existsSync(folder + "/ready" + round + (1 - me))) await new Promise(setImmediate)
      console.log(await open(round < 8
        ? ActorStore.layerSqlite({ path: folder + "/race" + round })
        : ActorStore.layerPostgres({ url: ${JSON.stringify(url)}, prefix: "race" + round })))
    }`
  const both = [0, 1].map((me) => program(`const me = ${me}`, body))
  context.onTestFinished(async () => {
    await Promise.all(both.map((child) => child.stop()))
  })
  await Promise.all(both.map((child) => child.exited))
  expect(both.map((child) => child.stdout)).toEqual(["opened\n".repeat(12), "opened\n".repeat(12)])
  expect(await query(url, "SELECT migration_id FROM race11migrations")).toEqual([[1]])
})

it.each(["WAL", "DELETE"])("a newer SQLite file in %s mode is refused with its bytes untouched", async (mode) => {
  const path = join(folder, `newer-${mode}`)
  await open(ActorStore.layerSqlite({ path }))
  const database = new DatabaseSync(path)
  database.exec(`INSERT INTO weft_migrations (migration_id, name) VALUES (2, 'next'); PRAGMA journal_mode = ${mode}`)
  database.close()
  const before = readFileSync(path)
  expect(await refusal(ActorStore.layerSqlite({ path }))).toMatch(/^newer format: .*format 2.*Upgrade weft/)
  expect(readFileSync(path).equals(before)).toBe(true)
  expect(readdirSync(folder).filter((name) => name.startsWith(`newer-${mode}`))).toHaveLength(1)
})

it("a newer PostgreSQL database is refused with its tables untouched", async (context) => {
  const url = await (await postgres(context)).database()
  await query(url, "CREATE TABLE weft_migrations AS SELECT 2 AS migration_id")
  expect(await refusal(ActorStore.layerPostgres({ url }))).toMatch(/^newer format: .*format 2.*Upgrade weft/)
  expect(await query(url, "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'")).toEqual([
    ["weft_migrations"]
  ])
  expect(await query(url, "SELECT * FROM weft_migrations")).toEqual([[2]])
})

it("a store opens while a backup holds its tables", async (context) => {
  const url = await (await postgres(context)).database()
  await open(ActorStore.layerPostgres({ url }))
  const during = SqlClient.use((sql) =>
    sql.withTransaction(
      Effect.andThen(
        sql`LOCK weft_migrations IN ACCESS SHARE MODE`,
        Effect.promise(() => open(ActorStore.layerPostgres({ url })))
      )
    )
  )
  expect((await Effect.runPromise(Effect.provide(during, PgClient.layer({ url: Redacted.make(url) })))).shared).toBe(
    true
  )
})

it("a file that is no database is named, and left as it is", async () => {
  const [path, text] = [join(folder, "letter.txt"), "Dear reader, ".repeat(100)]
  writeFileSync(path, text)
  expect(await refusal(ActorStore.layerSqlite({ path }))).toMatch(
    /SQLite file .*letter.txt\. .*file is not a database$/
  )
  expect(readFileSync(path, "utf8")).toBe(text)
  expect(await refusal(ActorStore.layerSqlite({ path: join(folder, "no/such") }))).toMatch(
    /no\/such\. .*unable to open/
  )
})

it("a PostgreSQL that cannot be used is explained without its password", async (context) => {
  const server = await postgres(context)
  const refused = (url: string) => refusal(ActorStore.layerPostgres({ url }), server.password)
  expect(await refused(await server.database("ENCODING 'LATIN1' TEMPLATE template0"))).toMatch(/LATIN1.*UTF8/)
  expect(await refused(server.url().replace("@", "x@"))).toMatch(/password authentication failed/)
  expect(await refused(server.url().replace("@", "/x@"))).toMatch(/percent-encoded/)
  await server.stop()
  expect(await refused(server.url())).toMatch(
    new RegExp(`Cannot use PostgreSQL at 127.0.0.1:${server.port}. .*ECONNREFUSED`)
  )
})

// Node's own resolver fails, as it does for a package that is not installed or a module that it does not have.
const without = (pattern: RegExp, instead: string) => `
  (await import("node:module")).registerHooks({
    resolve: (name, context, next) => next(${pattern}.test(name) ? "${instead}" : name, context)
  })`
const openSqlite = `console.log(await open(ActorStore.layerSqlite({ path: ${JSON.stringify(join(folder, "unused"))} })))`

it("a missing driver is named with the command that installs it", async () => {
  const child = program(
    without(/^@effect.sql-/, "not-installed"),
    `${openSqlite}; console.log(await open(ActorStore.layerPostgres({ url: "" })))`
  )
  await child.exited
  expect(child.stdout).toBe(
    ["sqlite-node", "pg"].map((name) => `This database needs a driver. Run: npm install @effect/sql-${name}\n`).join("")
  )
})

it("a Node without SQLite is told which version it needs", async () => {
  const child = program(without(/^node:sqlite$/, "node:absent"), openSqlite)
  await child.exited
  expect(child.stdout).toBe(`SQLite needs Node 22.16 or later, and this is ${process.version}.\n`)
})

it("actors work through PgBouncer in transaction mode, and forcing prepared statements names the remedy", async (context) => {
  const server = await postgres(context)
  const url = (await server.database()).replace(`:${server.port}/`, `:${await server.pgBouncer(context)}/`)
  const addTwice = (key: number) => Effect.repeat(Actors.ask(Notes, `${key}`).Add({ line: "" }), { times: 1 })
  const asks = Effect.forEach([...Array(50).keys()], addTwice, { concurrency: 10 })
  const lengths = await Effect.runPromise(Effect.provide(asks, notesOn(ActorStore.layerPostgres({ url }))))
  expect(lengths).toEqual(Array(50).fill(2))
  const row = { version: 1, state: "1", stateVersion: 1, agenda: "{}", wakeAt: undefined, purgeAt: undefined }
  const commits = Effect.flatMap(openStore(ActorStore.layerPostgres({ url, prepare: true })), (store) =>
    Effect.forEach(["a", "b", "c"], (key) => store.commit({ type: "room", key }, { expected: 0, row }))
  )
  // From 1.21, PgBouncer can keep prepared statements itself.
  const outcome = await Effect.runPromise(
    Effect.match(Effect.scoped(commits), { onSuccess: String, onFailure: (error) => error.message })
  )
  expect(outcome).toMatch(/set prepare: false|^true,true,true$/)
})

it("a read-only PostgreSQL is refused at the start", async (context) => {
  const url = await (await postgres(context)).database()
  const readOnly = ActorStore.layerPostgres({ url: `${url}?options=-c%20default_transaction_read_only%3Don` })
  expect(await refusal(readOnly)).toMatch(/read-only.*Connect to the primary/)
  await open(ActorStore.layerPostgres({ url }))
  expect(await refusal(readOnly)).toMatch(/read-only.*Connect to the primary/)
})

it("a role that lacks rights is told the grants, which are enough", async (context) => {
  const server = await postgres(context)
  const url = await server.database()
  await server.psql(
    url,
    `CREATE ROLE app LOGIN PASSWORD '${server.password}'; REVOKE CREATE ON SCHEMA public FROM PUBLIC`
  )
  const limited = ActorStore.layerPostgres({ url: url.replace("weft:", "app:") })
  expect(await refusal(limited)).toMatch(/permission denied for schema.*CREATE/)
  await open(ActorStore.layerPostgres({ url }))
  await server.psql(url, "GRANT SELECT ON weft_migrations, weft_actors TO app")
  const [, grants] = (await refusal(limited)).split("Run: ")
  expect(grants).toBe(
    "GRANT INSERT, UPDATE, DELETE ON weft_actors TO app; GRANT SELECT, INSERT, UPDATE, DELETE ON weft_once TO app;"
  )
  await server.psql(url, grants)
  const add = Actors.ask(Notes, "a").Add({ line: "" }, { once: "1" })
  expect(await Effect.runPromise(Effect.provide(add, notesOn(limited)))).toBe(1)
})

it("a read-only SQLite file is refused at the start", async () => {
  const path = join(folder, "read-only")
  await open(ActorStore.layerSqlite({ path }))
  const client = Layer.orDie(SqliteClient.layer({ filename: path, readonly: true }))
  expect(await refusal(Layer.provide(ActorStore.layerSql(), client))).toMatch(
    /readonly database\. Let this process write/
  )
})
