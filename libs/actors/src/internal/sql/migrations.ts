// The tables of the SQL store, and the migrations that create them. They are the stored format, so a released migration
// is never changed: a new format needs a new migration.
import * as Effect from "effect/Effect"
import * as Migrator from "effect/sql/Migrator"
import * as SqlClient from "effect/sql/SqlClient"
import { StoreError } from "../../errors.ts"
import { unavailable } from "./failures.ts"

export const FORMAT_VERSION = 1

const migrations = (sql: SqlClient.SqlClient, prefix: string): Parameters<typeof Migrator.fromRecord>[0] => {
  // Keys compare by their bytes, whatever the database's locale.
  const text = sql.onDialectOrElse({ pg: () => `TEXT COLLATE "C"`, orElse: () => "TEXT" })
  const compact = sql.onDialectOrElse({ sqlite: () => "WITHOUT ROWID", orElse: () => "" })
  const run = (...statements: Array<string>) => Effect.forEach(statements, (statement) => sql.unsafe(statement))
  return {
    "1_actors": run(
      `CREATE TABLE ${prefix}actors (
        type ${text} NOT NULL, key ${text} NOT NULL, version BIGINT NOT NULL, state TEXT, state_version BIGINT NOT NULL,
        agenda TEXT NOT NULL, wake_at BIGINT, purge_at BIGINT, PRIMARY KEY (type, key))`,
      `CREATE INDEX ${prefix}actors_wake ON ${prefix}actors (type, wake_at, key) WHERE wake_at IS NOT NULL`,
      `CREATE INDEX ${prefix}actors_purge ON ${prefix}actors (purge_at) WHERE purge_at IS NOT NULL`,
      `CREATE TABLE ${prefix}once (
        type ${text} NOT NULL, key ${text} NOT NULL, id ${text} NOT NULL, digest TEXT NOT NULL, reply TEXT NOT NULL,
        expires_at BIGINT NOT NULL, PRIMARY KEY (type, key, id)) ${compact}`,
      `CREATE INDEX ${prefix}once_expiry ON ${prefix}once (expires_at)`
    )
  }
}

/**
 * Returns the database's format version, or 0 if it has no tables yet. Fails if it cannot be used. It changes nothing.
 */
const checkFormat = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string) {
  const table = `${prefix}migrations`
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
  if (Number(latest) <= FORMAT_VERSION) return Number(latest)
  const message = `The actors' database has format ${Number(latest)}, but this weft knows only up to ${FORMAT_VERSION}. Upgrade weft. Nothing was changed.`
  return yield* new StoreError({ reason: "newer format", message })
})

/**
 * Brings the database to the current format. `prepare` runs first, but only once the format is known to be supported.
 */
export const migrate = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  prefix: string,
  prepare: Effect.Effect<unknown, unknown>
) {
  const format = yield* checkFormat(sql, prefix)
  yield* prepare
  // The migrator is skipped if possible. It takes a lock, so start-up would have to wait for a running backup.
  if (format === FORMAT_VERSION) return
  yield* Migrator.make({})({ loader: Migrator.fromRecord(migrations(sql, prefix)), table: `${prefix}migrations` }).pipe(
    Effect.provideService(SqlClient.SqlClient, sql)
  )
  // A newer weft may have migrated the database at the same time.
  yield* checkFormat(sql, prefix)
})
