import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"
import { monotonicMillis } from "#runtime"
import { leaseColumns } from "./tables.ts"

/**
 * Makes an effect, to be run periodically, that ends the leases which are dated in the future and have not been renewed
 * for `leaseMillis`. When the database's clock steps back, a dead node would otherwise keep its actors until the clock
 * caught up. The same goes for the end of summer time, if the lease columns have no time zone.
 */
export const futureLeaseSweeper = (
  sql: SqlClient.SqlClient,
  prefix: string,
  leaseMillis: number
): Effect.Effect<void, unknown> => {
  const sweeps = leaseColumns(prefix).map(({ table, id, column }) => {
    // The same text in every session, whatever its zone.
    const date = `extract(epoch FROM ${column})::text`
    let firstSeen = new Map<string, number>()
    return Effect.gen(function* () {
      const rows = yield* sql.unsafe(`SELECT DISTINCT ${date} FROM ${table} WHERE ${column} > clock_timestamp()`).values
      const now = monotonicMillis(yield* Effect.clockWith(Effect.succeed))
      firstSeen = new Map(rows.map(([text]) => [String(text), firstSeen.get(String(text)) ?? now]))
      for (const [text, since] of firstSeen) {
        if (now - since < leaseMillis) continue
        const stale = `SELECT ${id} FROM ${table} WHERE ${date} = $1 FOR UPDATE SKIP LOCKED`
        yield* sql.unsafe(`DELETE FROM ${table} WHERE ${id} IN (${stale})`, [text])
      }
    })
  })
  return Effect.all(sweeps, { discard: true })
}
