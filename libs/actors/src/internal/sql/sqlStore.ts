// The actors' `Store` on SQLite or PostgreSQL. Each kind of request has a `Batcher`, so that one statement serves many
// actors. A commit is a compare-and-set on the version of the actor's row.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import { IsReadOnly, shortLived } from "#runtime"
import {
  type DatabaseError,
  isBusy,
  isConflict,
  LARGE_CHARS,
  makeQueries,
  openFormat,
  prefixOf,
  type SqlOptions,
  timeoutOf,
  type Values
} from "#sql"
import { measureStore } from "../inspect/measureStore.ts"
import { addressText } from "../message.ts"
import { type Address, type Commit, markUnwritten, type OnceRecord, type Row, type Store } from "../store/Store.ts"
import { actorsFormat } from "./migrations.ts"
import { paddedAgenda } from "./padding.ts"
import { makeSqlEntries } from "./sqlEntries.ts"
import { paramsOf, statementsFor } from "./statements.ts"
import { toStoreError } from "./storeError.ts"

type Lookup = Address & { readonly id?: string }
type Write = Address & Commit & { readonly row: Row }

const byAddress = (a: Address, b: Address): number => ((a.type === b.type ? a.key < b.key : a.type < b.type) ? -1 : 1)

/** A write as an item of the `insert` and `update` statements. */
const toValues = ({ type, key, row, expected, keepsState }: Write, agenda: string): Values => {
  const { version, state, stateVersion, wakeAt, purgeAt } = row
  return keepsState && expected !== 0
    ? [type, key, version, undefined, stateVersion, agenda, wakeAt, purgeAt, expected, 1]
    : [type, key, version, state, stateVersion, agenda, wakeAt, purgeAt, expected]
}

/** A write as an item of the `updateWithOnce` statement. */
const toValuesWithOnce = (write: Write): Values => {
  const { once } = write
  const values = toValues(write, write.row.agenda)
  return once ? [...values.slice(0, 9), values[9], once.id, once.digest, once.reply, once.expiresAt] : values
}

/** A write as an item of the `updateState` statement. */
const toStateValues = ({ type, key, row, expected }: Write): Values => [
  type,
  key,
  row.version,
  row.state,
  row.stateVersion,
  expected
]

/** Roughly how much a write sends to the database. */
const sizeOf = ({ key, row, keepsState, once, removedOnce, entries }: Write): number => {
  let bytes = (keepsState ? 0 : (row.state?.length ?? 0)) + row.agenda.length + (once?.reply.length ?? 0)
  if (removedOnce !== undefined) for (const id of removedOnce) bytes += key.length + id.length
  if (entries !== undefined)
    for (const entry of entries.writes) bytes += key.length + entry.key.length + (entry.json?.length ?? 0)
  return bytes
}

const optional = (value: unknown): number | undefined => (value === null ? undefined : Number(value))

/**
 * Migrates the database and opens the store. `prepare` may change the database: it runs once its format is known to be
 * supported.
 */
export const openStore = Effect.fnUntraced(function* (
  client: SqlClient.SqlClient,
  options: SqlOptions,
  prepare: Effect.Effect<unknown, unknown> = Effect.void
): Effect.fn.Return<Store, DatabaseError, Scope.Scope> {
  const prefix = prefixOf(options)
  const timeoutMillis = timeoutOf(options)
  const sql = client.withoutTransforms()
  yield* openFormat(sql, prefix, actorsFormat, prepare)

  const queries = makeQueries(sql, yield* Effect.context(), timeoutMillis, toStoreError)
  const { isPostgres, batcher, runBatch, writeRows } = queries
  const statements = statementsFor(isPostgres, prefix)
  const sqlEntries = yield* makeSqlEntries(sql, prefix, queries)

  /** Makes a batcher for a SELECT that finds at most one row for each item. */
  const lookUp = <B>(statement: string, read: (values: Values, item: Lookup) => B) =>
    batcher((items: ReadonlyArray<Lookup>) => {
      const params = items.map(({ type, key, id }, index) => [type, key, id, index])
      return Effect.map(runBatch(statement, params), (rows) => {
        const found = Array.from(items, (): B | undefined => undefined)
        for (const [index, ...values] of rows) found[Number(index)] = read(values, items[Number(index)])
        return found
      })
    })

  const loads = yield* lookUp(statements.load, ([version, state, stateVersion, agenda, wakeAt, purgeAt]): Row => ({
    version: Number(version),
    state: (state as string | null) ?? undefined,
    stateVersion: Number(stateVersion),
    agenda: (agenda as string).trimEnd(),
    wakeAt: optional(wakeAt),
    purgeAt: optional(purgeAt)
  }))
  const versions = yield* lookUp(statements.versions, ([version]) => Number(version))
  const onceRecords = yield* lookUp(statements.findOnce, ([digest, reply, expiresAt], { id }): OnceRecord => ({
    id: id!,
    digest: digest as string,
    reply: reply as string,
    expiresAt: Number(expiresAt)
  }))

  /** PostgreSQL updates all of a batch's rows with one statement, because that keeps the order in which it locks them. */
  const statementOf = ({ expected, row: { state }, keepsState, keepsAgenda }: Write) => {
    if (expected === 0) return "insert"
    const isOnlyState = keepsAgenda && !keepsState && state !== undefined && state.length <= LARGE_CHARS
    return isOnlyState && !isPostgres ? "updateState" : "update"
  }

  /** Writes a batch of commits. Returns, for each, whether the row still had the expected version and was written. */
  const write = Effect.fnUntraced(function* (writes: ReadonlyArray<Write>) {
    if (isPostgres) yield* sql.unsafe(statements.settings, [String(Math.min(Math.ceil(timeoutMillis), 2 ** 31 - 1))])
    // Every process locks rows in the same order, or two batches could wait for each other.
    const ordered = isPostgres ? writes.toSorted(byAddress) : writes
    const using = (name: ReturnType<typeof statementOf>) => ordered.filter((item) => statementOf(item) === name)
    const writeActors = (name: "insert" | "update") => {
      const items = using(name).map((item) => toValues(item, isPostgres ? item.row.agenda : paddedAgenda(item.row)))
      return writeRows(statements[name], statements.alone[name], items, paramsOf[name])
    }
    const isCombined = isPostgres && writes.some(({ once }) => once !== undefined)
    const written = [
      ...(yield* writeActors("insert")),
      ...(yield* isCombined
        ? runBatch(statements.updateWithOnce, using("update").map(toValuesWithOnce))
        : writeActors("update")),
      ...(yield* runBatch(statements.updateState, using("updateState").map(toStateValues)))
    ]
    const names = new Set(written.map(([type, key]) => addressText(type as string, key as string)))
    const results = writes.map(({ type, key }) => names.has(addressText(type, key)))
    const records = writes.flatMap(({ type, key, expected, once }, index) =>
      once !== undefined && results[index] && (!isCombined || expected === 0)
        ? [[type, key, once.id, once.digest, once.reply, once.expiresAt]]
        : []
    )
    yield* writeRows(statements.insertOnce, statements.alone.insertOnce, records)
    const removed = writes.flatMap(({ type, key, removedOnce }, index) =>
      removedOnce !== undefined && results[index] ? removedOnce.map((id) => [type, key, id]) : []
    )
    yield* runBatch(statements.removeOnce, removed)
    const withEntries = writes.filter(({ entries }, index) => entries !== undefined && results[index])
    if (withEntries.length > 0) yield* sqlEntries.write(withEntries.map((item) => [item, item.entries!]))
    return results
  })
  // Runs `write` in a transaction. An error is marked as unwritten if it came before COMMIT was sent, or if the
  // database says that it rolled back. After any other error, the commit may or may not have happened.
  const transact = (items: ReadonlyArray<Write>) =>
    Effect.suspend(() => {
      let committing = false
      return sql.withTransaction(Effect.tap(write(items), () => Effect.sync(() => (committing = true)))).pipe(
        Effect.mapError((cause) => {
          const error = toStoreError(cause)
          return !committing || isConflict(cause) || isBusy(cause) ? markUnwritten(error) : error
        })
      )
    })
  const writes = yield* batcher((items: ReadonlyArray<Write>) =>
    Effect.retry(transact(items), { while: isConflict, times: 3 })
  )
  const pages = yield* batcher(([params]: ReadonlyArray<Values>) =>
    Effect.map(sql.unsafe(statements.wakes, params).values, (rows) => [
      rows.map(([key, wakeAt]) => ({ key: key as string, wakeAt: Number(wakeAt) }))
    ])
  )
  const lists = yield* batcher(([params]: ReadonlyArray<Values>) =>
    Effect.map(sql.unsafe(statements.list, params).values, (rows) => [rows.map(([key]) => key as string)])
  )
  // A program that declares no collections still has to remove the entries of an actor that it deletes.
  const openEntries = Effect.mapError(sqlEntries.store.open, markUnwritten)

  // Deletes expired rows in small steps, so that commits are not held up. After a failure, the next run takes the rest.
  const purge = (statement: string) =>
    Effect.flatMap(
      Clock.currentTimeMillis,
      (now) => sql.unsafe(statement, [Math.floor(now), Math.floor(now)]).values
    ).pipe(
      Effect.tap(Effect.yieldNow),
      Effect.repeat({ while: (rows) => rows.length > 0 }),
      Effect.catch((cause) => Effect.logWarning(`Expired rows were not purged. ${toStoreError(cause).message}`))
    )
  const purging = Effect.forEach(statements.purges, purge).pipe(
    Effect.delay("1 minute"),
    Effect.forever,
    Effect.withTracerEnabled(false)
  )
  if (!(yield* IsReadOnly)) yield* Effect.forkScoped(purging)

  const nameOf = ({ type, key }: Address): string => addressText(type, key)
  const store: Store = {
    shared: true,
    load: (address) => loads.request(nameOf(address), address),
    findOnce: (address, id) => onceRecords.request(nameOf(address), { ...address, id }),
    commit: (address, { expected, row, keepsState, keepsAgenda, entries, once, removedOnce }) => {
      // With nothing to write, a commit only checks that no other process has changed the row.
      if (row === undefined)
        return Effect.map(versions.request(nameOf(address), address), (version) => (version ?? 0) === expected)
      const { type, key } = address
      const item = shortLived({ type, key, expected, row, keepsState, keepsAgenda, entries, once, removedOnce })
      const request = writes.request(nameOf(address), item, sizeOf(item))
      return entries === undefined ? request : Effect.andThen(openEntries, request)
    },
    wakes: (type, after, limit) =>
      pages.request("", [type, after?.wakeAt ?? Number.MIN_SAFE_INTEGER, after?.key ?? "", limit]),
    list: (type, { from, to, limit }) => lists.request("", [type, from, to, limit]),
    entries: sqlEntries.store
  }
  return measureStore(store, yield* Clock.Clock)
})
