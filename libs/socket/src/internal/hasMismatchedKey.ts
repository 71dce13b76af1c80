// A check of TLS options that both servers and clients run before they use them.
import { createPrivateKey, X509Certificate } from "node:crypto"
import type { SecureContextOptions } from "node:tls"

/**
 * Returns true if `key` does not match the first certificate in `cert`. OpenSSL notices a mismatch only when both use the
 * same algorithm. With an RSA key and an EC certificate, say, it starts without an error and then fails every handshake.
 */
export const hasMismatchedKey = ({ cert, key = cert, passphrase, pfx }: SecureContextOptions): boolean => {
  // One PEM text may hold both the certificate and its key. A pfx, or several of either, is not checked.
  if (!cert || !key || pfx || Array.isArray(cert) || Array.isArray(key)) return false
  try {
    return !new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase }))
  } catch {
    // If either cannot be parsed, Node reports that itself when it sets up TLS.
    return false
  }
}
