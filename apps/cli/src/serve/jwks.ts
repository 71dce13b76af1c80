// Verifies tokens against the public keys at a URL (a JSON Web Key Set, or JWKS).
import { setTimeout } from "node:timers/promises"
import {
  createRemoteJWKSet,
  type CryptoKey,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
  type JWTVerifyOptions
} from "jose"
import { Failure, messageOf } from "../Failure.ts"

/** The least time between two fetches for a missing key, so that bad tokens cannot flood the key server. */
const REFETCH_MILLIS = 1000

const unreadable = (url: URL, error: unknown): Failure => {
  const cause = error instanceof TypeError ? (error.cause ?? error) : error
  return new Failure({ message: `Cannot read the JWKS at ${url.host}: ${messageOf(cause)}` })
}

/** Fetches the key set once, and returns what is wrong with it, if anything. */
export const probeJwks = async (url: URL): Promise<string | undefined> => {
  const keys = createRemoteJWKSet(url)
  try {
    await keys.reload()
    return keys.jwks()?.keys.length ? undefined : `The JWKS at ${url.host} has no keys`
  } catch (error) {
    return unreadable(url, error).message
  }
}

/** Returns a function that verifies a token. It rejects with a `Failure` if the keys cannot be fetched. */
export const jwksVerifier = (url: URL, options: JWTVerifyOptions): ((token: string) => Promise<JWTPayload>) => {
  // jose's own refetch is off. It relies on the date, which can be set back, and skips tokens that have no key id.
  const keys = createRemoteJWKSet(url, { cooldownDuration: Infinity })
  const getKey: JWTVerifyGetKey = (header, token) =>
    keys(header, token).catch((error: unknown) => {
      const keysWereRead = error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys
      throw keysWereRead ? error : unreadable(url, error)
    })

  let refetchAt = 0
  let refetching: Promise<void> | undefined
  const refetch = (): Promise<void> =>
    (refetching ??= setTimeout(Math.max(0, refetchAt - performance.now()))
      .then(() => keys.reload())
      .catch((error: unknown) => Promise.reject(unreadable(url, error)))
      .finally(() => {
        refetchAt = performance.now() + REFETCH_MILLIS
        refetching = undefined
      }))

  const verify = async (token: string): Promise<JWTPayload> => {
    try {
      return (await jwtVerify(token, getKey, options)).payload
    } catch (error) {
      if (error instanceof errors.JWKSMultipleMatchingKeys) return verifyWithEach(token, error, options)
      throw error
    }
  }

  return async (token) => {
    const cached = keys.fresh
    try {
      return await verify(token)
    } catch (error) {
      // The token's key may have been added since the last fetch, so only a new fetch can rule it out.
      if (!cached || !mayLackKey(token, error)) throw error
      await refetch()
      return verify(token)
    }
  }
}

const mayLackKey = (token: string, error: unknown): boolean =>
  error instanceof errors.JWKSNoMatchingKey ||
  (error instanceof errors.JWSSignatureVerificationFailed && decodeProtectedHeader(token).kid === undefined)

const verifyWithEach = async (
  token: string,
  keys: AsyncIterable<CryptoKey>,
  options: JWTVerifyOptions
): Promise<JWTPayload> => {
  for await (const key of keys) {
    try {
      return (await jwtVerify(token, key, options)).payload
    } catch (error) {
      // A TypeError is about the key, such as an RSA key that is too short. Any other error is about the token.
      if (!(error instanceof errors.JWSSignatureVerificationFailed || error instanceof TypeError)) throw error
    }
  }
  throw new errors.JWSSignatureVerificationFailed()
}
