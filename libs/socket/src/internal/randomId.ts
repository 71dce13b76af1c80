// Generates connection ids.
import { randomFillSync } from "node:crypto"

const ID_BYTES = 12
// Random bytes are fetched for many ids at once, because each fetch is a slow call into OpenSSL.
const pool = Buffer.allocUnsafeSlow(256 * ID_BYTES)
let used = pool.length

/** Returns 96 random bits in base64url. */
export const randomId = (): string => {
  if (used === pool.length) {
    randomFillSync(pool)
    used = 0
  }
  return pool.toString("base64url", used, (used += ID_BYTES))
}
