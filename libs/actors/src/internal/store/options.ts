// The public settings of the SQL stores. `ActorStore.ts` exports them.
import type * as Duration from "effect/Duration"
import type * as Redacted from "effect/Redacted"

/** Settings of a store in SQL. */
export interface SqlOptions {
  /** The prefix of its table names. Default `weft_`. */
  readonly prefix?: string | undefined
  /** How long the database may take to answer. Default 10 seconds. */
  readonly timeout?: Duration.Input | undefined
}

/** Settings of a store in a SQLite file. */
export interface SqliteOptions extends SqlOptions {
  /** The path of the file. It is created if it does not exist. */
  readonly path: string
  /**
   * With `"full"`, the default, a reply waits for fsync and survives a power cut. With `"normal"` it survives a crash
   * of the process, but a power cut can lose the latest commits.
   */
  readonly synchronous?: "full" | "normal" | undefined
}

/** Settings of a store in PostgreSQL. */
export interface PostgresOptions extends SqlOptions {
  /** Such as `postgres://user:password@host/database`. It accepts libpq's TLS parameters, such as `sslmode`. */
  readonly url: string | Redacted.Redacted
  /** The certificate of a private CA, as PEM text. It turns TLS on, and takes the place of `sslrootcert`. */
  readonly ca?: string | undefined
  /**
   * Whether connections keep prepared statements. By default they do, unless `url` leads to a pooler such as PgBouncer.
   */
  readonly prepare?: boolean | undefined
}
