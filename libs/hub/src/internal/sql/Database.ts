// Opens the hub's tables in SQLite or PostgreSQL, behind one interface for the rest of the broker.
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { statSync } from "node:fs"
import * as Sql from "#sql"
import { BrokerError } from "../../errors.ts"
import type { Mark, Operation, Written } from "./format/operations.ts"
import { hubFormat } from "./format/tables.ts"
import { makeSqliteWrite } from "./sqliteWrite.ts"
import { makePrepare, type Prepare } from "./statement.ts"

export interface Database {
  readonly sql: SqlClient.SqlClient
  readonly isPostgres: boolean
  /** The name of the hub's first table, with which the names of the others begin. */
  readonly hub: string
  readonly prepare: Prepare<BrokerError>
  /** Carries out the operations in one transaction. */
  readonly write: (operations: ReadonlyArray<Operation>, mark: Mark) => Effect.Effect<Written, BrokerError>
  /** Passes on the notice of each node's write, for as long as it runs. Notices may be lost, or never come at all. */
  readonly listen: (onWrite: (generation: string, number: number) => void) => Effect.Effect<void>
}

/** Opens a database. `givenNow` returns the time, or null to leave that to the database. */
export type Open = (givenNow: () => number | null) => Effect.Effect<Database, unknown, Scope.Scope>

export const toBrokerError = (failure: unknown): BrokerError => {
  if (failure instanceof BrokerError) return failure
  const { reason, message: detail, cause } = Sql.toDatabaseError(failure)
  return new BrokerError({ reason: reason === "full" ? "full" : "unavailable", detail, cause })
}

/** Effect's client reports a failed COMMIT as a defect, so that is turned back into an error. */
const transact = <A>(sql: SqlClient.SqlClient, work: Effect.Effect<A, unknown>): Effect.Effect<A, unknown> =>
  Effect.catchDefect(sql.withTransaction(work), (defect) =>
    isSqlError(defect) ? Effect.fail(defect) : Effect.die(defect)
  )

/** Tells a file from a copy of it. A database in memory has no file. */
const identityOf = (path: string): string => {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false })
  return `${stats?.ino} ${stats?.birthtimeMs}`
}

export const openSqlite =
  (options: Sql.SqliteOptions): Open =>
  (givenNow) => {
    const prefix = Sql.prefixOf(options)
    const hub = `${prefix}hub`
    const retries = Schedule.spaced(2).pipe(Schedule.upTo({ duration: Sql.timeoutOf(options) }))
    // Other connections in this process may use the file too, such as the actors' or the program's own. SQLite waits for
    // a lock by blocking the thread, which would keep such a holder from ever releasing it. So the hub never yields while
    // it holds the lock, and waits for the lock by retrying.
    const inOneTurn = <A>(work: Effect.Effect<A, unknown>) =>
      work.pipe(
        Effect.provideService(References.PreventSchedulerYield, true),
        Effect.retry({ while: Sql.isBusy, schedule: retries })
      )
    return Sql.withSqlite({ ...options, synchronous: "full", busyTimeout: 0 }, (sql, configure) =>
      Effect.map(
        Effect.mapError(inOneTurn(Sql.openFormat(sql, prefix, hubFormat, configure)), Sql.toDatabaseError),
        (): Database => {
          const prepare = makePrepare(sql, false, givenNow)
          const write = makeSqliteWrite(prepare, hub, identityOf(options.path))
          return {
            sql,
            isPostgres: false,
            hub,
            prepare: (text) => {
              const run = prepare(text)
              return (params) => Effect.mapError(inOneTurn(run(params)), toBrokerError)
            },
            write: (operations, mark) =>
              Effect.mapError(inOneTurn(transact(sql, write(operations, mark))), toBrokerError),
            listen: () => Effect.void
          }
        }
      )
    )
  }

export const openPostgres = (options: Sql.PostgresOptions): Open =>
  Effect.fnUntraced(function* (givenNow) {
    const prefix = Sql.prefixOf(options)
    const hub = `${prefix}hub`
    const { sql, listen } = yield* Sql.openPostgres(options)
    yield* Sql.openFormat(sql, prefix, hubFormat)
    const prepare = makePrepare(sql, true, givenNow)
    const call = prepare(`SELECT ${hub}_write($operations::text::jsonb, $mark::text::jsonb, $given::bigint)`)
    // A write must see what was committed while it waited for its turn, which a stricter isolation level would hide.
    const [[isolation]] = yield* sql`SELECT current_setting('transaction_isolation')`.values
    // The timeout releases the writers' lock if this node freezes or is cut off before it commits.
    const idleMillis = Math.min(Math.ceil(Sql.timeoutOf(options)), 2 ** 31 - 1)
    const settings = Effect.andThen(
      sql`SET TRANSACTION ISOLATION LEVEL READ COMMITTED`,
      sql.unsafe(`SET LOCAL idle_in_transaction_session_timeout = ${idleMillis}`)
    )
    const readCommitted = <A>(work: Effect.Effect<A, unknown>) =>
      isolation === "read committed" ? work : transact(sql, Effect.andThen(settings, work))
    return {
      sql,
      isPostgres: true,
      hub,
      prepare: (text) => {
        const run = prepare(text)
        return (params) =>
          Effect.mapError(text.startsWith("SELECT") ? run(params) : readCommitted(run(params)), toBrokerError)
      },
      write: (operations, mark) => {
        const params = { operations: JSON.stringify(operations), mark: JSON.stringify(mark), given: givenNow() }
        return Effect.mapBoth(readCommitted(call(params)), {
          onFailure: toBrokerError,
          onSuccess: ([[text]]) => JSON.parse(text as string) as Written
        })
      },
      listen: (onWrite) =>
        listen(hub, (payload) => {
          const [generation, number] = payload.split(" ")
          onWrite(generation, Number(number))
        })
    }
  })
