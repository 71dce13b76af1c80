// Lets one statement's text serve SQLite and PostgreSQL.
import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"
import type { Values } from "#sql"

/** Takes a statement, and returns a function that runs it with the named fields of an object as its parameters. */
export type Prepare<E = unknown> = (text: string) => (params?: object) => Effect.Effect<ReadonlyArray<Values>, E>

const SERVER_NOW = "(extract(epoch FROM statement_timestamp()) * 1000)::bigint"

/**
 * A parameter is written `$name`, or `$name::type` for PostgreSQL, whose type SQLite ignores. `$now` is the time: that
 * of `givenNow` if it returns one, and otherwise the database's, so that a node with a wrong date expires nothing.
 */
export const makePrepare =
  (sql: SqlClient.SqlClient, isPostgres: boolean, givenNow: () => number | null): Prepare =>
  (template) => {
    const names: Array<string> = []
    const text = template.replaceAll(/\$(\w+)(::\w+)?/g, (_, name: string, type = "") => {
      const place = names.push(name)
      if (!isPostgres) return "?"
      return name === "now" ? `coalesce($${place}::bigint, ${SERVER_NOW})` : `$${place}${type}`
    })
    const now = (): number | null => givenNow() ?? (isPostgres ? null : Date.now())
    return (params = {}) =>
      Effect.suspend(() => {
        const values = names.map((name) =>
          name === "now" ? now() : ((params as Record<string, unknown>)[name] ?? null)
        )
        return sql.unsafe(text, values).values
      })
  }
