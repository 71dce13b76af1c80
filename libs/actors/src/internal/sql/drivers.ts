// The drivers are optional peers, loaded only by the layer that uses one.
import * as Effect from "effect/Effect"
import * as Reactivity from "effect/reactivity/Reactivity"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import type { PostgresOptions, SqliteOptions, SqlOptions } from "../store/options.ts"
import { StoreError } from "../../errors.ts"
import type { Store } from "../store/Store.ts"
import { withDeadlines } from "./deadlines.ts"
import { isBusy, isTlsRefused, toStoreError } from "./failures.ts"
import { makeSqlStore, timeoutOf } from "./sqlStore.ts"
import { type Tls, tlsFor } from "./tls.ts"

const explainImport = (name: string, cause: unknown): StoreError => {
  const { code } = cause as NodeJS.ErrnoException
  // Before 22.16, node:sqlite is missing or lacks an export that the driver imports.
  if (
    code === "ERR_UNKNOWN_BUILTIN_MODULE" ||
    (cause instanceof SyntaxError && cause.message.includes("node:sqlite"))
  ) {
    const message = `SQLite needs Node 22.16 or later, and this is ${process.version}.`
    return new StoreError({ reason: "unavailable", message })
  }
  if (code !== "ERR_MODULE_NOT_FOUND" && code !== "MODULE_NOT_FOUND") return toStoreError(cause)
  return new StoreError({ reason: "unavailable", message: `This store needs a driver. Run: npm install ${name}` })
}

// Each import stands directly in a try block. That is how a bundler knows that the package may be absent.
const loadSqlite = Effect.tryPromise({
  try: async () => {
    try {
      return await import("@effect/sql-sqlite-node/SqliteClient")
    } catch (cause) {
      throw explainImport("@effect/sql-sqlite-node", cause)
    }
  },
  catch: toStoreError
})

const loadPostgres = Effect.tryPromise({
  try: async () => {
    try {
      return {
        PgClient: await import("@effect/sql-pg/PgClient"),
        PgConnection: await import("@effect/sql-pg/PgConnection")
      }
    } catch (cause) {
      throw explainImport("@effect/sql-pg", cause)
    }
  },
  catch: toStoreError
})

const prefixErrors = (place: string) =>
  Effect.mapError((cause: unknown) => {
    const { reason, message } = toStoreError(cause)
    return new StoreError({ reason, message: `Cannot use ${place}. ${message}` })
  })

export const openSqlite = (options: SqliteOptions): Effect.Effect<Store, StoreError, Scope.Scope> =>
  Effect.flatMap(loadSqlite, (driver) => {
    const { path, synchronous = "full" } = options
    if (!path) throw new RangeError("path is empty. Name a file for the actors, or use ActorStore.layerMemory.")
    // The journal is switched only after the format is checked, so that a newer file is left untouched.
    // On macOS, only fullfsync reaches the disk.
    const durability = synchronous === "normal" ? ["synchronous = NORMAL"] : ["synchronous = FULL", "fullfsync = ON"]
    const pragmas = ["journal_mode = WAL", ...durability]
    return driver.make({ filename: path, disableWAL: true }).pipe(
      Effect.provideServiceEffect(Reactivity.Reactivity, Reactivity.make),
      Effect.flatMap((sql) =>
        makeSqlStore(
          sql,
          options,
          // The switch does not wait for another process's lock, as other statements do.
          Effect.forEach(pragmas, (pragma) => sql.unsafe(`PRAGMA ${pragma}`)).pipe(
            Effect.retry({ while: isBusy, schedule: Schedule.spaced(10).pipe(Schedule.upTo({ duration: 5000 })) })
          )
        )
      ),
      prefixErrors(`the SQLite file ${path}`)
    )
  })

/** Its errors name the server, and never the password. No statement of the client waits much longer than `timeout`. */
export const connectPostgres: (
  options: PostgresOptions
) => Effect.Effect<SqlClient.SqlClient, StoreError, Scope.Scope> = Effect.fnUntraced(function* (options) {
  const { PgClient, PgConnection } = yield* loadPostgres
  const timeoutMillis = timeoutOf(options)
  const text = typeof options.url === "string" ? options.url : Redacted.value(options.url)
  const parsed = URL.canParse(text) ? new URL(text) : undefined
  // An unescaped / or # ends the host early, so that a part of the password would be taken for it, and shown.
  if (parsed === undefined || `${parsed.pathname}${parsed.hash}`.includes("@")) {
    const message =
      "The PostgreSQL url is not valid. Write postgres://user:password@host/database, with the password percent-encoded."
    return yield* new StoreError({ reason: "unavailable", message })
  }

  // The driver is given the TLS settings ready made, and would refuse a mode that it does not know.
  const withoutMode = new URL(parsed)
  withoutMode.searchParams.delete("sslmode")
  const url = Redacted.make(withoutMode.href)

  /** Connects once, and gives the settings for the pool. */
  const probe = Effect.fnUntraced(function* (ssl: Tls["ssl"]) {
    // By default the driver reads no row above 16 MiB, though it writes one.
    const config = { url, ssl, connectTimeout: 5000, applicationName: "weft", maxMessageSize: 2 ** 30 }
    const connection = yield* PgConnection.make(config)
    const [[pid]] = yield* Effect.timeoutOrElse(connection.queryValues("SELECT pg_backend_pid()", [], false), {
      duration: timeoutMillis,
      orElse: () => Effect.fail(new Error(`It did not answer within ${timeoutMillis} ms.`))
    })
    // A pooler announces a process id of its own. It may move to a session that lacks our prepared statements.
    return { ...config, prepare: options.prepare ?? pid === connection.processId }
  }, Effect.scoped)

  return yield* Effect.gen(function* () {
    const tls = yield* Effect.try({ try: () => tlsFor(parsed, options.ca, process.env), catch: toStoreError })
    const config = yield* Effect.catch(probe(tls.ssl), (error) =>
      tls.optional && isTlsRefused(error) ? probe(false) : Effect.fail(error)
    )
    const client = yield* Effect.provideServiceEffect(PgClient.make(config), Reactivity.Reactivity, Reactivity.make)
    return yield* withDeadlines(client, PgClient.makeCompiler(), timeoutMillis)
  }).pipe(prefixErrors(parsed.host ? `PostgreSQL at ${parsed.host}` : "PostgreSQL"))
})

/** Opens a store on the program's own client. */
export const openOn = Effect.fnUntraced(function* (client: SqlClient.SqlClient, options: SqlOptions) {
  if (client.driver !== "pg") return yield* makeSqlStore(client, options)
  const { PgClient } = yield* loadPostgres
  return yield* makeSqlStore(yield* withDeadlines(client, PgClient.makeCompiler(), timeoutOf(options)), options)
})
