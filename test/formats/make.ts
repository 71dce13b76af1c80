// Adds a fixture, written by today's code. Run it after `npm run build`, once for each new format:
//   node test/formats/make.ts sqlite-2.db | postgres-2.sql | redis-2.jsonl | redis-sentinel-2.jsonl
//   node test/formats/make.ts sqlite-collections-2.db | postgres-collections-2.sql
//   node test/formats/make.ts sqlite-jobs-2.db | postgres-jobs-2.sql
//   node test/formats/make.ts sqlite-upgrades-2.db | postgres-upgrades-2.sql
//   node test/formats/make.ts sqlite-hub-2.db | postgres-hub-2.sql
//   node test/formats/make.ts wire-2.txt DRAFT    where DRAFT is a conversation with a bare "NAME <" for each answer
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Postgres } from "../support/postgres.ts"
import { Redis } from "../support/redis.ts"
import { fixtures } from "./program.ts"
import { play } from "./play.ts"
import { makeSentinel } from "./redisHub.ts"
import { writePostgres, writePostgresCollections, writeRedis, writeSqlite, writeSqliteCollections } from "./write.ts"
import { writePostgresJobs, writePostgresUpgrades, writeSqliteJobs, writeSqliteUpgrades } from "./write.ts"
import { writePostgresHub, writeSqliteHub } from "./write.ts"

const refuse = (message?: unknown): never => {
  console.error(message)
  process.exit(1)
}

const [name = "", draft] = process.argv.slice(2)
const target = join(fixtures, name)
if (
  !/^(sqlite(-collections|-jobs|-upgrades|-hub)?-\d+\.db|postgres(-collections|-jobs|-upgrades|-hub)?-\d+\.sql|redis(-sentinel)?-\d+\.jsonl|wire-\d+\.txt)$/.test(
    name
  )
)
  refuse(
    "Name the new fixture: sqlite[-KIND]-N.db, postgres[-KIND]-N.sql, redis[-sentinel]-N.jsonl or wire-N.txt. KIND is collections, jobs, upgrades or hub."
  )
if (existsSync(target)) refuse(`${name} exists, and stands for what users have. Keep it, and add the next number.`)
if (name.startsWith("wire") && draft === undefined) refuse("Name the draft of the conversation too.")

const folder = mkdtempSync(join(tmpdir(), "weft-fixture-"))
const save = (text: string) => writeFileSync(target, text, { flag: "wx" })
try {
  if (name.startsWith("sqlite-collections")) await writeSqliteCollections(folder, target)
  else if (name.startsWith("sqlite-jobs")) await writeSqliteJobs(folder, target)
  else if (name.startsWith("sqlite-upgrades")) await writeSqliteUpgrades(folder, target)
  else if (name.startsWith("sqlite-hub")) await writeSqliteHub(folder, target)
  else if (name.startsWith("sqlite")) await writeSqlite(folder, target)
  else if (name.startsWith("wire")) save(await play(readFileSync(draft, "utf8")))
  else if (name.startsWith("postgres")) {
    const postgres = await Postgres.make({ skip: refuse })
    const write =
      {
        collections: writePostgresCollections,
        jobs: writePostgresJobs,
        upgrades: writePostgresUpgrades,
        hub: writePostgresHub
      }[name.split("-")[1]] ?? writePostgres
    save(await write(postgres).finally(() => postgres.remove()))
  } else {
    const redis = await Redis.make({ skip: refuse })
    const sentinel = name.startsWith("redis-sentinel") ? await makeSentinel({ skip: refuse }, redis) : undefined
    save(await writeRedis(redis, folder, sentinel).finally(() => Promise.all([redis.remove(), sentinel?.remove()])))
  }
} finally {
  rmSync(folder, { recursive: true })
}
