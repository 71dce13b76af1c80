// Classifies the errors of the SQLite and PostgreSQL drivers, and turns them into `DatabaseError`s.
import * as Data from "effect/Data"

/** A database failed. Users never see this type: the actors and the hub each turn it into their own error. */
export class DatabaseError extends Data.TaggedError("DatabaseError")<{
  readonly reason: "unavailable" | "full" | "newer format"
  readonly message: string
  readonly cause?: unknown
  /** True if the request never left this process, and so has written nothing. */
  readonly unsent?: boolean
}> {}

/**
 * The fields that an error may have. `errcode` is SQLite's result code, and `code` is PostgreSQL's SQLSTATE or Node's
 * code.
 */
interface DriverError {
  readonly message?: unknown
  readonly cause?: unknown
  readonly code?: unknown
  readonly errcode?: unknown
  readonly severity?: unknown
}

/** Returns the error and its causes, outermost first. The length is limited, in case the causes form a cycle. */
const causeChain = (error: unknown, limit = 8): Array<DriverError> =>
  typeof error !== "object" || error === null || limit === 0
    ? []
    : [error, ...causeChain((error as DriverError).cause, limit - 1)]

/** Makes a test that passes if the error or any of its causes matches. */
const anyCause = (matches: (cause: DriverError) => boolean) => (error: unknown) => causeChain(error).some(matches)

/** SQLite's primary result code, which is the low byte of the extended one. */
const sqliteCode = ({ errcode }: DriverError): number => Number(errcode) & 0xff

export const unavailable = (message: string): DatabaseError => new DatabaseError({ reason: "unavailable", message })

// SQLITE_FULL, or PostgreSQL's disk_full. Both roll the transaction back, unless the server crashed (PANIC).
const isFull = ({ code, errcode, severity }: DriverError): boolean =>
  errcode === 13 || (code === "53100" && severity !== "PANIC")

/** Another connection holds SQLite's lock (SQLITE_BUSY). */
export const isBusy = anyCause((cause) => sqliteCode(cause) === 5)

/** PostgreSQL rolled the transaction back because of a deadlock or a serialization failure. It can be retried. */
export const isConflict = anyCause(({ code }) => code === "40P01" || code === "40001")

/** PostgreSQL refused a write because it is read-only, as an old primary is after a failover. */
export const isReadOnly = anyCause(({ code }) => code === "25006")

/** The server does not offer TLS, or pg_hba.conf does not let this client use it. */
export const isTlsRefused = anyCause(
  ({ code, message }) => code === "28000" || message === "The server does not support TLS"
)

/**
 * The database rejected one value, so the rest of the batch may be valid. In PostgreSQL this is bad data, a constraint,
 * a size limit, or a trigger's exception. In SQLite it is SQLITE_TOOBIG or SQLITE_CONSTRAINT.
 */
export const isValueRejected = anyCause(
  (cause) => /^(22|23|54|P0)...$/.test(String(cause.code)) || [18, 19].includes(sqliteCode(cause))
)

/** Returns advice for the failures whose own message has none. */
const remedyFor = (cause: DriverError): string | undefined => {
  // SQLITE_READONLY.
  if (sqliteCode(cause) === 8) return "Let this process write to the file and to its folder."
  switch (cause.code) {
    case "25006":
      return "Connect to the primary, with default_transaction_read_only off."
    case "26000":
    case "42P05":
      return "Behind a pooler in transaction mode, set prepare: false."
    case "3F000":
    case "42501":
      return "The role needs USAGE on the schema, CREATE on it for the first start, and rights on the tables."
    case "DEPTH_ZERO_SELF_SIGNED_CERT":
    case "SELF_SIGNED_CERT_IN_CHAIN":
    case "UNABLE_TO_GET_ISSUER_CERT_LOCALLY":
    case "UNABLE_TO_VERIFY_LEAF_SIGNATURE":
      return "Unlike psql, weft checks the certificate under sslmode=require too. Name its CA with sslrootcert or the ca option, or skip the check with sslmode=no-verify."
    case "ERR_TLS_CERT_ALTNAME_INVALID":
      return "Connect by a name in the certificate, or name its CA and set sslmode=verify-ca."
    default:
      return undefined
  }
}

/** Converts any failure. The message is the driver's own, which is the innermost in the chain of causes. */
export const toDatabaseError = (error: unknown): DatabaseError => {
  if (error instanceof DatabaseError) return error
  const chain = causeChain(error)
  const detail = chain
    .map(({ message }) => message)
    .findLast((message) => typeof message === "string" && message !== "") as string | undefined
  const reason = chain.some(isFull) ? "full" : "unavailable"
  const remedy = chain.map(remedyFor).find((text) => text !== undefined)
  const message = `The database failed: ${detail ?? "it gave no reason"}${remedy ? `. ${remedy}` : ""}`
  return new DatabaseError({ reason, message, cause: error })
}
