// The tables of the SQL store, and the migrations that create them. They are the stored format, so a released migration
// is never changed: a new format needs a new migration.
import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Migrator from "effect/sql/Migrator"
import * as SqlClient from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { StoreError } from "../../errors.ts"
import { toStoreError, unavailable } from "./failures.ts"
import { checkRights } from "./rights.ts"

/** A group of tables with a version and a migration record of its own. Table names are given without the prefix. */
interface Format {
  /** What an error calls its version. */
  readonly label: string
  readonly record: string
  readonly tables: ReadonlyArray<string>
  /** The statements of each migration, by its number and name. The last number is the format's version. */
  readonly migrations: (names: Names) => Record<string, ReadonlyArray<string>>
}

interface Names {
  readonly prefix: string
  /** The type of a text that compares by its bytes, whatever the database's locale. */
  readonly text: string
  /** The option for a table of small rows. */
  readonly compact: string
}

export const actorsFormat: Format = {
  label: "format",
  record: "migrations",
  tables: ["actors", "once"],
  migrations: ({ prefix, text, compact }) => ({
    "1_actors": [
      `CREATE TABLE ${prefix}actors (
        type ${text} NOT NULL, key ${text} NOT NULL, version BIGINT NOT NULL, state TEXT, state_version BIGINT NOT NULL,
        agenda TEXT NOT NULL, wake_at BIGINT, purge_at BIGINT, PRIMARY KEY (type, key))`,
      `CREATE INDEX ${prefix}actors_wake ON ${prefix}actors (type, wake_at, key) WHERE wake_at IS NOT NULL`,
      `CREATE INDEX ${prefix}actors_purge ON ${prefix}actors (purge_at) WHERE purge_at IS NOT NULL`,
      `CREATE TABLE ${prefix}once (
        type ${text} NOT NULL, key ${text} NOT NULL, id ${text} NOT NULL, digest TEXT NOT NULL, reply TEXT NOT NULL,
        expires_at BIGINT NOT NULL, PRIMARY KEY (type, key, id)) ${compact}`,
      `CREATE INDEX ${prefix}once_expiry ON ${prefix}once (expires_at)`
    ]
  })
}

export const collectionsFormat: Format = {
  label: "collections format",
  record: "migrations_collections",
  tables: ["entries"],
  migrations: ({ prefix, text }) => ({
    "1_entries": [
      `CREATE TABLE ${prefix}entries (
        type ${text} NOT NULL, key ${text} NOT NULL, collection ${text} NOT NULL, entry_key ${text} NOT NULL,
        value_version BIGINT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (type, key, collection, entry_key))`
    ]
  })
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
    const message = `The actors' database has the encoding ${String(encoding)}. Create it with ENCODING 'UTF8'.`
    return yield* unavailable(message)
  }
  const found = yield* sql.onDialectOrElse({
    pg: () => sql`SELECT 1 WHERE to_regclass(${table}::text) IS NOT NULL`,
    sqlite: () => sql`SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ${table}`,
    orElse: () =>
      Effect.die(new TypeError("Actors can be kept in SQLite or PostgreSQL, and this SqlClient is for neither."))
  })
  if (found.length === 0) return 0
  const [[latest]] = yield* sql.unsafe(`SELECT max(migration_id) FROM ${table}`).values
  if (Number(latest) <= known) return Number(latest)
  const message = `The actors' database has ${label} ${Number(latest)}, but this weft knows only up to ${known}. Upgrade weft. Nothing was changed.`
  return yield* new StoreError({ reason: "newer format", message })
})

const migrate = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  prefix: string,
  format: Format,
  prepare: Effect.Effect<unknown, unknown>
) {
  const text = sql.onDialectOrElse({ pg: () => `TEXT COLLATE "C"`, orElse: () => "TEXT" })
  const compact = sql.onDialectOrElse({ sqlite: () => "WITHOUT ROWID", orElse: () => "" })
  const migrations = Record.map(format.migrations({ prefix, text, compact }), (statements) =>
    Effect.forEach(statements, (statement) => sql.unsafe(statement))
  )
  const table = prefix + format.record
  const latest = Record.size(migrations)
  const found = yield* checkFormat(sql, table, format.label, latest)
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
): Effect.Effect<unknown, StoreError> => {
  const tables = format.tables.map((table) => prefix + table)
  return migrate(sql, prefix, format, prepare).pipe(
    Effect.andThen(checkRights(sql, tables)),
    // Effect's client reports a failed COMMIT as a defect, so that is turned back into an error.
    Effect.catchDefect((defect) => (isSqlError(defect) ? Effect.fail(defect) : Effect.die(defect))),
    Effect.mapError(toStoreError)
  )
}
