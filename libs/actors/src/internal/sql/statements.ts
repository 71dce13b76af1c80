// The SQL of the actors' store. Each statement takes a whole batch as one JSON array of arrays, so its text never
// varies and it is prepared only once. SQLite parses an item again for every column, so there a large item is written
// by a statement in `alone`, which takes its values as ordinary parameters.
import { dialectOf, type Values } from "#sql"
import { HAS_ENTRIES } from "../store/Store.ts"

/** Turns an item of a batch into the parameters of the matching statement in `alone`. */
export const paramsOf = {
  insert: (item: Values): Values => item.slice(0, 8),
  update: ([
    type,
    key,
    version,
    state,
    stateVersion,
    agenda,
    wakeAt,
    purgeAt,
    expected,
    keepsState
  ]: Values): Values => [version, keepsState, state, stateVersion, agenda, wakeAt, purgeAt, expected, type, key]
}

/** The condition that a row belongs to the actor that a batch's item starts with. */
export const matchesItem = (table: string): string =>
  `${table}.type = (item.value->>0) AND ${table}.key = (item.value->>1)`

export const statementsFor = (isPostgres: boolean, prefix: string) => {
  const [actors, once] = [`${prefix}actors`, `${prefix}once`]
  const { param, source, text, number } = dialectOf(isPostgres)
  // These forms force an index lookup for each item instead of a table scan: SQLite never reorders a CROSS JOIN, and
  // PostgreSQL never flattens a subquery that has a LIMIT.
  const lookUp = (table: string, columns: string, more = ""): string =>
    isPostgres
      ? `SELECT ${number(3)}, ${columns} FROM ${source},
        LATERAL (SELECT ${columns} FROM ${table} AS found WHERE ${matchesItem("found")} ${more} LIMIT 1) AS hit`
      : `SELECT ${number(3)}, ${columns} FROM ${source} CROSS JOIN ${table} AS found WHERE ${matchesItem("found")} ${more}`
  const columns = "version, state, state_version, agenda, wake_at, purge_at"
  const values = (state: string): string => [number(2), state, number(4), text(5), number(6), number(7)].join(", ")
  // A state that is kept is not sent. PostgreSQL then leaves a large one where it is. For SQLite, see `padding.ts`.
  const nextState = `coalesce(${text(3)}, CASE WHEN ${text(9)} IS NOT NULL THEN ${actors}.state END)`
  const update = `UPDATE ${actors} SET (${columns}) = (${values(nextState)}) FROM ${source}
      WHERE ${matchesItem(actors)} AND ${actors}.version = ${number(8)} RETURNING ${actors}.type, ${actors}.key`
  const replaceOnce = `ON CONFLICT (type, key, id) DO UPDATE
    SET digest = excluded.digest, reply = excluded.reply, expires_at = excluded.expires_at`
  const purge = (table: string, key: string, column: string): string =>
    `DELETE FROM ${table} WHERE (${key}) IN (SELECT ${key} FROM ${table} WHERE ${column} < ${param(1, "bigint")} LIMIT 2000)
     AND ${column} < ${param(2, "bigint")} RETURNING 1`
  return {
    // Settings for one PostgreSQL transaction. The planner assumes that every batch has 100 items, and would scan a
    // table of thousands of rows to update one. The timeout of $1 ms releases the locks of a process that freezes
    // before it commits.
    settings: `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_hashjoin', 'off', true),
      set_config('enable_mergejoin', 'off', true), set_config('idle_in_transaction_session_timeout', $1::text, true)`,
    // The items of these three are [type, key, id, index]. Each result row starts with its item's index.
    load: lookUp(actors, columns),
    versions: lookUp(actors, "version"),
    findOnce: lookUp(once, "digest, reply, expires_at", `AND found.id = ${text(2)}`),
    // The items of these two are [type, key, ...columns, expected version], and then 1 if the state is kept. They
    // return the rows that were written.
    insert: `INSERT INTO ${actors} (type, key, ${columns}) SELECT ${text(0)}, ${text(1)}, ${values(text(3))} FROM ${source}
      WHERE true ON CONFLICT DO NOTHING RETURNING type, key`,
    update,
    // On PostgreSQL, an `update` and an `insertOnce` in one round trip. An item with a once record continues at index 10
    // with its [id, digest, reply, expiry].
    updateWithOnce: `WITH written (type, key, id, digest, reply, expires_at) AS
        (${update}, ${[10, 11, 12].map(text).join(", ")}, ${number(13)}),
      recorded AS (INSERT INTO ${once} (type, key, id, digest, reply, expires_at)
        SELECT * FROM written WHERE id IS NOT NULL ${replaceOnce})
      SELECT type, key FROM written`,
    // An `update` of only the state, whose items are [type, key, version, state, state's version, expected version].
    // SQLite rewrites the index entry of every column that a statement sets, even to the value that it has.
    updateState: `UPDATE ${actors} SET (version, state, state_version) = (${number(2)}, ${text(3)}, ${number(4)})
      FROM ${source} WHERE ${matchesItem(actors)} AND ${actors}.version = ${number(5)}
      RETURNING ${actors}.type, ${actors}.key`,
    insertOnce: `INSERT INTO ${once} (type, key, id, digest, reply, expires_at)
      SELECT ${[0, 1, 2, 3, 4].map(text).join(", ")}, ${number(5)} FROM ${source} WHERE true
      ${replaceOnce}`,
    // The items are [type, key, id].
    removeOnce: isPostgres
      ? `DELETE FROM ${once} WHERE ctid = ANY(ARRAY(SELECT hit.ctid FROM ${source},
        LATERAL (SELECT ctid FROM ${once} AS found WHERE ${matchesItem("found")} AND found.id = ${text(2)} LIMIT 1) AS hit))`
      : `DELETE FROM ${once} WHERE (type, key, id) IN (SELECT ${[0, 1, 2].map(text).join(", ")} FROM ${source})`,
    alone: {
      insert: `INSERT INTO ${actors} (type, key, ${columns}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)
        ON CONFLICT DO NOTHING RETURNING type, key`,
      update: `UPDATE ${actors} SET (${columns}) = (?, CASE WHEN ? IS NULL THEN ? ELSE state END, ?, ?, ?, ?)
        WHERE version = ? AND type = ? AND key = ? RETURNING type, key`,
      insertOnce: `INSERT INTO ${once} (type, key, id, digest, reply, expires_at) VALUES (?, ?, ?, ?, ?, ?) ${replaceOnce}`
    },
    // One page of a type's actors that have a wake-up time, in order, after a given time and key.
    wakes: `SELECT key, wake_at FROM ${actors} WHERE type = ${param(1, "text")} AND wake_at IS NOT NULL
      AND (wake_at, key) > (${param(2, "bigint")}, ${param(3, "text")}) ORDER BY wake_at, key LIMIT ${param(4, "bigint")}`,
    // One page of the keys of a type's stored actors, along the primary key. The condition is `isStored` in SQL.
    list: `SELECT key FROM ${actors}
      WHERE type = ${param(1, "text")} AND key >= ${param(2, "text")} AND key < ${param(3, "text")}
        AND (state IS NOT NULL OR substr(agenda, 1, ${HAS_ENTRIES.length}) = '${HAS_ENTRIES}')
      ORDER BY key LIMIT ${param(4, "bigint")}`,
    purges: [purge(once, "type, key, id", "expires_at"), purge(actors, "type, key", "purge_at")]
  }
}
