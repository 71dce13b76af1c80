// The ways in which weft runs its statements: in batches, each with a deadline.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import type * as SqlClient from "effect/sql/SqlClient"
import { Batcher, type RunBatch } from "./Batcher.ts"
import type { Values } from "./dialect.ts"

/** Above about this many characters in a value, SQLite writes a row faster with its own statement than in a batch. */
export const LARGE_CHARS = 2048

const isLarge = (item: Values): boolean => item.some((value) => typeof value === "string" && value.length > LARGE_CHARS)

export type Queries<E> = ReturnType<typeof makeQueries<E>>

/** `toError` makes the error with which a request fails. */
export const makeQueries = <E>(
  sql: SqlClient.SqlClient,
  services: Context.Context<never>,
  timeoutMillis: number,
  toError: (cause: unknown) => E
) => {
  const isPostgres: boolean = sql.onDialectOrElse({ pg: () => true, orElse: () => false })
  // A batch serves many callers, so it is part of no caller's trace.
  const context = Context.add(services, References.TracerEnabled, false)

  /** Makes a batcher that closes with the scope. */
  const batcher = <A, B>(run: RunBatch<A, B>) =>
    Effect.acquireRelease(
      Effect.sync(() => new Batcher(context, timeoutMillis, toError, run)),
      (made) => Effect.sync(() => made.close())
    )

  /** Runs a statement that takes all its items as one JSON array. */
  const runBatch = (statement: string, items: ReadonlyArray<Values>): Effect.Effect<ReadonlyArray<Values>, unknown> =>
    items.length === 0 ? Effect.succeed([]) : sql.unsafe(statement, [JSON.stringify(items)]).values

  /**
   * Runs a writing statement on the items, and returns the rows that it reports. On SQLite, large items run one by one
   * through the statement `alone`, with the parameters that `toParams` makes of each.
   */
  const writeRows = Effect.fnUntraced(function* (
    statement: string,
    alone: string,
    items: ReadonlyArray<Values>,
    toParams: (item: Values) => Values = (item) => item
  ) {
    const large = isPostgres ? [] : items.filter(isLarge)
    const small = large.length === 0 ? items : items.filter((item) => !isLarge(item))
    const rows = [...(yield* runBatch(statement, small))]
    for (const item of large) {
      const params = toParams(item).map((value) => value ?? null)
      rows.push(...(yield* sql.unsafe(alone, params).values))
    }
    return rows
  })

  return { isPostgres, batcher, runBatch, writeRows }
}
