// Creates and upgrades a group of tables, and refuses those that a newer weft has written.
import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Migrator from "effect/sql/Migrator"
import * as SqlClient from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { IsReadOnly } from "#runtime"
import { DatabaseError, toDatabaseError, unavailable } from "./failures.ts"
import { checkRights } from "./rights.ts"

/** A group of tables with a version and a migration record of its own. Table names are given without the prefix. */
export interface Format {
  /** What an error calls its version. */
  readonly label: string
  readonly record: string
  readonly tables: ReadonlyArray<string>
  /** The statements of each migration, by its number and name. The last number is the format's version. */
  readonly migrations: (names: Names) => Record<string, ReadonlyArray<string>>
}

interface Names {
  readonly prefix: string
  readonly isPostgres: boolean
  /** The type of a text that compares by its bytes, whatever the database's locale. */
  readonly text: string
  /** The option for a table of small rows. */
  readonly compact: string
}

/**
 * Returns the version in a migration record, or 0 if there is none. Fails if it cannot be used. It changes nothing.
 */
const checkFormat = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  table: string,
  label: string,
  known: number
) {
  const [[encoding]] = yield* sql.onDialectOrElse({
    pg: () => sql`SELECT current_setting('server_encoding')`.values,
    orElse: () => Effect.succeed([["UTF8"]])
  })
  // In another encoding, a single unsupported character would fail every commit in its batch.
  if (encoding !== "UTF8") {
    const message = `The database has the encoding ${String(encoding)}. Create it with ENCODING 'UTF8'.`
    return yield* unavailable(message)
  }
  const found = yield* sql.onDialectOrElse({
    pg: () => sql`SELECT 1 WHERE to_regclass(${table}::text) IS NOT NULL`,
    sqlite: () => sql`SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ${table}`,
    orElse: () => Effect.die(new TypeError("weft can use SQLite or PostgreSQL, and this SqlClient is for neither."))
  })
  if (found.length === 0) return 0
  const [[latest]] = yield* sql.unsafe(`SELECT max(migration_id) FROM ${table}`).values
  if (Number(latest) <= known) return Number(latest)
  const message = `The database has ${label} ${Number(latest)}, but this weft knows only up to ${known}. Upgrade weft. Nothing was changed.`
  return yield* new DatabaseError({ reason: "newer format", message })
})

const migrate = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  prefix: string,
  format: Format,
  prepare: Effect.Effect<unknown, unknown>
) {
  const isPostgres: boolean = sql.onDialectOrElse({ pg: () => true, orElse: () => false })
  const [text, compact] = isPostgres ? [`TEXT COLLATE "C"`, ""] : ["TEXT", "WITHOUT ROWID"]
  const migrations = Record.map(format.migrations({ prefix, isPostgres, text, compact }), (statements) =>
    Effect.forEach(statements, (statement) => sql.unsafe(statement))
  )
  const table = prefix + format.record
  const latest = Record.size(migrations)
  const found = yield* checkFormat(sql, table, format.label, latest)
  if (yield* IsReadOnly) {
    const message = `The database has ${format.label} ${found}, not ${latest}, and is open only for reading. Check that it is the right one. Nothing was changed.`
    return found === latest ? undefined : yield* unavailable(message)
  }
  yield* prepare
  // The migrator is skipped if possible. It takes a lock, so start-up would have to wait for a running backup.
  if (found === latest) return
  yield* Migrator.make({})({ loader: Migrator.fromRecord(migrations), table }).pipe(
    Effect.provideService(SqlClient.SqlClient, sql)
  )
  // A newer weft may have migrated the database at the same time.
  yield* checkFormat(sql, table, format.label, latest)
})

/**
 * Brings a format's tables to its latest version, and checks that they can be written. `prepare` runs first, but only
 * once the version in the database is known to be supported.
 */
export const openFormat = (
  sql: SqlClient.SqlClient,
  prefix: string,
  format: Format,
  prepare: Effect.Effect<unknown, unknown> = Effect.void
): Effect.Effect<unknown, DatabaseError> => {
  const tables = format.tables.map((table) => prefix + table)
  return migrate(sql, prefix, format, prepare).pipe(
    Effect.andThen(IsReadOnly.use((isReadOnly) => (isReadOnly ? Effect.void : checkRights(sql, tables)))),
    // Effect's client reports a failed COMMIT as a defect, so that is turned back into an error.
    Effect.catchDefect((defect) => (isSqlError(defect) ? Effect.fail(defect) : Effect.die(defect))),
    Effect.mapError(toDatabaseError)
  )
}
