import { StoreError } from "../../errors.ts"

interface DriverError {
  readonly message?: unknown
  readonly cause?: unknown
  readonly code?: unknown
  readonly errcode?: unknown
  readonly severity?: unknown
}

const causeChain = (error: unknown): Array<DriverError> => {
  const chain: Array<DriverError> = []
  for (
    let next = error;
    typeof next === "object" && next !== null && chain.length < 8;
    next = (next as DriverError).cause
  )
    chain.push(next)
  return chain
}

// SQLITE_FULL, and PostgreSQL's disk_full. Either rolls the transaction back, unless it brought the server down.
const isFull = ({ code, errcode, severity }: DriverError): boolean =>
  errcode === 13 || (code === "53100" && severity !== "PANIC")

/** SQLITE_BUSY. */
export const isBusy = (error: unknown): boolean =>
  causeChain(error).some(({ errcode }) => (Number(errcode) & 0xff) === 5)

/** PostgreSQL rolled the transaction back to let another through: a deadlock, or a failure to serialize. */
export const isConflict = (error: unknown): boolean =>
  causeChain(error).some(({ code }) => code === "40P01" || code === "40001")

/** PostgreSQL's read_only_sql_transaction. */
export const isReadOnly = (error: unknown): boolean => causeChain(error).some(({ code }) => code === "25006")

/** The server does not offer TLS, or pg_hba.conf does not let this client use it. */
export const isTlsRefused = (error: unknown): boolean =>
  causeChain(error).some(({ code, message }) => code === "28000" || message === "The server does not support TLS")

/**
 * The database refused a value, so the rest of the batch may be sound. In PostgreSQL: bad data, a constraint, a size
 * limit, or a trigger's exception. In SQLite: SQLITE_TOOBIG or SQLITE_CONSTRAINT.
 */
export const isValueRejected = (error: unknown): boolean =>
  causeChain(error).some(
    ({ code, errcode }) => /^(22|23|54|P0)...$/.test(String(code)) || [18, 19].includes(Number(errcode) & 0xff)
  )

/** What to do about the failures whose own text does not say. */
const remedyFor = ({ code, errcode }: DriverError): string | undefined => {
  if ((Number(errcode) & 0xff) === 8) return "Let this process write to the file and to its folder."
  switch (code) {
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

/** Says what the driver said, which is at the bottom of the chain of causes. */
export const toStoreError = (error: unknown): StoreError => {
  if (error instanceof StoreError) return error
  const chain = causeChain(error)
  const detail = chain
    .map(({ message }) => message)
    .findLast((message) => typeof message === "string" && message !== "") as string | undefined
  const reason = chain.some(isFull) ? "full" : "unavailable"
  const remedy = chain.map(remedyFor).find((text) => text !== undefined)
  return new StoreError({
    reason,
    message: `The actors' database failed: ${detail ?? "it gave no reason"}${remedy === undefined ? "" : `. ${remedy}`}`,
    cause: error
  })
}
