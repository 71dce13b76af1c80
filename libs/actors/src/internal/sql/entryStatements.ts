// The SQL for the entries of collections. It takes batches as `statements.ts` does.
import { dialectOf } from "#sql"
import { matchesItem } from "./statements.ts"

export const entryStatementsFor = (isPostgres: boolean, prefix: string) => {
  const [actors, entries] = [`${prefix}actors`, `${prefix}entries`]
  const { param, source, text, number } = dialectOf(isPostgres)
  const matchesEntry = `${matchesItem("found")} AND found.collection = ${text(2)} AND found.entry_key = ${text(3)}`
  const deleteWhere = (condition: string): string =>
    isPostgres
      ? `DELETE FROM ${entries} AS found USING ${source} WHERE ${condition}`
      : `DELETE FROM ${entries} WHERE rowid IN
          (SELECT found.rowid FROM ${source} CROSS JOIN ${entries} AS found WHERE ${condition})`
  const upsert = (rows: string): string =>
    `INSERT INTO ${entries} (type, key, collection, entry_key, value_version, value) ${rows}
     ON CONFLICT (type, key, collection, entry_key) DO UPDATE
     SET value_version = excluded.value_version, value = excluded.value`

  // A range is cut off by size in the database, so that values beyond the cut are never loaded. Both databases know a
  // value's size without loading it. PostgreSQL then passes a large value on by reference, whereas SQLite would copy
  // it, so there it is fetched last, by its rowid.
  const [reference, value] = isPostgres
    ? ["value", "reference"]
    : ["rowid", `(SELECT value FROM ${entries} WHERE rowid = reference)`]
  const range = (order: string): string =>
    `SELECT (SELECT version FROM ${actors} WHERE type = ${param(1, "text")} AND key = ${param(2, "text")}),
       entry_key, value_version, ${value}
     FROM (SELECT 1) AS always LEFT JOIN (
       SELECT *, sum(bytes) OVER (ORDER BY entry_key ${order}) - bytes AS bytes_before FROM (
         SELECT entry_key, value_version, octet_length(value) AS bytes, ${reference} AS reference FROM ${entries}
         WHERE type = ${param(3, "text")} AND key = ${param(4, "text")} AND collection = ${param(5, "text")}
           AND entry_key >= ${param(6, "text")} AND entry_key < ${param(7, "text")}
         ORDER BY entry_key ${order} LIMIT CAST(${param(8, "bigint")} AS BIGINT)
       ) AS page
     ) AS sized ON bytes_before <= ${param(9, "bigint")} ORDER BY entry_key ${order}`

  return {
    // A read returns the actor's version and its entries in one statement, so that both come from the same commit. Its
    // rows are [actor's version, entry's key, entry's version, value]. If it finds nothing, one row has the version.
    ascending: range("ASC"),
    descending: range("DESC"),
    // The items are [type, key, collection, entry's key, index]. Each result row ends with its item's index.
    get: `SELECT (SELECT version FROM ${actors} AS found WHERE ${matchesItem("found")}), ${text(3)},
      (SELECT value_version FROM ${entries} AS found WHERE ${matchesEntry}),
      (SELECT found.value FROM ${entries} AS found WHERE ${matchesEntry}), ${number(4)} FROM ${source}`,
    // The items are [type, key].
    clear: deleteWhere(matchesItem("found")),
    // The items of the rest are [type, key, collection, entry's key], and for a set also [entry's version, value].
    delete: deleteWhere(matchesEntry),
    set: upsert(`SELECT ${[0, 1, 2, 3].map(text).join(", ")}, ${number(4)}, ${text(5)} FROM ${source} WHERE true`),
    setAlone: upsert("VALUES (?, ?, ?, ?, ?, ?)")
  }
}
