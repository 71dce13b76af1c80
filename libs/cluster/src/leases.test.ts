import * as PgClient from "@effect/sql-pg/PgClient"
import { Context, Effect, Layer, Redacted } from "effect"
import { Runner, RunnerAddress, RunnerStorage, ShardId, ShardingConfig, SqlRunnerStorage } from "effect/cluster"
import { expect, it } from "vitest"
import { keys, query, SOON, startLayer, startNode } from "../../../test/support/clusterNode.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"

const postgres = sharedPostgres()
const SHARDS = Array.from({ length: 128 }, (_, index) => ShardId.make("default", index + 1))

/** A POSIX zone whose summer time, an hour ahead of UTC, ends in half an hour. */
const summerEndsSoon = () => {
  const end = new Date(Date.now() + 90 * 60_000)
  const day = Math.floor((end.getTime() - Date.UTC(end.getUTCFullYear(), 0, 1)) / 86_400_000)
  return `WIN0SUM,${(day + 265) % 365},${day}/${end.toISOString().slice(11, 19)}`
}

const inZone = async (url: string, zone: string) => {
  await query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET timezone = '${zone}'`)
  return url
}

/** A node's rows, kept as the first release keeps them: by effect/cluster alone, in the database's own zone. */
const firstRelease = async (url: string) => {
  const config = ShardingConfig.layer({ shardLockDisableAdvisory: true, shardLockExpiration: "30 seconds" })
  const { context } = await startLayer(
    Layer.provide(SqlRunnerStorage.layerWith({ prefix: "weft_cluster" }), [
      config,
      PgClient.layer({ url: Redacted.make(url) })
    ])
  )
  const storage = Context.get(context, RunnerStorage.RunnerStorage)
  const address = RunnerAddress.make("127.0.0.1", await freePort())
  const takeAll = async () => {
    await Effect.runPromise(storage.register(Runner.make({ address, groups: ["default"], weight: 1 }), true))
    return (await Effect.runPromise(storage.acquire(address, SHARDS))).length
  }
  const ports = async () => (await Effect.runPromise(storage.getRunners)).map(([runner]) => runner.address.port)
  return { takeAll, ports, port: address.port }
}

it("takes over from a dead node in the last hour of summer time", async (context) => {
  const url = await inZone(await (await postgres(context)).database(), summerEndsSoon())
  expect(await query(url, "SELECT (localtimestamp::timestamptz - now())::text")).toEqual([["01:00:00"]])
  await (await firstRelease(url)).takeAll()
  const node = await startNode("a", { url, lease: "2 seconds" })
  await expect.poll(node.owned, SOON).toEqual(keys)
  expect(node.logs).toEqual([])
})

it("does so too with a role that may not alter the tables, and says what their owner should run", async (context) => {
  const url = await inZone(await (await postgres(context)).database(), summerEndsSoon())
  await query(
    url,
    "CREATE ROLE guest LOGIN PASSWORD 'guest' IN ROLE pg_read_all_data, pg_write_all_data",
    "GRANT CREATE ON SCHEMA public TO guest"
  )
  await (await firstRelease(url)).takeAll()
  const node = await startNode("a", { url: url.replace(/weft:.*@/, "guest:guest@"), lease: "2 seconds" })
  await expect.poll(node.owned, SOON).toEqual(keys)
  await query(url, ...node.logs[0].match(/ALTER TABLE.*?;/g)!)
  expect(await query(url, "SELECT DISTINCT pg_typeof(acquired_at)::text FROM weft_cluster_locks")).toEqual([
    ["timestamp with time zone"]
  ])
})

it("takes over from a dead node after the database's clock stepped back", async (context) => {
  const url = await (await postgres(context)).database()
  await (await startNode("a", { url })).stop()
  await (await firstRelease(url)).takeAll()
  await query(
    url,
    "UPDATE weft_cluster_locks SET acquired_at = now() + interval '1 hour'",
    "UPDATE weft_cluster_runners SET last_heartbeat = now() + interval '1 hour'"
  )
  const node = await startNode("b", { url, lease: "2 seconds" })
  await expect.poll(node.owned, SOON).toEqual(keys)
})

it.for(["Asia/Tokyo", "America/Denver"])(
  "agrees with the first release on who is alive, in %s",
  async (zone, context) => {
    const url = await inZone(await (await postgres(context)).database(), zone)
    const old = await firstRelease(url)
    const node = await startNode("a", { url, lease: "30 seconds" })
    await expect.poll(node.owned, SOON).toEqual(keys)
    expect(await old.takeAll()).toBe(0)
    expect(new Set(await old.ports())).toEqual(new Set([old.port, node.port]))
    await node.stop()
    expect(await old.takeAll()).toBe(128)
    // Read from a session in a third zone, the leases are neither old nor in the future.
    const fresh = "SELECT DISTINCT now() - acquired_at BETWEEN '0' AND '1 minute' FROM weft_cluster_locks"
    expect(await query(await inZone(url, "UTC"), fresh)).toEqual([[true]])
  }
)

it("warns of a node whose date steps back, which still hands actors to a newcomer", async (context) => {
  const url = await (await postgres(context)).database()
  const skew = { millis: 0 }
  const a = await startNode("a", { url, lease: "5 seconds" }, skew)
  await expect.poll(a.owned, SOON).toEqual(keys)
  const stepping = setInterval(() => (skew.millis -= 60_000), 100)
  context.onTestFinished(() => clearInterval(stepping))
  const b = await startNode("b", { url, lease: "5 seconds" })
  await expect.poll(() => b.owned().length, SOON).toBeGreaterThan(0)
  await expect.poll(() => [...a.owned(), ...b.owned()].toSorted(), SOON).toEqual(keys.toSorted())
  await expect.poll(() => a.logs.join(), SOON).toMatch(/clock is \d+ seconds behind the database's/)
})
