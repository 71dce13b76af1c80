// Makes effect/cluster's tables ready for use, or says why this node cannot use them.
import * as SqlRunnerStorage from "effect/cluster/SqlRunnerStorage"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schedule from "effect/Schedule"
import * as SqlClient from "effect/sql/SqlClient"
import { deepest, type Warn } from "./logging.ts"

/** The columns that say when a lease was last renewed. `prefix` is that of the cluster's tables. */
export const leaseColumns = (prefix: string) => [
  { table: `${prefix}_runners`, id: "address", column: "last_heartbeat" },
  { table: `${prefix}_locks`, id: "shard_id", column: "acquired_at" }
]

const refuse = (message: string): Effect.Effect<never, Error> => Effect.fail(new Error(message))

const checkWritable = Effect.fnUntraced(function* (sql: SqlClient.SqlClient) {
  const [[readOnly]] = yield* sql`SELECT current_setting('transaction_read_only')`.values
  if (readOnly === "on")
    yield* refuse("The database is read-only. Connect to the primary, with default_transaction_read_only off.")
})

/** The migrator takes a lock that waits for any running backup, so it runs only if it has work to do. */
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
      refuse(`Its tables could not be created: ${deepest(defect)}. The first start needs CREATE on the schema.`)
    )
  )
})

/** Fails with the statements that grant whatever is missing, on the tables and on the sequences that they own. */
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
    yield* refuse(`The database role lacks rights. As the tables' owner, run: ${grants.flat().join(" ")}`)
})

/**
 * effect/cluster creates its lease columns without a time zone, so each session reads them in its own zone, and the hour
 * in which summer time ends reads as an hour late. With a zone they mean the same to every session, including those of
 * nodes that run an earlier release. Setting this node's sessions to UTC would instead put it hours apart from those.
 */
const addTimeZones = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string, warn: Warn) {
  const left: Array<string> = []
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
      Effect.catch((error) => Effect.sync(() => ((why = deepest(error)), left.push(alter))))
    )
  }
  if (left.length === 0) return
  const [[zone]] = yield* sql`SELECT current_setting('TimeZone')`.values
  if (/^(Etc\/)?(UTC|GMT)$/.test(String(zone))) return
  warn(
    "time zones",
    `Leases are stored without a time zone, which could not be changed (${why}). Until it is, every node's sessions must use the zone ${String(zone)}. As the tables' owner, run: ${left.join(" ")}`
  )
})

export const prepareTables = Effect.fnUntraced(function* (sql: SqlClient.SqlClient, prefix: string, warn: Warn) {
  yield* checkWritable(sql)
  yield* migrate(sql, prefix)
  const tables = leaseColumns(prefix).map(({ table }) => table)
  yield* checkRights(sql, tables, ["SELECT", "INSERT", "UPDATE", "DELETE"])
  yield* addTimeZones(sql, prefix, warn)
})
