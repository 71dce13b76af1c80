// The entries of collections on SQLite or PostgreSQL. Their table is created only when a program first needs it, so
// that the database of a program without collections stays as earlier releases know it.
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import type * as SqlClient from "effect/sql/SqlClient"
import { openFormat, type Queries, type Values } from "#sql"
import type { StoreError } from "../../errors.ts"
import type { Address, EntryChanges, EntryRead, EntryStore } from "../store/Store.ts"
import { entryStatementsFor } from "./entryStatements.ts"
import { collectionsFormat } from "./migrations.ts"
import { toStoreError } from "./storeError.ts"

/** How many ranges are read at once. It leaves most of PostgreSQL's pool to commits and other reads. */
const RANGE_CONCURRENCY = 4

/** SQL has no Infinity. */
const finite = (limit: number): number => Math.min(limit, Number.MAX_SAFE_INTEGER)

const toRead = (rows: ReadonlyArray<Values>): EntryRead => ({
  version: Number(rows[0][0] ?? 0),
  entries: rows.flatMap(([, key, version, json]) =>
    json === null ? [] : { key: key as string, version: Number(version), json: json as string }
  )
})

export const makeSqlEntries = Effect.fnUntraced(function* (
  sql: SqlClient.SqlClient,
  prefix: string,
  { isPostgres, batcher, runBatch, writeRows }: Queries<StoreError>
) {
  const statements = entryStatementsFor(isPostgres, prefix)

  const gets = yield* batcher((items: ReadonlyArray<Values>) => {
    const params = items.map((item, index) => [...item, index])
    return Effect.map(runBatch(statements.get, params), (rows) =>
      rows.toSorted((a, b) => Number(a[4]) - Number(b[4])).map((row) => toRead([row]))
    )
  })
  const ranges = yield* batcher((items: ReadonlyArray<readonly [statement: string, params: Values]>) =>
    Effect.forEach(items, ([statement, params]) => Effect.map(sql.unsafe(statement, params).values, toRead), {
      concurrency: isPostgres ? RANGE_CONCURRENCY : 1
    })
  )

  let isOpen = false
  const opening = yield* Semaphore.make(1)
  const openOnce = Effect.suspend(() =>
    isOpen
      ? Effect.void
      : Effect.mapBoth(openFormat(sql, prefix, collectionsFormat), {
          onFailure: toStoreError,
          onSuccess: () => void (isOpen = true)
        })
  )

  // Any reads may share a batch, so each request gets a name of its own.
  let reads = 0
  const store: EntryStore = {
    open: Effect.suspend(() => (isOpen ? Effect.void : opening.withPermit(openOnce))),
    get: ({ type, key }, collection, entryKey) => gets.request(`${++reads}`, [type, key, collection, entryKey]),
    range: ({ type, key }, { collection, from, to, reverse, limit, maxBytes }) =>
      ranges.request(`${++reads}`, [
        reverse ? statements.descending : statements.ascending,
        [type, key, type, key, collection, from, to, finite(limit), finite(maxBytes)]
      ])
  }

  /** Writes the entries of several commits. It must run in the transaction that has written those actors' rows. */
  const write = Effect.fnUntraced(function* (commits: ReadonlyArray<readonly [Address, EntryChanges]>) {
    const [clears, deletes, sets]: Array<Array<Values>> = [[], [], []]
    for (const [{ type, key }, { clear, writes }] of commits) {
      if (clear) clears.push([type, key])
      for (const { collection, key: entryKey, version, json } of writes) {
        if (json === undefined) deletes.push([type, key, collection, entryKey])
        else sets.push([type, key, collection, entryKey, version, json])
      }
    }
    yield* runBatch(statements.clear, clears)
    yield* runBatch(statements.delete, deletes)
    yield* writeRows(statements.set, statements.setAlone, sets)
  })

  return { store, write }
})
