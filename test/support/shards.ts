import * as PgClient from "@effect/sql-pg/PgClient"
import { Effect, HashRing, Redacted } from "effect"
import { RunnerAddress } from "effect/cluster"
import { expect, vi } from "vitest"
import { SHARDS } from "../../libs/cluster/src/internal/membership/sharding.ts"

/**
 * Waits until actors have stopped moving between the nodes on these ports. Nodes hear of a newcomer one by one, so every
 * actor can have an owner while some have yet to move. They rest when each shard is locked as the ring of all nodes says.
 */
export const shardsRest = (url: string, ports: Iterable<number>): Promise<void> => {
  const ring = HashRing.make<RunnerAddress.RunnerAddress>()
  for (const port of ports) HashRing.add(ring, RunnerAddress.make("127.0.0.1", port))
  const planned = HashRing.getShards(ring, SHARDS)!.map(({ host, port }, n) => `default:${n + 1} ${host}:${port}`)
  const check = async (sql: PgClient.PgClient) => {
    const locks = await Effect.runPromise(sql`SELECT shard_id, address FROM weft_cluster_locks`.values)
    expect(new Set(locks.map((lock) => lock.join(" ")))).toEqual(new Set(planned))
  }
  const wait = PgClient.PgClient.use((sql) =>
    Effect.promise(() => vi.waitFor(() => check(sql), { timeout: 60_000, interval: 50 }))
  )
  return Effect.runPromise(Effect.provide(wait, PgClient.layer({ url: Redacted.make(url) })))
}
