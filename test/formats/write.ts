// Fills each kind of store through the public API, and copies it while weft still runs, as a crash would leave it.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as References from "effect/References"
import * as Stream from "effect/Stream"
import { execFileSync } from "node:child_process"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { backup, DatabaseSync } from "node:sqlite"
import { Actors, ActorStore } from "weft/actors"
import { Client } from "weft/client"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Server } from "weft/server"
import { freePort, type Postgres } from "../support/postgres.ts"
import type { Redis } from "../support/redis.ts"
import { Account, account, makeLossy } from "./account.ts"
import { writeAlbums } from "./album.ts"
import { writeEssays } from "./essay.ts"
import { PENDING, writeGazette } from "./gazette.ts"
import { writePostboxes } from "./postbox.ts"
import * as Program from "./program.ts"
import { dumpRedis } from "./redisDump.ts"
import { hubOn } from "./redisHub.ts"

const { Annals, Diary, LARGE_TEXT, Notes, ODD_KEY, ODD_TEXT, Room } = Program
const diary = (key: string) => Actors.ask(Diary, key)

// Outboxes that are stuck on purpose would warn.
const errorsOnly = Layer.succeed(References.MinimumLogLevel, "Error")

// With no timers, a letter that was delivered is not cleared from its outbox.
const run = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.runPromise(Effect.provide(effect, [Program.clockAt(Program.WRITTEN, "stopped"), errorsOnly]))

const until = <E, R>(isDone: Effect.Effect<boolean, E, R>) =>
  Effect.timeout(Effect.repeat(Effect.delay(isDone, 100), { until: (done) => done }), "30 seconds")

const writeOld = <E>(store: Layer.Layer<ActorStore.ActorStore, E>) =>
  Effect.provide(diary("old").Write({ text: ODD_TEXT }), Layer.provide(Program.firstDiaries, [Hub.layerMemory, store]))

const start = <E>(store: Layer.Layer<ActorStore.ActorStore, E>, node = "") =>
  Layer.provide(Program.diaries(Diary, { node }), [makeLossy().hub, store])

const fill = Effect.gen(function* () {
  yield* diary(ODD_KEY).Write({ text: ODD_TEXT })
  yield* diary("large").Write({ text: LARGE_TEXT }, { once: "large" })
  yield* diary("once").Write({ text: ODD_TEXT }, { once: "première" })
  yield* diary("once").Write({ text: "Ann's" }, { once: "première", caller: { id: "ann" } })
  yield* Effect.flip(diary("once").Write({ text: "" }, { once: "declined" }))
  yield* diary("deleted").Write({ text: "gone" })
  yield* diary("deleted").Delete()
  yield* diary("alarms").SetAlarms({ text: ODD_TEXT })
  yield* diary("sender").Send({ text: ODD_TEXT })
  yield* until(Effect.map(diary("told").Read(), (lines) => lines.length > 0))
})

export const writeSqlite = (folder: string, target: string) => {
  const path = join(folder, "actors.db")
  const copy = Effect.promise(async () => {
    using database = new DatabaseSync(path)
    await backup(database, target)
  })
  const store = () => ActorStore.layerSqlite({ path })
  return run(Effect.andThen(writeOld(store()), Effect.provide(Effect.andThen(fill, copy), start(store()))))
}

export const writeSqliteCollections = async (folder: string, target: string): Promise<void> => {
  const path = join(folder, "albums.db")
  await writeAlbums(ActorStore.layerSqlite({ path }))
  using database = new DatabaseSync(path)
  await backup(database, target)
}

export const writeSqliteJobs = (folder: string, target: string): Promise<void> => {
  const path = join(folder, "essays.db")
  return writeEssays(ActorStore.layerSqlite({ path }), async () => {
    using database = new DatabaseSync(path)
    await backup(database, target)
  })
}

export const writeSqliteUpgrades = async (folder: string, target: string): Promise<void> => {
  const path = join(folder, "postboxes.db")
  await writePostboxes(() => ActorStore.layerSqlite({ path }))
  using database = new DatabaseSync(path)
  await backup(database, target)
}

/** Without its comments and psql's own commands, any client can load a dump. */
const dumpPostgres = (url: string): string =>
  execFileSync("pg_dump", ["--no-owner", "--inserts", url], { encoding: "utf8" }).replace(
    /^(--.*|\\(un)?restrict .*)?\n/gm,
    ""
  )

export const writePostgresCollections = async (postgres: Postgres): Promise<string> => {
  const url = await postgres.database()
  await writeAlbums(ActorStore.layerPostgres({ url }))
  return dumpPostgres(url)
}

export const writePostgresJobs = async (postgres: Postgres): Promise<string> => {
  const url = await postgres.database()
  return writeEssays(ActorStore.layerPostgres({ url }), async () => dumpPostgres(url))
}

export const writePostgresUpgrades = async (postgres: Postgres): Promise<string> => {
  const url = await postgres.database()
  await writePostboxes(() => ActorStore.layerPostgres({ url }))
  return dumpPostgres(url)
}

export const writeSqliteHub = (folder: string, target: string): Promise<void> => {
  const path = join(folder, "hub.db")
  return writeGazette(Hub.layerSqlite({ path }), async () => {
    using database = new DatabaseSync(path)
    database.exec(PENDING)
    await backup(database, target)
  })
}

export const writePostgresHub = async (postgres: Postgres): Promise<string> => {
  const url = await postgres.database()
  return writeGazette(Hub.layerPostgres({ url }), () => postgres.psql(url, PENDING).then(() => dumpPostgres(url)))
}

const SHARED = "SELECT count(*) = 128 AND count(DISTINCT address) = 2 FROM weft_cluster_locks"
const psql = (url: string, query: string) => execFileSync("psql", ["-XAtc", query, url], { encoding: "utf8" })

/** A cluster of two. Each of the placed actors holds the address of the node that ran it. */
export const writePostgres = async (postgres: Postgres): Promise<string> => {
  const url = await postgres.database()
  const ports = [await freePort(), await freePort()]
  const [first, second] = ports.map((port) => start(ActorCluster.layer({ url, port }), `127.0.0.1:${port}`))
  const program = Effect.gen(function* () {
    yield* Layer.build(second)
    yield* until(Effect.sync(() => psql(url, SHARED) === "t\n"))
    // Each node hears of the other, and of its own locks, within a second.
    yield* Effect.sleep("3 seconds")
    yield* Effect.forEach(Program.PLACED_KEYS, (key) => diary(key).SignWithNode())
    yield* fill
    return dumpPostgres(url)
  })
  await run(writeOld(ActorStore.layerPostgres({ url })))
  return run(Effect.provide(Effect.scoped(program), first))
}

/** The actors of the first SQLite fixture run beside it, so that it remembers the publishes of their outbox. */
export const writeRedis = (redis: Redis, folder: string, sentinel?: Redis): Promise<string> => {
  const path = join(folder, "senders.db")
  copyFileSync(join(Program.fixtures, "sqlite-1.db"), path)
  const program = Effect.gen(function* () {
    for (const text of ["one", "two", "three", ODD_TEXT])
      yield* Hub.publish(Notes, `${ODD_KEY}\ud800`, { text }, { id: `{${text}}` })
    yield* Hub.revoke(Room, "shut", { reason: "Fermée." })
    yield* Hub.revoke(Room, "open", { userId: "bob", reason: "Not you." })
    yield* Hub.disconnect("cat", { reason: "Goodbye." })
    yield* diary("sender").Read()
    yield* until(Effect.map(Hub.history(Notes, "sent"), ({ events }) => events.length === 2))
    yield* until(Effect.map(Hub.history(Annals, ODD_KEY), ({ events }) => events.length === 1))
    const server = yield* Server.make({ port: 0, routes: [account] })
    const client = yield* Client.make(Account, { url: `${server.url}/account`, token: "zoe" })
    yield* Effect.forkScoped(Stream.runDrain(client.subscribe(Room, ODD_KEY, { presence: { name: ODD_TEXT } })))
    yield* until(Effect.map(Hub.members(Room, ODD_KEY), ({ members }) => members.length === 1))
    return yield* Effect.promise(() => dumpRedis(redis))
  })
  const hub = hubOn(redis, sentinel, { presenceLease: "1 hour" })
  const services = Layer.provideMerge(Program.diaries(Diary), [hub, ActorStore.layerSqlite({ path })])
  return run(Effect.provide(Effect.scoped(program), services))
}
