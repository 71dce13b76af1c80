// A check of TLS options that both servers and clients run before they use them.
import { createPrivateKey, X509Certificate } from "node:crypto"
import type { SecureContextOptions } from "node:tls"

/**
 * Returns true if `key` does not match the first certificate in `cert`. OpenSSL notices a mismatch only when both use the
 * same algorithm. With an RSA key and an EC certificate, say, it starts without an error and then fails every handshake.
 */
export const hasForeignKey = ({ cert, key = cert, passphrase, pfx }: SecureContextOptions): boolean => {
  if (!cert || !key || pfx || Array.isArray(cert) || Array.isArray(key)) return false
  try {
    return !new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase }))
  } catch {
    // If either cannot be parsed, Node reports that itself when it sets up TLS.
    return false
  }
}
