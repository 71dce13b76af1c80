// Reads libpq's TLS settings from a URL and the environment. The driver reads only `sslmode`, and only from the URL.
import { readFileSync } from "node:fs"
import { type ConnectionOptions, createSecureContext, type SecureVersion } from "node:tls"
import { unavailable } from "./failures.ts"

export interface Tls {
  /** Node's TLS options, or false for an unencrypted connection. */
  readonly ssl: ConnectionOptions | false
  /** Whether to connect unencrypted if the server refuses TLS. */
  readonly optional: boolean
}

const PLAIN: Tls = { ssl: false, optional: false }
const OPTIONAL_MODES = ["allow", "prefer"]
const REQUIRED_MODES = ["require", "verify-ca", "verify-full", "no-verify"]

const read = (setting: string, path: string | undefined): string | undefined => {
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8")
  } catch (cause) {
    throw unavailable(`The file that ${setting} names cannot be read: ${(cause as Error).message}`)
  }
}

/**
 * Returns the TLS settings for a URL. Throws a `DatabaseError` if a setting is unknown, unreadable or contradicts another.
 */
export const tlsFor = (url: URL, caOption: string | undefined, env: NodeJS.ProcessEnv): Tls => {
  const param = (name: string) => url.searchParams.getAll(name).at(-1) || undefined
  const setting = (name: string) => param(name) ?? (env[`PG${name.replaceAll("_", "").toUpperCase()}`] || undefined)
  // As in libpq, a Unix socket has no TLS.
  if (/^(\/|%2f)/i.test(param("host") ?? url.hostname)) return PLAIN

  const flag = param("ssl") ?? param("requiressl")
  if (flag !== undefined && !["true", "1", "false", "0"].includes(flag))
    throw unavailable(`ssl is ${JSON.stringify(flag)}. Use true or false, or set sslmode.`)
  const flagged = flag === "true" || flag === "1"
  const root = setting("sslrootcert")
  const namesCa = caOption !== undefined || param("sslrootcert") !== undefined || root === "system"
  // The first rule that applies decides the mode. The URL's own settings come before the environment's.
  const mode =
    param("sslmode") ??
    (flagged && !REQUIRED_MODES.includes(env.PGSSLMODE ?? "") ? "require" : undefined) ??
    (flag !== undefined && !flagged ? "disable" : undefined) ??
    setting("sslmode") ??
    (namesCa ? "verify-full" : undefined) ??
    (env.PGREQUIRESSL === "1" || param("sslcert") !== undefined ? "require" : undefined) ??
    (root !== undefined || setting("sslcert") !== undefined ? "prefer" : "disable")

  const modes = ["disable", ...OPTIONAL_MODES, ...REQUIRED_MODES]
  if (!modes.includes(mode)) throw unavailable(`sslmode is ${JSON.stringify(mode)}. Use one of ${modes.join(", ")}.`)
  if (!REQUIRED_MODES.includes(mode) && (flagged || caOption !== undefined))
    throw unavailable(`${flagged ? "ssl=true" : "ca"} asks for TLS, but sslmode is ${mode}. Set sslmode=verify-full.`)
  if (mode === "disable") return PLAIN

  const ca = caOption ?? (root === "system" ? undefined : read("sslrootcert", root))
  if (ca !== undefined && !ca.includes("-----BEGIN "))
    throw unavailable(
      "The CA is not in PEM. Give ca the text of the certificate, or sslrootcert the path of a PEM file."
    )
  const optional = OPTIONAL_MODES.includes(mode)
  const unchecked = mode === "no-verify" || (optional && ca === undefined && root !== "system")
  // Anyone can get a certificate from a public CA, so the host name is always checked unless the user gave their own
  // CA.
  const anyName = ca !== undefined && mode !== "verify-full"
  const minVersion = setting("ssl_min_protocol_version") as SecureVersion | undefined
  const maxVersion = setting("ssl_max_protocol_version") as SecureVersion | undefined
  const ssl: ConnectionOptions = {
    ca,
    cert: read("sslcert", setting("sslcert")),
    key: read("sslkey", setting("sslkey")),
    crl: read("sslcrl", setting("sslcrl")),
    passphrase: param("sslpassword"),
    ...(minVersion && { minVersion }),
    ...(maxVersion && { maxVersion }),
    ...(unchecked && { rejectUnauthorized: false }),
    ...(anyName && { checkServerIdentity: () => undefined })
  }
  // The context is created here to validate it. In the driver, a bad key or version would throw in a socket's listener
  // and crash the process.
  try {
    return { ssl: { ...ssl, secureContext: createSecureContext(ssl) }, optional }
  } catch (cause) {
    throw unavailable(
      `The TLS settings cannot be used: ${(cause as Error).message}. Check sslcert, sslkey and sslpassword.`
    )
  }
}
