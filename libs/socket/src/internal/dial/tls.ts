// Checks a client's TLS settings, and explains TLS failures.
import * as Net from "node:net"
import * as Tls from "node:tls"
import { HandshakeFailed } from "weft/protocol"
import { hasMismatchedKey } from "../hasMismatchedKey.ts"
import type { TlsOptions } from "./options.ts"
import { codeOf } from "./read.ts"

/**
 * Returns Node's options for TLS with `host`. Throws on bad settings, with `name` as the option's name in the error.
 */
export const tlsFor = (host: string, options: TlsOptions = {}, name: string): Tls.ConnectionOptions => {
  // Node would connect without the certificate, and the server would disconnect without saying why.
  if (Boolean(options.cert) !== Boolean(options.key)) {
    const [given, missing] = options.cert ? ["cert", "key"] : ["key", "cert"]
    throw new TypeError(`${name}.${given} is set without ${name}.${missing}. A client certificate needs both.`)
  }
  // Node would read a file path in `ca` as an empty list of certificates.
  for (const field of ["ca", "cert", "key"] as const) {
    const value = options[field]
    if (typeof value === "string" && value !== "" && !value.includes("-----BEGIN")) {
      throw new TypeError(`${name}.${field} is not PEM text. If it is a path, read the file first.`)
    }
  }
  if (options.secureContext === undefined && hasMismatchedKey(options)) {
    throw new TypeError(`${name}.key is not the key of ${name}.cert. Give the pair that belongs together.`)
  }
  return {
    ...options,
    host,
    // RFC 6066 §3: the server name may not be an IP address or end in a dot.
    servername: options.servername ?? (Net.isIP(host) === 0 ? host.replace(/\.$/, "") : undefined),
    rejectUnauthorized: options.rejectUnauthorized !== false,
    checkServerIdentity: options.checkServerIdentity ?? Tls.checkServerIdentity,
    secureContext: options.secureContext ?? Tls.createSecureContext(options)
  }
}

export const isTlsError = (cause: NodeJS.ErrnoException | undefined): cause is NodeJS.ErrnoException =>
  cause?.code?.startsWith("ERR_SSL_") === true

/** Returns the error for failed TLS with `peer`. Its hint refers to `option`, which is "tls" or "proxyTls". */
export const tlsFailed = (peer: string, option: string, cause: NodeJS.ErrnoException): HandshakeFailed =>
  new HandshakeFailed({
    reason: "tls",
    detail: `TLS with ${peer} failed${codeOf(cause)}${hint(cause.code ?? "", option)}`,
    cause
  })

const hint = (code: string, option: string): string => {
  if (/ALERT_.*(?:CERTIFICATE|UNKNOWN_CA)/.test(code)) return `; it wants a valid ${option}.cert and ${option}.key`
  if (/SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/.test(code)) {
    return `; a private CA needs ${option}.ca, and the peer must send its intermediate certificates`
  }
  if (code.includes("ALTNAME")) return `; its certificate is for another name, which ${option}.servername can give`
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(code)) return "; that port may not speak TLS, so check the URL's scheme"
  return ""
}
