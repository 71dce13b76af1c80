// The settings of a database, which are part of the public options of the actors' stores and of the hub.
import type * as Duration from "effect/Duration"
import type * as Redacted from "effect/Redacted"
import { checkMillis } from "#runtime"

/** Settings of any SQL database. */
export interface SqlOptions {
  /** The prefix of weft's table names. Default `weft_`. */
  readonly prefix?: string | undefined
  /** How long the database may take to answer. Default 10 seconds. */
  readonly timeout?: Duration.Input | undefined
}

/** Settings of a SQLite file. */
export interface SqliteOptions extends SqlOptions {
  /** The path of the file. It is created if it does not exist. */
  readonly path: string
  /**
   * With `"full"`, the default, a reply waits for fsync and survives a power cut. With `"normal"` it survives a crash
   * of the process, but a power cut can lose the latest commits.
   */
  readonly synchronous?: "full" | "normal" | undefined
}

/** Settings of a PostgreSQL database. */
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

export const timeoutOf = (options: SqlOptions): number => checkMillis("timeout", options.timeout ?? "10 seconds")

/** Returns the prefix. It is written into statements, so it is checked. */
export const prefixOf = ({ prefix = "weft_" }: SqlOptions): string => {
  if (!/^[a-z_][a-z0-9_]{0,31}$/.test(prefix)) {
    throw new RangeError(
      `prefix is ${JSON.stringify(prefix)}. Use up to 32 lower-case letters, digits and underscores.`
    )
  }
  return prefix
}
