// A hub whose database crashes, goes silent, is restored from a backup, or is reached through a pooler.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Schedule, Scope } from "effect"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { backup, DatabaseSync } from "node:sqlite"
import { beforeEach, type TestContext } from "vitest"
import { type Broker, Hub } from "weft/hub"
import { brokerSuite } from "../../../../../test/support/brokerSuite.ts"
import { withLogs } from "../../../../../test/support/logs.ts"
import { Postgres, sharedPostgres } from "../../../../../test/support/postgres.ts"
import { type Fault, startRelay } from "../../../../../test/support/relay.ts"
import { scratchFolder } from "../../../../../test/support/scratch.ts"
import {
  eventually,
  follow,
  Lines,
  openHub,
  postgresBroker,
  sqliteBroker,
  textsIn
} from "../../../../../test/support/sqlHub.ts"
import { reachesBroker } from "../api.ts"

const folder = scratchFolder("sql-outages")
const postgres = sharedPostgres()
const room = { topic: "room", key: "a" }

const run = (body: () => Effect.gen.Return<void, unknown, Scope.Scope>) =>
  Effect.runPromise(withLogs(() => Effect.scoped(Effect.gen(body))))
const say = (node: Hub.Hub["Service"], text: string) => eventually(node.publish(Lines, "a", { text }, { id: text }))
const untilListed = (node: Broker.Members, ...ids: Array<string>) =>
  eventually(
    node.read(room),
    ({ members }) =>
      members
        .map(({ id }) => id)
        .sort()
        .join() === ids.join()
  )

/** A database that can be reached directly, and through a relay that `cut` silences until `heal`. */
const relayed = Effect.fnUntraced(function* (context: TestContext) {
  const server = yield* Effect.promise(() => postgres(context))
  const url = yield* Effect.promise(() => server.database())
  const faults: Array<Fault> = []
  const relay = yield* startRelay(server.port, () => faults)
  return {
    url,
    far: url.replace(`:${server.port}/`, `:${relay.port}/`),
    psql: (text: string) => Effect.promise(() => server.psql(url, text)),
    cut() {
      faults.push({ kind: "reset", direction: "up", afterBytes: 0 })
      void relay.silence()
    },
    heal: () => void faults.pop(),
    silenceAt: relay.silence
  }
})

describe("through PgBouncer", () => {
  let url: string
  beforeEach(async (context) => {
    const server = await postgres(context)
    url = server.url().replace(`:${server.port}/`, `:${await server.pgBouncer(context)}/`)
  })
  brokerSuite(
    "in transaction mode",
    Effect.suspend(() => postgresBroker({ url, pollInterval: 10 })),
    { shared: true }
  )
})

it("a notification wakes another node before its next poll", (context) =>
  run(function* () {
    const { url, psql } = yield* relayed(context)
    const layer = Hub.layerPostgres({ url, pollInterval: "1 hour" })
    const [a, b] = [yield* openHub(layer), yield* openHub(layer)]
    const subscriber = yield* follow(b, "a")
    // A node starts to listen a moment after it has started, so notifications keep coming.
    yield* Effect.forkScoped(Effect.repeat(Effect.ignore(a.publish(Lines, "other", { text: "" })), Schedule.spaced(50)))
    yield* say(a, "one")
    expect(yield* subscriber.take(1)).toEqual(["one"])
    // The connection that listens is opened again.
    yield* psql(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    )
    yield* say(a, "two")
    expect(yield* subscriber.take(1)).toEqual(["two"])
  }))

it("a crash of PostgreSQL fails publishes, and then subscribers go on with no gap", (context) =>
  run(function* () {
    const server = yield* Effect.promise(() => postgres(context))
    const url = yield* Effect.promise(() => server.database())
    yield* Effect.promise(() =>
      server.psql(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET synchronous_commit = off`)
    )
    const [a, b] = [yield* openHub(Hub.layerPostgres({ url })), yield* openHub(Hub.layerPostgres({ url }))]
    const subscriber = yield* follow(b, "a")
    yield* say(a, "one")
    yield* Effect.promise(() => server.kill())
    const error = yield* Effect.flip(a.publish(Lines, "a", { text: "lost" }))
    expect(error).toMatchObject({ _tag: "BrokerError", reason: "unavailable" })
    expect(error.message).not.toContain(server.password)
    yield* eventually(
      Effect.sync(() => reachesBroker(b)),
      (isUp) => !isUp
    )
    yield* Effect.promise(() => server.start())
    yield* say(a, "two")
    expect(yield* subscriber.take(2)).toEqual(["one", "two"])
    yield* eventually(
      Effect.sync(() => reachesBroker(b)),
      (isUp) => isUp
    )
  }))

it("a node that was cut off for longer than announcements last catches up from history", (context) =>
  run(function* () {
    const { url, far, psql, cut, heal } = yield* relayed(context)
    const a = yield* openHub(Hub.layerPostgres({ url }))
    const b = yield* eventually(openHub(Hub.layerPostgres({ url: far, timeout: 1000 })))
    const subscriber = yield* eventually(follow(b, "a"))
    cut()
    expect(yield* Effect.flip(b.publish(Lines, "a", { text: "lost" }))).toMatchObject({ reason: "unavailable" })
    for (const text of ["one", "two"]) yield* say(a, text)
    yield* a.publish(Lines, "other", { text: "" })
    yield* psql("DELETE FROM weft_hub_announcements WHERE number < (SELECT max(number) FROM weft_hub_announcements)")
    heal()
    expect(yield* subscriber.take(2)).toEqual(["one", "two"])
  }))

it("a silent node's members leave when its lease ends, and those that it still has come back with it", (context) =>
  run(function* () {
    const { url, far, cut, heal } = yield* relayed(context)
    const near = yield* (yield* postgresBroker({ url, presenceLease: 400 })).members
    const away = yield* (yield* eventually(postgresBroker({ url: far, presenceLease: 400, timeout: 1000 }))).members
    yield* near.set(room, { id: "near", json: "1" }, 9)
    for (const id of ["goes", "stays"]) yield* eventually(away.set(room, { id, json: "1" }, 9))
    cut()
    yield* untilListed(near, "near")
    away.remove(room, "goes")
    heal()
    yield* untilListed(near, "near", "stays")
  }))

it("a member whose removal failed is removed afterwards, though the lease never ended", (context) =>
  run(function* () {
    const { url, psql } = yield* relayed(context)
    const node = yield* (yield* postgresBroker({ url, presenceLease: "4 seconds" })).members
    for (const id of ["goes", "stays"]) yield* node.set(room, { id, json: "1" }, 9)
    yield* eventually(psql("SELECT intact FROM weft_hub_leases"), (intact) => intact === "1")
    yield* psql("ALTER FUNCTION weft_hub_write RENAME TO away")
    node.remove(room, "goes")
    yield* Effect.flip(node.set(room, { id: "stays", json: "2" }, 9))
    yield* psql("ALTER FUNCTION away RENAME TO weft_hub_write")
    yield* untilListed(node, "stays")
  }))

it("a full disk fails a publish as full, and uses up no offset", (context) =>
  run(function* () {
    const { url, psql } = yield* relayed(context)
    const node = yield* openHub(Hub.layerPostgres({ url }))
    yield* psql(`CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
      CREATE TRIGGER no_room BEFORE INSERT ON weft_hub_events EXECUTE FUNCTION no_room()`)
    expect(yield* Effect.flip(node.publish(Lines, "a", { text: "" }))).toMatchObject({ reason: "full" })
    yield* psql("DROP TRIGGER no_room ON weft_hub_events")
    expect((yield* say(node, "one")).offset).toBe(1)
  }))

it("a role that may not see the timeline changes no epoch, and a damaged announcement stops nothing", (context) =>
  run(function* () {
    const { url, psql } = yield* relayed(context)
    const owner = yield* openHub(Hub.layerPostgres({ url }))
    yield* psql(`CREATE ROLE plain LOGIN PASSWORD 'plain'; REVOKE ALL ON FUNCTION pg_current_wal_lsn FROM PUBLIC;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO plain`)
    const plain = yield* openHub(Hub.layerPostgres({ url: url.replace(/\/\/.*@/, "//plain:plain@") }))
    const subscriber = yield* follow(plain, "a")
    yield* psql("INSERT INTO weft_hub_announcements VALUES (1, 0, 'events:lines.a', 1, '{')")
    yield* Effect.all([say(owner, "one"), say(plain, "two"), say(owner, "three")])
    expect(yield* subscriber.take(3)).toEqual(["one", "two", "three"])
  }))

it("two nodes publish at once where transactions are serializable by default", (context) =>
  run(function* () {
    const { url, psql } = yield* relayed(context)
    yield* psql(`ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_isolation = serializable`)
    const nodes = yield* Effect.all(
      [1, 2].map(() => openHub(Hub.layerPostgres({ url }))),
      { concurrency: 2 }
    )
    yield* Effect.forEach(nodes, (node) => Effect.replicateEffect(node.publish(Lines, "a", { text: "" }), 30), {
      concurrency: 2
    })
    expect(yield* textsIn(nodes[0], "a")).toHaveLength(60)
  }))

it("where transactions are serializable, a node that goes silent before its commit does not stop the others", (context) =>
  run(function* () {
    const { url, far, psql, silenceAt } = yield* relayed(context)
    yield* psql(`ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_isolation = serializable`)
    const near = yield* openHub(Hub.layerPostgres({ url }))
    const away = yield* eventually(openHub(Hub.layerPostgres({ url: far, timeout: 1000, prepare: false })))
    let isSilent = false
    // Only the connections that are open go silent, so it takes another try if the write opened a new one.
    const attempt = Effect.suspend(() => {
      // NUL ends a statement on the wire. Without it, READ COMMITTED would match too.
      void silenceAt("COMMIT\0").then(() => (isSilent = true))
      return Effect.ignore(away.publish(Lines, "other", { text: "" }))
    })
    yield* eventually(attempt, () => isSilent)
    expect((yield* say(near, "one")).offset).toBe(1)
  }))

describe("after a restore", () => {
  /** Makes a backup of a SQLite file, and returns an Effect that puts it back in place while the file is in use. */
  const backUp = Effect.fnUntraced(function* (path: string) {
    const copy = (from: string, to: string) =>
      Effect.promise(async () => {
        using database = new DatabaseSync(from)
        await backup(database, to)
      })
    yield* copy(path, `${path}.backup`)
    return copy(`${path}.backup`, path)
  })

  /** A subscriber that had "lost" gets a gap, and nothing twice. History keeps what the backup held. */
  const goesBack = Effect.fnUntraced(function* (node: Hub.Hub["Service"], save: Effect.Effect<Effect.Effect<unknown>>) {
    const subscriber = yield* follow(node, "a")
    yield* say(node, "kept")
    const restore = yield* save
    const lost = yield* say(node, "lost")
    expect(yield* subscriber.take(2)).toEqual(["kept", "lost"])
    yield* restore
    const next = yield* say(node, "new")
    expect([next.offset, next.epoch === lost.epoch]).toEqual([lost.offset, false])
    expect(yield* subscriber.take(2)).toEqual(["gap: reset", "new"])
    expect(yield* eventually(textsIn(node, "a"))).toEqual(["kept", "new"])
  })

  it("of a SQLite file in place, a running node starts new epochs", () =>
    run(function* () {
      const path = join(folder, "running.db")
      yield* goesBack(yield* openHub(Hub.layerSqlite({ path })), backUp(path))
    }))

  it("of PostgreSQL's files, a running node starts new epochs", async (context) => {
    const server = await Postgres.make(context)
    context.onTestFinished(() => server.remove())
    await run(function* () {
      const save = Effect.map(
        Effect.promise(() => server.snapshot()),
        (restore) => Effect.promise(() => restore())
      )
      yield* goesBack(yield* openHub(Hub.layerPostgres({ url: server.url() })), save)
    })
  })

  it("to a point in time, a node that starts afterwards finds the new timeline", async (context) => {
    const server = await Postgres.make(context)
    context.onTestFinished(() => server.remove())
    const publish = (text: string) =>
      Effect.runPromise(
        Effect.scoped(
          Effect.flatMap(eventually(openHub(Hub.layerPostgres({ url: server.url() }))), (node) => say(node, text))
        )
      )
    await publish("kept")
    const restore = await server.snapshot()
    const lost = await publish("lost")
    await restore({ newTimeline: true })
    const next = await publish("new")
    expect([next.offset, next.epoch === lost.epoch]).toEqual([lost.offset, false])
  })

  it("to another file, or once the origin is cleared, a node that starts afterwards knows", () =>
    run(function* () {
      const [path, copy] = [join(folder, "stopped.db"), join(folder, "copy.db")]
      const epochIn = (path: string) =>
        Effect.provide(
          Effect.map(Hub.publish(Lines, "a", { text: "" }), ({ epoch }) => epoch),
          Hub.layerSqlite({ path })
        )
      const epochs = [yield* epochIn(path), yield* epochIn(path)]
      copyFileSync(path, copy)
      epochs.push(yield* epochIn(copy))
      using database = new DatabaseSync(path)
      database.exec("UPDATE weft_hub SET origin = ''")
      epochs.push(yield* epochIn(path))
      expect(epochs.map((epoch) => epochs.indexOf(epoch))).toEqual([0, 0, 2, 3])
    }))

  it("a node's members are those that it has now", () =>
    run(function* () {
      const path = join(folder, "members.db")
      const scope = yield* Scope.make()
      const broker = yield* sqliteBroker({ path, presenceLease: 400 })
      const node = yield* Scope.provide(broker.members, scope)
      yield* node.set(room, { id: "old", json: "1" }, 9)
      const restore = yield* backUp(path)
      node.remove(room, "old")
      yield* node.set(room, { id: "new", json: "1" }, 9)
      yield* restore
      yield* untilListed(node, "new")
      yield* Scope.close(scope, Exit.void)
    }))
})
