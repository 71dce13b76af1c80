// What a hub in a database does beyond the broker suite: it lasts, shares its database, and joins transactions.
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Redacted, Schema, Scope } from "effect"
import { SqlClient } from "effect/sql/SqlClient"
import { TestClock } from "effect/testing"
import { join } from "node:path"
import { inspect } from "node:util"
import type { TestContext } from "vitest"
import { Contract, Topic } from "weft"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { clockAt } from "../../../../../test/formats/program.ts"
import { withLogs } from "../../../../../test/support/logs.ts"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import { eventually, follow, Lines, openHub, sqliteBroker, textsIn } from "../../../../../test/support/sqlHub.ts"
import { openStore } from "../../../../../test/support/stores.ts"
import { AnnouncementReader, NO_MARK } from "./AnnouncementReader.ts"
import { openPostgres, openSqlite } from "./Database.ts"
import type { Append } from "./format/operations.ts"
import { makeWarnOfUnclaimed } from "./pending.ts"
import { makePrune } from "./prune.ts"

const folder = scratchFolder("sql-hub")
const postgres = sharedPostgres()
let count = 0
const DAY = 86_400_000

/** Each returns a hub that no other test uses, and a client of the program's own for the same database. */
const places = {
  SQLite: async () => {
    const options = { path: join(folder, `${++count}.db`), pollInterval: 5 }
    const client = SqliteClient.layer({ filename: options.path })
    return { hub: Hub.layerSqlite(options), open: openSqlite(options), client, prefix: "weft_" }
  },
  PostgreSQL: async (context: TestContext) => {
    const options = { url: (await postgres(context)).url(), prefix: `t${++count}_`, pollInterval: 5 }
    const client = PgClient.layer({ url: Redacted.make(options.url) })
    return { hub: Hub.layerPostgres(options), open: openPostgres(options), client, ...options }
  }
}

const run = <A, E>(test: Effect.Effect<A, E, Scope.Scope>) => Effect.runPromise(Effect.scoped(test))
const connect = (client: Layer.Layer<SqlClient, unknown>) =>
  Effect.flatMap(Layer.build(client), (context) => Effect.provide(SqlClient, context))

describe.each(["SQLite", "PostgreSQL"] as const)("%s", (kind) => {
  const test = (
    name: string,
    body: (place: Awaited<ReturnType<(typeof places)[typeof kind]>>) => Effect.gen.Return<void, unknown, Scope.Scope>
  ) =>
    it(name, async (context) => {
      const place = await places[kind](context)
      await run(Effect.gen(() => body(place)))
    })

  test("a subscriber resumes after a restart, and an id is still known", function* ({ hub }) {
    const first = yield* Effect.provide(Hub.publish(Lines, "a", { text: "one" }, { id: "1" }), hub)
    const again = yield* openHub(hub)
    expect(yield* again.publish(Lines, "a", { text: "repeat" }, { id: "1" })).toEqual(first)
    yield* again.publish(Lines, "a", { text: "two" })
    const subscriber = yield* follow(again, "a", { after: first })
    expect(subscriber.start.resumed).toBe(true)
    expect(yield* subscriber.take(1)).toEqual(["two"])
  })

  test("takes a key and an id that are too long for an index", function* ({ hub }) {
    const node = yield* openHub(hub)
    const long = Array.from({ length: 500 }, () => crypto.randomUUID()).join()
    for (const key of [long, `${long}!`, long]) yield* node.publish(Lines, key, { text: "x" }, { id: long })
    expect([yield* textsIn(node, long), yield* textsIn(node, `${long}!`)]).toEqual([["x"], ["x"]])
  })

  test("keeps the order of concurrent publishes, with and without ids", function* ({ hub }) {
    const node = yield* openHub(hub)
    const texts = Array.from({ length: 30 }, (_, n) => `${n}`)
    const publish = (text: string, n: number) => node.publish(Lines, "a", { text }, n % 7 === 3 ? { id: text } : {})
    const positions = yield* Effect.forEach(texts, publish, { concurrency: "unbounded" })
    expect(positions.map(({ offset }) => `${offset - 1}`)).toEqual(texts)
    expect(yield* textsIn(node, "a")).toEqual(texts)
  })

  test("a newcomer's read gives a live subscriber no gap on a topic without history", function* ({ hub }) {
    const Ticks = Topic.make("ticks", { event: Schema.Struct({ text: Schema.String }), history: { size: 0 } })
    const [a, b] = [yield* openHub(hub), yield* openHub(hub)]
    const subscriber = yield* follow(b, "a", {}, Ticks)
    for (const text of ["1", "2", "3"]) {
      yield* a.publish(Ticks, "a", { text })
      yield* follow(b, "a", {}, Ticks)
    }
    expect(yield* subscriber.take(3)).toEqual(["1", "2", "3"])
  })

  test("publishes in a transaction if and only if it commits, and once among two nodes", function* ({ hub, client }) {
    const [a, b, sql] = [yield* openHub(hub), yield* openHub(hub), yield* connect(client)]
    const [atA, atB] = [yield* follow(a, "a"), yield* follow(b, "a")]
    const publish = (text: string, id?: string) =>
      Hub.publishOnCommit(Lines, "a", { text }, { id }).pipe(
        Effect.provideService(Hub.Hub, a),
        Effect.provideService(SqlClient, sql)
      )
    yield* Effect.flip(sql.withTransaction(Effect.andThen(publish("undone"), Effect.fail("no"))))
    const texts = Array.from({ length: 150 }, (_, n) => `${n}`)
    yield* sql.withTransaction(Effect.forEach(texts, (text) => publish(text)))
    yield* Effect.all([publish("once", "1"), publish("twice", "1"), publish("last")])
    for (const subscriber of [atA, atB]) expect(yield* subscriber.take(152)).toEqual([...texts, "once", "last"])
    expect(yield* Effect.flip(publish(1 as never))).toMatchObject({ _tag: "InvalidEvent" })
  })

  test("publishOnCommit refuses a key or an id that the database would change", function* ({ hub, client }) {
    const [node, sql] = [yield* openHub(hub), yield* connect(client)]
    const publish = (key: string, id: string) =>
      Hub.publishOnCommit(Lines, key, { text: "x" }, { id }).pipe(
        Effect.provideService(Hub.Hub, node),
        Effect.provideService(SqlClient, sql),
        Effect.catchDefect((defect) => Effect.succeed(String(defect)))
      )
    for (const odd of ["a\ud800", "a\0b"]) {
      expect(yield* publish(odd, "1")).toMatch(/RangeError: The key .* NUL or a lone surrogate/)
      expect(yield* publish("a", odd)).toMatch(/RangeError: The id /)
    }
    yield* publish("🧵", "🧵")
    expect(yield* (yield* follow(node, "🧵", { last: 1 })).take(1)).toEqual(["x"])
  })

  test("warns of each topic whose rows have waited a minute for a node that knows it", function* ({
    open,
    client,
    prefix
  }) {
    const [database, sql] = [yield* open(() => 100_000), yield* connect(client)]
    yield* sql.unsafe(`INSERT INTO ${prefix}hub_pending (written_at, topic, refusal, key, body) VALUES
      (0, 'lines', NULL, 'a', '1'), (0, 'refused', 'no', 'a', '1'), (99000, 'recent', NULL, 'a', '1'),
      (0, 'linse', NULL, 'a', '1'), (0, 'linse', NULL, 'b', '1'), (0, 'ordres', NULL, 'a', '1')`)
    const warn = makeWarnOfUnclaimed(database, new Map([["lines", Lines]]))
    expect(yield* withLogs((logs) => Effect.as(warn, logs))).toMatchObject(
      ["linse", "ordres"].map((topic) => ({ level: "Warn", text: expect.stringContaining(`"${topic}" are waiting`) }))
    )
  })

  test("a read does not wait for an announcement that a restore has taken back", function* ({ open }) {
    const database = yield* open(() => null)
    yield* database.write([], NO_MARK)
    const reader = new AnnouncementReader(database)
    yield* reader.poll()
    reader.listen("a", { receive() {}, check() {} })
    const reading = yield* Effect.forkChild(reader.reach("a", 7), { startImmediately: true })
    expect(reading.pollUnsafe()).toBeUndefined()
    yield* reader.poll()
    expect(reading.pollUnsafe()).toEqual(Exit.void)
  })

  test("keeps history for days, and then prunes everything in steps", function* ({ hub, open, client, prefix }) {
    const Week = Topic.make("week", { event: Schema.Int, history: { size: 1200, ttl: "7 days" } })
    const sql = yield* connect(client)
    const rowsIn = (table: string) =>
      Effect.map(sql.unsafe(`SELECT count(*) FROM ${prefix}hub_${table}`).values, ([[n]]) => Number(n))
    const onDay = <A, E>(day: number, work: Effect.Effect<A, E, Hub.Hub>) =>
      Effect.provide(work, Layer.provide(hub, clockAt(day * DAY)))
    const prune = (day: number) =>
      Effect.flatMap(
        open(() => day * DAY),
        makePrune
      )
    const numbers = Array.from({ length: 1300 }, (_, n) => n)
    const publish = (n: number) => Hub.publish(Week, "a", n, n === 0 ? { id: "0" } : {})
    const [{ epoch }] = yield* onDay(0, Effect.forEach(numbers, publish, { concurrency: "unbounded" }))
    yield* prune(6)
    expect([yield* rowsIn("events"), yield* rowsIn("ids"), yield* rowsIn("announcements")]).toEqual([1200, 0, 1])
    expect((yield* onDay(6, Hub.history(Week, "a"))).events).toHaveLength(1200)
    expect((yield* onDay(7.1, Hub.history(Week, "a"))).events).toEqual([])
    yield* prune(10)
    expect([yield* rowsIn("events"), yield* rowsIn("logs")]).toEqual([0, 0])
    const next = yield* onDay(10, publish(0))
    expect([next.offset, next.epoch === epoch]).toEqual([1, false])
  })

  test("a key that has a subscriber does not expire", function* ({ hub, client, prefix }) {
    const sql = yield* connect(client)
    const expiry = Effect.map(
      sql.unsafe(`SELECT expires_at FROM ${prefix}hub_logs WHERE name = 'events:lines.a'`).values,
      Number
    )
    yield* Effect.gen(function* () {
      yield* follow(yield* openHub(hub), "a")
      const first = yield* expiry
      yield* TestClock.adjust("9 minutes")
      yield* TestClock.withLive(eventually(expiry, (next) => next > first))
    }).pipe(Effect.provide(TestClock.layer()))
  })

  test("refuses a newer format", function* ({ hub, client, prefix }) {
    yield* Effect.scoped(openHub(hub))
    yield* (yield* connect(client)).unsafe(`INSERT INTO ${prefix}migrations_hub (migration_id, name) VALUES (99, 'x')`)
    expect((yield* Effect.flip(openHub(hub))).message).toMatch(/hub format 99.*Upgrade weft/)
  })
})

it("SQLite: the hub, the actors and the program share a file without blocking each other", () =>
  run(
    Effect.gen(function* () {
      const path = join(folder, "shared.db")
      const [hub, store] = yield* Effect.all(
        [openHub(Hub.layerSqlite({ path })), openStore(ActorStore.layerSqlite({ path }))],
        { concurrency: 2 }
      )
      // This client gives up at once if it finds the file locked, so it fails if the hub ever yields with the lock.
      const sql = yield* connect(SqliteClient.layer({ filename: path, busyTimeout: 0 }))
      const keys = Array.from({ length: 500 }, (_, n) => `${n}`)
      const publishAll = Effect.forEach(
        keys,
        (key) => hub.publish(Lines, key, { text: key }, { id: crypto.randomUUID() }),
        { concurrency: "unbounded" }
      )
      const publishing = yield* Effect.forkChild(publishAll)
      yield* Effect.repeat(Effect.andThen(sql.withTransaction(Effect.void), Effect.yieldNow), {
        until: () => publishing.pollUnsafe() !== undefined
      })
      yield* Fiber.join(publishing)

      const held = yield* sql.withTransaction(
        Effect.tap(Effect.forkScoped(hub.publish(Lines, "a", { text: "x" })), () => hub.history(Lines, "0"))
      )
      expect((yield* Fiber.join(held)).offset).toBe(1)

      const row = { version: 1, state: "1", stateVersion: 1, agenda: "{}", wakeAt: undefined, purgeAt: undefined }
      const commitAll = Effect.forEach(keys, (key) => store.commit({ type: "room", key }, { expected: 0, row }), {
        concurrency: "unbounded"
      })
      const [, committed] = yield* Effect.all([publishAll, commitAll], { concurrency: 2 })
      expect(committed).not.toContain(false)
    })
  ))

it("refuses a publish at once while 64 MiB are waiting, and takes the next when they have gone", () =>
  run(
    Effect.gen(function* () {
      const broker = yield* sqliteBroker({ path: ":memory:" })
      const log = { topic: "lines", key: "a", history: { size: 0, ttlMillis: 1 } }
      const large = `"${"x".repeat(65 * 1024 * 1024)}"`
      // With an id that is known, it waits like any other, but nothing is written.
      yield* broker.append(log, "0", "known")
      const both = [broker.append(log, large, "known"), Effect.flip(broker.append(log, "0"))] as const
      expect((yield* Effect.all(both, { concurrency: 2 }))[1].message).toMatch(/64 MiB of writes are waiting/)
      expect((yield* broker.append(log, "0")).offset).toBe(2)
    })
  ))

it("publishOnCommit names the remedy on another kind of hub", async () => {
  const layers = Layer.mergeAll(Hub.layerMemory, SqliteClient.layer({ filename: ":memory:" }))
  await expect(run(Effect.provide(Hub.publishOnCommit(Lines, "a", { text: "" }), layers))).rejects.toThrow(
    /Use Hub.layerSqlite/
  )
})

it("PostgreSQL: an id is found by its name, even if the statistics date from a quiet time", async (context) => {
  const { open, prefix } = await places.PostgreSQL(context)
  const append = (id: string): Append => ({
    kind: "append",
    name: "a",
    keepMillis: DAY,
    size: 1,
    ttlMillis: DAY,
    events: ["1"],
    id,
    sequence: 0
  })
  await run(
    Effect.gen(function* () {
      const { sql, write } = yield* open(() => null)
      const publish = (ids: Array<string>) => write(ids.map(append), NO_MARK)
      yield* publish(["first", "second"])
      yield* sql.unsafe(`ANALYZE ${prefix}hub_ids`)
      const scans = sql.unsafe(`SELECT pg_stat_get_xact_numscans('${prefix}hub_ids_expiry'::regclass)::int`).values
      const ids = Array.from({ length: 100 }, (_, n) => `${n}`)
      const [before, , after] = yield* sql.withTransaction(Effect.all([scans, publish(ids), scans]))
      expect(after).toEqual(before)
    })
  )
})

describe("weft_publish", () => {
  const test = (
    name: string,
    body: (
      place: Awaited<ReturnType<typeof places.PostgreSQL>>,
      sql: SqlClient,
      call: string
    ) => Effect.gen.Return<void, unknown, Scope.Scope>
  ) =>
    it(name, async (context) => {
      const place = await places.PostgreSQL(context)
      await run(
        Effect.flatMap(connect(place.client), (sql) =>
          Effect.gen(() => body(place, sql, `SELECT ${place.prefix}publish`))
        )
      )
    })

  test("a transaction that stays open holds up nobody, and is numbered when it commits", function* ({
    hub
  }, sql, call) {
    const node = yield* openHub(hub)
    const subscriber = yield* follow(node, "a")
    const slow = yield* sql.reserve
    for (const text of ["BEGIN", `${call}('lines', 'a', '{"text":"slow"}')`]) yield* slow.executeRaw(text, [])
    yield* node.publish(Lines, "a", { text: "direct" })
    yield* sql.unsafe(`${call}('lines', 'a', '{"text":"quick"}')`)
    expect(yield* subscriber.take(2)).toEqual(["direct", "quick"])
    yield* slow.executeRaw("COMMIT", [])
    expect(yield* subscriber.take(1)).toEqual(["slow"])
  })

  test("a row waits until a node serves its topic", function* ({ hub, prefix }, sql, call) {
    const scope = yield* Scope.make()
    yield* Scope.provide(openHub(hub), scope)
    yield* sql.unsafe(`${call}('lines', 'a', '{"text":"early"}')`)
    yield* Scope.close(scope, Exit.void)
    const node = yield* openHub(hub)
    const route = Route.contract("/", Contract.make("app", { topics: [Lines] }), { topics: { lines: "public" } })
    yield* Effect.provideService(Server.make({ port: 0, routes: [route] }), Hub.Hub, node)
    yield* eventually(sql.unsafe(`SELECT 1 FROM ${prefix}hub_pending`), (rows) => rows.length === 0)
    expect(yield* textsIn(node, "a")).toEqual(["early"])
  })

  test("an event that does not fit is logged and kept, and uses no offset", function* ({ url, prefix }, sql, call) {
    yield* withLogs(
      Effect.fnUntraced(function* (logs) {
        const node = yield* openHub(Hub.layerPostgres({ url, prefix, maxEventBytes: 300 }))
        const subscriber = yield* follow(node, "a")
        const events = [{ text: 1 }, { text: "x".repeat(300) }, { text: "x".repeat(9000) }, { text: "good", secret: 1 }]
        for (const event of events) yield* sql.unsafe(`${call}('lines', 'a', $1::text::jsonb)`, [JSON.stringify(event)])
        expect(yield* subscriber.take(1)).toEqual(["good"])
        expect(yield* sql.unsafe(`SELECT number::int, body FROM ${prefix}hub_events`).values).toEqual([
          [1, '{"text":"good"}']
        ])
        const refusals = yield* sql.unsafe(`SELECT refusal FROM ${prefix}hub_pending ORDER BY number`).values
        expect(refusals.flat()).toEqual(
          [/does not fit the schema/, /maxEventBytes/, /maxEventBytes/].map((text) => expect.stringMatching(text))
        )
        expect(logs.filter(({ text }) => text.includes("was not published"))).toHaveLength(3)
      })
    )
  })

  test("a node logs why it cannot publish the rows, and publishes them once it can", function* ({
    hub,
    prefix
  }, sql, call) {
    yield* withLogs(
      Effect.fnUntraced(function* (logs) {
        const subscriber = yield* follow(yield* openHub(hub), "a")
        yield* sql.unsafe(`ALTER TABLE ${prefix}hub_events ADD CONSTRAINT no_room CHECK (false)`)
        yield* sql.unsafe(`${call}('lines', 'a', '{"text":"late"}')`)
        yield* eventually(Effect.void, () => logs.some(({ text }) => /could not be published.*no_room/.test(text)))
        yield* sql.unsafe(`ALTER TABLE ${prefix}hub_events DROP CONSTRAINT no_room`)
        expect(yield* subscriber.take(1)).toEqual(["late"])
      })
    )
  })

  test("refuses reserved topics and NULL, and needs its caller to be granted two rights", function* ({
    hub,
    prefix
  }, sql, call) {
    const subscriber = yield* follow(yield* openHub(hub), "a")
    const failure = (work: Effect.Effect<unknown, { cause?: unknown }>) =>
      Effect.map(Effect.flip(work), (error) => inspect(error, { depth: 5 }))
    for (const topic of ["rpc", "rpc.orders", ""])
      expect(yield* failure(sql.unsafe(`${call}('${topic}', 'a', '{}')`))).toMatch(/is reserved/)
    expect(yield* failure(sql.unsafe(`${call}('lines', NULL, '{}')`))).toMatch(/is NULL/)

    const role = `${prefix}guest`
    const statements = [
      `SET LOCAL ROLE ${role}`,
      "SET LOCAL search_path = ''",
      `SELECT public.${prefix}publish('lines', 'a', '{"text":"hi"}')`
    ]
    const asGuest = sql.withTransaction(Effect.forEach(statements, (text) => sql.unsafe(text)))
    yield* sql.unsafe(`CREATE ROLE ${role}`)
    expect(yield* failure(asGuest)).toMatch(/permission denied for function/)
    yield* sql.unsafe(`GRANT EXECUTE ON FUNCTION ${prefix}publish TO ${role}`)
    expect(yield* failure(asGuest)).toMatch(/permission denied for table/)
    yield* sql.unsafe(`GRANT INSERT ON ${prefix}hub_pending TO ${role}`)
    yield* asGuest
    expect(yield* subscriber.take(1)).toEqual(["hi"])
  })
})
