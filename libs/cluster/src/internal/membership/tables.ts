// Prepares effect/cluster's tables before this node joins, or fails with an error that says why it cannot use them.
import * as SqlRunnerStorage from "effect/cluster/SqlRunnerStorage"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schedule from "effect/Schedule"
import * as SqlClient from "effect/sql/SqlClient"
import { innermostMessage, type Warn } from "../logging.ts"

/** The columns that say when a lease was last renewed. `prefix` is that of the cluster's tables. */
export const leaseColumns = (prefix: string) => [
  { table: `${prefix}_runners`, id: "address", column: "last_heartbeat" },
  { table: `${prefix}_locks`, id: "shard_id", column: "acquired_at" }
]

const failWith = (message: string): Effect.Effect<never, Error> => Effect.fail(new Error(message))

/**
 * Runs effect/cluster's migrations, but only if one is due, because the migrator's lock waits for any running backup.
 */
const migrate = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string) {
  const history = `${prefix}_runner_migrations`
  const found = yield* sql`SELECT 1 WHERE to_regclass(${history}::text) IS NOT NULL`
  if (found.length > 0) {
    yield* checkRights(sql, [history], ["SELECT"])
    const [[latest]] = yield* sql.unsafe(`SELECT max(migration_id) FROM ${history}`).values
    const known = yield* SqlRunnerStorage.migrations({ prefix })
    if (known.every(([id]) => id <= Number(latest))) return
  }
  yield* Layer.build(SqlRunnerStorage.layerMigrations({ prefix })).pipe(
    Effect.scoped,
    Effect.provideService(SqlClient.SqlClient, sql),
    Effect.catchDefect((defect) =>
      failWith(
        `Its tables could not be created: ${innermostMessage(defect)}. The first start needs CREATE on the schema.`
      )
    )
  )
})

/**
 * Checks the role's rights on the tables and their sequences. If any is missing, fails with the GRANT statements to
 * run.
 */
const checkRights = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  tables: Array<string>,
  rights: Array<string>
) {
  const grants = yield* sql`
    WITH tables AS (SELECT unnest(string_to_array(${tables.join()}::text, ','))::regclass AS name)
    SELECT format('GRANT %s ON %s TO %I;', string_agg(needed, ', '), name, current_user)
    FROM tables, unnest(string_to_array(${rights.join()}::text, ',')) AS needed
    WHERE NOT has_table_privilege(name, needed) GROUP BY name
    UNION ALL
    SELECT format('GRANT USAGE ON SEQUENCE %s TO %I;', sequence, current_user)
    FROM tables JOIN pg_attribute ON attrelid = name AND attname = 'machine_id',
      pg_get_serial_sequence(name::text, attname) AS sequence
    WHERE NOT has_sequence_privilege(sequence, 'USAGE, UPDATE')`.values
  if (grants.length > 0)
    yield* failWith(`The database role lacks rights. As the tables' owner, run: ${grants.flat().join(" ")}`)
})

/**
 * Gives the lease columns a time zone. effect/cluster creates them without one, so each database session reads them in
 * its own zone, and a time in the hour when summer time ends is read as an hour late. With a zone, they mean the same
 * to every session, including those of nodes on an earlier release. Setting only this node's sessions to UTC would not
 * do, because it would then be hours apart from those nodes. If the columns cannot be changed, this warns.
 */
const addTimeZones = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string, warn: Warn) {
  const unapplied: Array<string> = []
  let why = ""
  for (const { table, column } of leaseColumns(prefix)) {
    const zoneless = yield* sql`
      SELECT 1 FROM pg_attribute
      WHERE attrelid = ${table}::text::regclass AND attname = ${column}::text AND atttypid = 'timestamp'::regtype`
    if (zoneless.length === 0) continue
    const alter = `ALTER TABLE ${table} ALTER ${column} TYPE timestamptz USING least(${column}::timestamptz, now());`
    // Running nodes cannot renew their leases while this waits for its lock, so it waits only briefly.
    yield* Effect.andThen(sql`SET LOCAL lock_timeout = 100`, sql.unsafe(alter)).pipe(
      sql.withTransaction,
      Effect.retry({
        times: 3,
        schedule: Schedule.spaced(100),
        while: ({ reason }) => reason._tag === "LockTimeoutError"
      }),
      Effect.catch((error) => Effect.sync(() => ((why = innermostMessage(error)), unapplied.push(alter))))
    )
  }
  if (unapplied.length === 0) return
  const [[zone]] = yield* sql`SELECT current_setting('TimeZone')`.values
  if (/^(Etc\/)?(UTC|GMT)$/.test(String(zone))) return
  warn(
    "time zones",
    `Leases are stored without a time zone, which could not be changed (${why}). Until it is, every node's sessions must use the zone ${String(zone)}. As the tables' owner, run: ${unapplied.join(" ")}`
  )
})

export const prepareTables = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string, warn: Warn) {
  const [[readOnly]] = yield* sql`SELECT current_setting('transaction_read_only')`.values
  if (readOnly === "on")
    yield* failWith("The database is read-only. Connect to the primary, with default_transaction_read_only off.")
  yield* migrate(sql, prefix)
  const tables = leaseColumns(prefix).map(({ table }) => table)
  yield* checkRights(sql, tables, ["SELECT", "INSERT", "UPDATE", "DELETE"])
  yield* addTimeZones(sql, prefix, warn)
})
