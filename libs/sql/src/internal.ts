// The `#sql` entry point: what the actors' store and the hub's broker share. It loads effect/sql, so a module that every
// server imports may take only types from it.
export type { Batcher } from "./internal/Batcher.ts"
export { dialectOf, type Values } from "./internal/dialect.ts"
export { adopt, connectPostgres, openPostgres, withSqlite } from "./internal/drivers.ts"
export { type DatabaseError, isBusy, isConflict, toDatabaseError } from "./internal/failures.ts"
export { type Format, openFormat } from "./internal/migrations.ts"
export { type PostgresOptions, prefixOf, type SqliteOptions, type SqlOptions, timeoutOf } from "./internal/options.ts"
export { LARGE_CHARS, makeQueries, type Queries } from "./internal/queries.ts"
