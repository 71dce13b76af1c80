import * as PgClient from "@effect/sql-pg/PgClient"
import { Effect, Layer, Redacted } from "effect"
import { expect, it } from "vitest"
import { ActorCluster } from "weft/cluster"
import { keys, query, SOON, startLayer, startNode } from "../../../test/support/clusterNode.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"
import { shardsRest } from "../../../test/support/shards.ts"

const postgres = sharedPostgres()
const lease = "5 seconds"

/** Runs a statement in a transaction that stays open until the test ends. */
const holding = (url: string, statement: string) =>
  startLayer(
    Layer.effectDiscard(
      Effect.gen(function* () {
        const connection = yield* (yield* PgClient.PgClient).reserve
        for (const text of ["BEGIN", statement]) yield* connection.executeRaw(text, [])
      })
    ).pipe(Layer.provide(PgClient.layer({ url: Redacted.make(url) })))
  )

it("names the rights that its role lacks, and runs with just those", async (context) => {
  const url = await (await postgres(context)).database()
  await (await startNode("owner", { url })).stop()
  await query(
    url,
    "CREATE ROLE app LOGIN PASSWORD 'app'",
    "GRANT SELECT ON weft_migrations, weft_cluster_runner_migrations, weft_cluster_locks TO app",
    "GRANT SELECT, INSERT, UPDATE, DELETE ON weft_actors, weft_once, weft_cluster_runners TO app"
  )
  const asApp = { url: url.replace(/weft:.*@/, "app:app@") }
  const grants = (await startNode("a", asApp).then(() => "It started.", String)).match(/GRANT.*?;/g)
  expect(grants).toEqual([
    "GRANT INSERT, UPDATE, DELETE ON weft_cluster_locks TO app;",
    "GRANT USAGE ON SEQUENCE public.weft_cluster_runners_machine_id_seq TO app;"
  ])
  await query(url, ...grants!)
  expect(await (await startNode("a", asApp)).where("k")).toBe("a")
})

it("refuses a read-only database", async (context) => {
  const url = await (await postgres(context)).database()
  await (await startNode("a", { url })).stop()
  await query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_read_only = on`)
  await expect(startNode("a", { url })).rejects.toThrow(/read-only.*primary/)
})

it("starts while a backup runs, and gives up on tables that stay locked", async (context) => {
  const url = await (await postgres(context)).database()
  await (await startNode("a", { url })).stop()
  await holding(url, "LOCK weft_cluster_runner_migrations, weft_cluster_locks IN ACCESS SHARE MODE")
  await (await startNode("a", { url })).stop()
  await holding(url, "LOCK weft_cluster_runners")
  await expect(startNode("a", { url, timeout: "2 seconds" })).rejects.toThrow("no answer within 2000 ms")
})

// A node that listens on 127.0.0.2 and gives its address as 127.0.0.1 is like one on another machine with no `host`.
it("refuses to join a node that has its address, is out of reach on loopback, or has a far longer lease", async (context) => {
  const url = await (await postgres(context)).database()
  const far = await startNode("far", { url, lease, listenHost: "127.0.0.2" })
  await expect.poll(far.owned, SOON).toEqual(keys)
  await expect(startNode("a", { url, lease, port: far.port })).rejects.toThrow("Another running node has the address")
  await expect(startNode("b", { url, lease })).rejects.toThrow(/cannot be reached.*Set host on every node/)
  await expect(startNode("c", { url, lease: "1 second" })).rejects.toThrow(
    "has a lease of 5000 ms and this one 1000 ms"
  )
  expect(await query(url, "SELECT address FROM weft_cluster_runners")).toEqual([[`127.0.0.1:${far.port}`]])
})

it("warns of a running node that it cannot reach, and of messages for a type that it does not run", async (context) => {
  const url = await (await postgres(context)).database()
  const bare = await startLayer(ActorCluster.layer({ url, port: await freePort(), lease: "3 seconds" }))
  await expect
    .poll(() => query(url, "SELECT 1 FROM weft_cluster_runners WHERE runner LIKE '%weft%'"), SOON)
    .toHaveLength(1)
  const a = await startNode("a", { url, lease: "3 seconds", listenHost: "127.0.0.2" })
  for (const key of keys) a.where(key).catch(() => {})
  await expect.poll(() => bare.logs.join(), SOON).toContain(`The node at 127.0.0.1:${a.port} is running, but cannot`)
  await expect.poll(() => bare.logs.join(), SOON).toContain('actor type "Notebook", which this node does not run')
})

it("works through PgBouncer in transaction mode", async (context) => {
  const server = await postgres(context)
  const direct = await server.database()
  const url = direct.replace(`:${server.port}/`, `:${await server.pgBouncer(context)}/`)
  const [a, b] = await Promise.all(["a", "b"].map((name) => startNode(name, { url, lease: "40 seconds" })))
  await shardsRest(direct, [a.port, b.port])
  expect(new Set(await Promise.all(keys.map(a.where)))).toEqual(new Set(["a", "b"]))
  await b.stop()
  expect(new Set(await Promise.all(keys.map(a.where)))).toEqual(new Set(["a"]))
  expect(a.logs).toEqual([])
})
