// Connects to SQLite or PostgreSQL. The drivers are optional peer dependencies, so each is loaded only when it is used.
import * as Effect from "effect/Effect"
import * as Reactivity from "effect/reactivity/Reactivity"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as SqlClient from "effect/sql/SqlClient"
import { IsReadOnly } from "#runtime"
import { withDeadlines } from "./deadlines.ts"
import { DatabaseError, isBusy, isTlsRefused, toDatabaseError, unavailable } from "./failures.ts"
import { type Listen, listenWith } from "./notifications.ts"
import { type PostgresOptions, type SqliteOptions, type SqlOptions, timeoutOf } from "./options.ts"
import { type Tls, tlsFor } from "./tls.ts"

/** Turns a failure to import the driver `name` into an error that says what to do. */
const explainImport = (name: string, cause: unknown): DatabaseError => {
  const { code } = cause as NodeJS.ErrnoException
  // Before 22.16, node:sqlite is missing or lacks an export that the driver imports.
  const lacksExport = cause instanceof SyntaxError && cause.message.includes("node:sqlite")
  if (code === "ERR_UNKNOWN_BUILTIN_MODULE" || lacksExport) {
    return unavailable(`SQLite needs Node 22.16 or later, and this is ${process.version}.`)
  }
  if (code !== "ERR_MODULE_NOT_FOUND" && code !== "MODULE_NOT_FOUND") return toDatabaseError(cause)
  return unavailable(`This database needs a driver. Run: npm install ${name}`)
}

// Each import is directly inside a try block, which tells a bundler that the package may be absent.
const importSqlite = async () => {
  try {
    return await import("@effect/sql-sqlite-node/SqliteClient")
  } catch (cause) {
    throw explainImport("@effect/sql-sqlite-node", cause)
  }
}

const importPostgres = async () => {
  try {
    return [await import("@effect/sql-pg/PgClient"), await import("@effect/sql-pg/PgConnection")] as const
  } catch (cause) {
    throw explainImport("@effect/sql-pg", cause)
  }
}

const load = <A>(importDriver: () => Promise<A>) => Effect.tryPromise({ try: importDriver, catch: toDatabaseError })

/** Turns any failure into a `DatabaseError` whose message starts by naming the database. */
const prefixErrors = (place: string) =>
  Effect.mapError((cause: unknown) => {
    const { reason, message } = toDatabaseError(cause)
    return new DatabaseError({ reason, message: `Cannot use ${place}. ${message}` })
  })

/**
 * Opens a SQLite file and passes it to `use`, with an Effect that sets the file's journal and durability. `use` runs
 * that once it has checked the format, so that a file from a newer weft is left untouched.
 */
export const withSqlite = <A>(
  options: SqliteOptions & { readonly busyTimeout?: number },
  use: (
    sql: SqlClient.SqlClient,
    configure: Effect.Effect<unknown, unknown>
  ) => Effect.Effect<A, DatabaseError, Scope.Scope>
): Effect.Effect<A, DatabaseError, Scope.Scope> =>
  Effect.flatMap(load(importSqlite), (driver) => {
    const { path, synchronous = "full" } = options
    if (!path) throw new RangeError("path is empty. Name a file, or use layerMemory.")
    // On macOS, only fullfsync makes sure that data reaches the disk.
    const durability = synchronous === "normal" ? ["synchronous = NORMAL"] : ["synchronous = FULL", "fullfsync = ON"]
    const pragmas = ["journal_mode = WAL", ...durability]
    // Unlike other statements, switching the journal does not wait for another process's lock, so it is retried.
    const configure = (sql: SqlClient.SqlClient) =>
      Effect.forEach(pragmas, (pragma) => sql.unsafe(`PRAGMA ${pragma}`)).pipe(
        Effect.retry({ while: isBusy, schedule: Schedule.spaced(10).pipe(Schedule.upTo({ duration: 5000 })) })
      )
    const config = { filename: path, disableWAL: true, busyTimeout: options.busyTimeout }
    return IsReadOnly.use((readonly) => driver.make({ ...config, readonly })).pipe(
      Effect.provideServiceEffect(Reactivity.Reactivity, Reactivity.make),
      Effect.flatMap((sql) => use(sql, configure(sql))),
      prefixErrors(`the SQLite file ${path}`)
    )
  })

/**
 * Opens a pool of PostgreSQL connections whose statements have deadlines. Errors name the server, never the password.
 * Behind a pooler, which passes on no notifications, `listen` does nothing.
 */
export const openPostgres: (
  options: PostgresOptions
) => Effect.Effect<{ readonly sql: SqlClient.SqlClient; readonly listen: Listen }, DatabaseError, Scope.Scope> =
  Effect.fnUntraced(function* (options) {
    const [PgClient, PgConnection] = yield* load(importPostgres)
    const timeoutMillis = timeoutOf(options)
    const text = typeof options.url === "string" ? options.url : Redacted.value(options.url)
    const parsed = URL.canParse(text) ? new URL(text) : undefined
    // An unescaped / or # in the password ends the host early, so errors would show part of the password as the host.
    if (parsed === undefined || `${parsed.pathname}${parsed.hash}`.includes("@")) {
      const message =
        "The PostgreSQL url is not valid. Write postgres://user:password@host/database, with the password percent-encoded."
      return yield* unavailable(message)
    }

    // `tlsFor` interprets sslmode. It is removed from the URL, because the driver rejects modes that it does not know.
    const withoutMode = new URL(parsed)
    withoutMode.searchParams.delete("sslmode")
    const url = Redacted.make(withoutMode.href)

    /** Tests these TLS settings with one connection, and returns the configuration for the pool. */
    const probe = Effect.fnUntraced(function* (ssl: Tls["ssl"]) {
      // By default the driver refuses to read a row above 16 MiB, although it would write one.
      const config = { url, ssl, connectTimeout: 5000, applicationName: "weft", maxMessageSize: 2 ** 30 }
      const connection = yield* PgConnection.make(config)
      const [[pid]] = yield* Effect.timeoutOrElse(connection.queryValues("SELECT pg_backend_pid()", [], false), {
        duration: timeoutMillis,
        orElse: () => Effect.fail(new Error(`It did not answer within ${timeoutMillis} ms.`))
      })
      // A pooler such as PgBouncer reports a process id other than the server's. Prepared statements are off behind one,
      // because it may switch to a server session that does not have them.
      const isDirect = pid === connection.processId
      return { config: { ...config, prepare: options.prepare ?? isDirect }, isDirect }
    }, Effect.scoped)

    return yield* Effect.gen(function* () {
      const tls = yield* Effect.try({ try: () => tlsFor(parsed, options.ca, process.env), catch: toDatabaseError })
      const { config, isDirect } = yield* Effect.catch(probe(tls.ssl), (error) =>
        tls.optional && isTlsRefused(error) ? probe(false) : Effect.fail(error)
      )
      const client = yield* Effect.provideServiceEffect(PgClient.make(config), Reactivity.Reactivity, Reactivity.make)
      const sql = yield* withDeadlines(client, PgClient.makeCompiler(), timeoutMillis)
      return { sql, listen: isDirect ? listenWith(PgConnection.make(config), timeoutMillis) : () => Effect.void }
    }).pipe(prefixErrors(parsed.host ? `PostgreSQL at ${parsed.host}` : "PostgreSQL"))
  })

export const connectPostgres = (
  options: PostgresOptions
): Effect.Effect<SqlClient.SqlClient, DatabaseError, Scope.Scope> => Effect.map(openPostgres(options), ({ sql }) => sql)

/** Returns a client that the program provides, with deadlines added if it is for PostgreSQL. */
export const adopt = Effect.fnUntraced(function* (client: SqlClient.SqlClient, options: SqlOptions) {
  if (client.driver !== "pg") return client
  const [PgClient] = yield* load(importPostgres)
  return yield* withDeadlines(client, PgClient.makeCompiler(), timeoutOf(options))
})
