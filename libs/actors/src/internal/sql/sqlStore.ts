// The actors' `Store` on SQLite or PostgreSQL. Each kind of request has a `Batcher`, so that one statement serves many
// actors. A commit is a compare-and-set on the version of the actor's row.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { checkMillis } from "#runtime"
import type { SqlOptions } from "../store/options.ts"
import type { StoreError } from "../../errors.ts"
import { addressText } from "../message.ts"
import { type Address, type Commit, markUnwritten, type OnceRecord, type Row, type Store } from "../store/Store.ts"
import { Batcher, type RunBatch } from "./Batcher.ts"
import { isBusy, isConflict, toStoreError } from "./failures.ts"
import { migrate } from "./migrations.ts"
import { checkRights } from "./rights.ts"
import { paramsOf, statementsFor, type Values } from "./statements.ts"

type Lookup = Address & { readonly id?: string }
type Write = Address & Commit & { readonly row: Row }

/** Above about this many characters in a value, SQLite writes a row faster with its own statement than in a batch. */
const LARGE_CHARS = 2048

const isLarge = (item: Values): boolean => item.some((value) => typeof value === "string" && value.length > LARGE_CHARS)

const byAddress = (a: Address, b: Address): number => ((a.type === b.type ? a.key < b.key : a.type < b.type) ? -1 : 1)

/** A write as an item of the `insert` and `update` statements. */
const toValues = ({ type, key, row, expected }: Write): Values => {
  const { version, state, stateVersion, agenda, wakeAt, purgeAt } = row
  return [type, key, version, state, stateVersion, agenda, wakeAt, purgeAt, expected]
}

const optional = (value: unknown): number | undefined => (value === null ? undefined : Number(value))

export const timeoutOf = (options: SqlOptions): number => checkMillis("timeout", options.timeout ?? "10 seconds")

/**
 * Migrates the database and opens the store. `prepare` may change the database: it runs once its format is known to be
 * supported.
 */
export const makeSqlStore = Effect.fnUntraced(function* (
  client: SqlClient.SqlClient,
  options: SqlOptions,
  prepare: Effect.Effect<unknown, unknown> = Effect.void
): Effect.fn.Return<Store, StoreError, Scope.Scope> {
  const { prefix = "weft_" } = options
  if (!/^[a-z_][a-z0-9_]{0,31}$/.test(prefix)) {
    throw new RangeError(
      `prefix is ${JSON.stringify(prefix)}. Use up to 32 lower-case letters, digits and underscores.`
    )
  }
  const timeoutMillis = timeoutOf(options)
  const sql = client.withoutTransforms()
  // Effect's client reports a failed COMMIT as a defect, so that is turned back into an error.
  yield* migrate(sql, prefix, prepare).pipe(
    Effect.andThen(checkRights(sql, prefix)),
    Effect.catchDefect((defect) => (isSqlError(defect) ? Effect.fail(defect) : Effect.die(defect))),
    Effect.mapError(toStoreError)
  )

  const isPostgres = sql.onDialectOrElse({ pg: () => true, orElse: () => false })
  const statements = statementsFor(isPostgres, prefix)
  // A batch serves many turns, so it is part of no caller's trace.
  const context = Context.add(yield* Effect.context(), References.TracerEnabled, false)
  const batcher = <A, B>(run: RunBatch<A, B>) =>
    Effect.acquireRelease(
      Effect.sync(() => new Batcher(context, timeoutMillis, run)),
      (made) => Effect.sync(() => made.close())
    )
  /** Runs a statement that takes all its items as one JSON array. */
  const runBatch = (statement: string, items: ReadonlyArray<Values>): Effect.Effect<ReadonlyArray<Values>, unknown> =>
    items.length === 0 ? Effect.succeed([]) : sql.unsafe(statement, [JSON.stringify(items)]).values
  /**
   * Runs a writing statement on the items, and returns the rows that it reports. On SQLite, large items run one by one.
   */
  const writeRows = Effect.fnUntraced(function* (name: keyof typeof paramsOf, items: ReadonlyArray<Values>) {
    const large = isPostgres ? [] : items.filter(isLarge)
    const small = large.length === 0 ? items : items.filter((item) => !isLarge(item))
    const rows = [...(yield* runBatch(statements[name], small))]
    for (const item of large) {
      const params = paramsOf[name](item).map((value) => value ?? null)
      rows.push(...(yield* sql.unsafe(statements.alone[name], params).values))
    }
    return rows
  })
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
    agenda: agenda as string,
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

  /** Writes a batch of commits. Returns, for each, whether the row still had the expected version and was written. */
  const write = Effect.fnUntraced(function* (writes: ReadonlyArray<Write>) {
    if (isPostgres) yield* sql.unsafe(statements.settings, [String(Math.min(Math.ceil(timeoutMillis), 2 ** 31 - 1))])
    // Every process locks rows in the same order, or two batches could wait for each other.
    const ordered = isPostgres ? writes.toSorted(byAddress) : writes
    const rows = (isNew: boolean) => ordered.filter(({ expected }) => (expected === 0) === isNew).map(toValues)
    const written = [...(yield* writeRows("insert", rows(true))), ...(yield* writeRows("update", rows(false)))]
    const names = new Set(written.map(([type, key]) => addressText(type as string, key as string)))
    const results = writes.map(({ type, key }) => names.has(addressText(type, key)))
    const records = writes.flatMap(({ type, key, once }, index) =>
      once !== undefined && results[index] ? [[type, key, once.id, once.digest, once.reply, once.expiresAt]] : []
    )
    yield* writeRows("insertOnce", records)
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
  yield* Effect.forEach(statements.purges, purge).pipe(
    Effect.delay("1 minute"),
    Effect.forever,
    Effect.withTracerEnabled(false),
    Effect.forkScoped
  )

  const nameOf = ({ type, key }: Address): string => addressText(type, key)
  return {
    shared: true,
    load: (address) => loads.request(nameOf(address), address),
    findOnce: (address, id) => onceRecords.request(nameOf(address), { ...address, id }),
    commit: (address, { expected, row, once }) => {
      // With nothing to write, a commit only checks that no other process has changed the row.
      if (row === undefined)
        return Effect.map(versions.request(nameOf(address), address), (version) => (version ?? 0) === expected)
      const bytes = (row.state?.length ?? 0) + row.agenda.length + (once?.reply.length ?? 0)
      return writes.request(nameOf(address), { ...address, expected, row, once }, bytes)
    },
    wakes: (type, after, limit) =>
      pages.request("", [type, after?.wakeAt ?? Number.MIN_SAFE_INTEGER, after?.key ?? "", limit])
  }
})
