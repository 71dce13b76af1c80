// The brokers behind `Hub.layerSqlite` and `Hub.layerPostgres`, for tests that use one directly.
import * as Effect from "effect/Effect"
import type { Hub } from "weft/hub"
import { makeSqlBroker, openPostgres, openSqlite } from "../../libs/hub/src/internal/sql/sqlBroker.ts"

const rules = { topics: new Map(), maxEventBytes: Infinity }

export const sqliteBroker = (options: Hub.SqliteOptions) =>
  Effect.map(makeSqlBroker(openSqlite(options), options, rules), ({ broker }) => broker)

export const postgresBroker = (options: Hub.PostgresOptions) =>
  Effect.map(makeSqlBroker(openPostgres(options), options, rules), ({ broker }) => broker)
