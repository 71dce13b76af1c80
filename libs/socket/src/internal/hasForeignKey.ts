import { createPrivateKey, X509Certificate } from "node:crypto"
import type { SecureContextOptions } from "node:tls"

/**
 * Whether `key` belongs to another certificate than the first in `cert`. OpenSSL notices that only if both are of one
 * type. With an RSA key and an EC certificate, say, it starts without an error and then fails every handshake.
 */
export const hasForeignKey = ({ cert, key = cert, passphrase, pfx }: SecureContextOptions): boolean => {
  if (!cert || !key || pfx || Array.isArray(cert) || Array.isArray(key)) return false
  try {
    return !new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase }))
  } catch {
    // Node reports what cannot be parsed, when it sets up TLS.
    return false
  }
}
