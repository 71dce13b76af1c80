// Opens the actors' store on each kind of database. Every failure here is a `StoreError`.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import * as Sql from "#sql"
import type { StoreError } from "../../errors.ts"
import type { Store } from "../store/Store.ts"
import { openStore } from "./sqlStore.ts"
import { toStoreError } from "./storeError.ts"

type Opening<A> = Effect.Effect<A, StoreError, Scope.Scope>

export const openSqlite = (options: Sql.SqliteOptions): Opening<Store> =>
  Effect.mapError(
    Sql.withSqlite(options, (sql, configure) => openStore(sql, options, configure)),
    toStoreError
  )

export const connectPostgres = (options: Sql.PostgresOptions): Opening<SqlClient.SqlClient> =>
  Effect.mapError(Sql.connectPostgres(options), toStoreError)

/** Opens a store on a client from `connectPostgres`. */
export const makeSqlStore = (sql: SqlClient.SqlClient, options: Sql.SqlOptions): Opening<Store> =>
  Effect.mapError(openStore(sql, options), toStoreError)

/** Opens a store on a client that the program provides. */
export const openOn = (client: SqlClient.SqlClient, options: Sql.SqlOptions): Opening<Store> =>
  Effect.mapError(
    Effect.flatMap(Sql.adopt(client, options), (sql) => openStore(sql, options)),
    toStoreError
  )
