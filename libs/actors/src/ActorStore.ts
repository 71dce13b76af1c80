// The public layers that say where actors are stored: in memory, in SQLite or in PostgreSQL.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as SqlClient from "effect/sql/SqlClient"
import { checkLimit } from "#runtime"
import type { PostgresOptions, SqliteOptions, SqlOptions } from "#sql"
import type { StoreError } from "./errors.ts"
import { openMemoryStore } from "./internal/store/MemoryStore.ts"
import { connectPostgres, makeSqlStore, openOn, openSqlite } from "./internal/sql/drivers.ts"
import { ActorStore, type Store, StoreKey } from "./internal/store/Store.ts"

export { ActorStore, type PostgresOptions, type SqliteOptions, type SqlOptions }

/** Settings of a store in memory. */
export interface MemoryOptions {
  /** The size of all states, entries and once records. A turn that would exceed it is refused. Default 512 MiB. */
  readonly maxBytes?: number | undefined
}

const layerOf = <E, R>(open: Effect.Effect<Store, E, R>): Layer.Layer<ActorStore, E, Exclude<R, Scope.Scope>> =>
  Layer.effect(
    ActorStore,
    Effect.map(open, (store) => ({ [StoreKey]: store }))
  )

/** Like `layerMemory`, with settings. */
export const layerMemoryWith = (options: MemoryOptions): Layer.Layer<ActorStore> => {
  const maxBytes = checkLimit("maxBytes", options.maxBytes ?? 512 * 1024 * 1024)
  return layerOf(openMemoryStore(maxBytes))
}

/** A store in this process's memory. Its actors are lost when the process ends. */
export const layerMemory: Layer.Layer<ActorStore> = layerMemoryWith({})

/** A store in a SQLite file. It needs `@effect/sql-sqlite-node`, and Node 22.16 or later. */
export const layerSqlite = (options: SqliteOptions): Layer.Layer<ActorStore, StoreError> => layerOf(openSqlite(options))

/** A store in PostgreSQL. It needs `@effect/sql-pg`. */
export const layerPostgres = (options: PostgresOptions): Layer.Layer<ActorStore, StoreError> =>
  layerOf(Effect.flatMap(connectPostgres(options), (sql) => makeSqlStore(sql, options)))

/**
 * A store on the program's own `SqlClient`, for SQLite or PostgreSQL. How durable a commit is depends on that client.
 * Effect marks `effect/sql` as unstable.
 */
export const layerSql = (options: SqlOptions = {}): Layer.Layer<ActorStore, StoreError, SqlClient.SqlClient> =>
  layerOf(SqlClient.SqlClient.use((sql) => openOn(sql, options)))
