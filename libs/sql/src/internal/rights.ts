// Checks at start-up that weft may write to its tables. Otherwise it would open, and then every commit would fail.
import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"
import { isBusy, unavailable } from "./failures.ts"

const checkPostgres = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, tables: ReadonlyArray<string>) {
  const [[readOnly]] = yield* sql`SELECT current_setting('transaction_read_only')`.values
  if (readOnly === "on") {
    return yield* unavailable(
      "The database is read-only. Connect to the primary, with default_transaction_read_only off."
    )
  }
  const grants: Array<string> = []
  for (const table of tables) {
    const missing = yield* sql`
      SELECT name, quote_ident(current_user) FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS name
      WHERE NOT has_table_privilege(${table}::text, name)`.values
    if (missing.length > 0)
      grants.push(`GRANT ${missing.map(([name]) => name).join(", ")} ON ${table} TO ${String(missing[0][1])};`)
  }
  if (grants.length > 0) yield* unavailable(`The role lacks rights on weft's tables. Run: ${grants.join(" ")}`)
})

export const checkRights = (sql: SqlClient.SqlClient, tables: ReadonlyArray<string>): Effect.Effect<unknown, unknown> =>
  sql.onDialectOrElse({
    pg: (): Effect.Effect<unknown, unknown> => checkPostgres(sql, tables),
    // SQLite silently opens a read-only file, so a write is tried. A file that is only locked can be written later.
    orElse: () =>
      Effect.forEach(tables, (table) => sql.unsafe(`DELETE FROM ${table} WHERE false`)).pipe(
        Effect.catchIf(isBusy, () => Effect.void)
      )
  })
