// Ends the leases of dead nodes that are dated in the future. When the database's clock steps back, a dead node would
// otherwise keep its actors until the clock had caught up. The same happens at the end of summer time, if the lease
// columns have no time zone.
import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"
import { monotonicMillis } from "#runtime"
import { leaseColumns } from "./tables.ts"

/** Returns an Effect to run periodically. It deletes each future lease that has not been renewed for `leaseMillis`. */
export const futureLeaseSweeper = (sql: SqlClient.SqlClient, prefix: string, leaseMillis: number) => {
  const sweeps = leaseColumns(prefix).map(({ table, id, column }) => {
    // Seconds since 1970 are the same text in every database session, whatever its time zone.
    const date = `extract(epoch FROM ${column})::text`
    // When each future date was first seen. A renewal changes the date, so a date that stays belongs to a dead node.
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
