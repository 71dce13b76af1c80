// Signs a client in: verifies its JWT, and reads from it which keys the client may subscribe to.
import * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import { type JWTPayload, jwtVerify } from "jose"
import { type Route, SignInRefused } from "weft/server"
import { Failure, messageOf } from "../Failure.ts"
import type { ServeInput } from "./flags.ts"
import { jwksVerifier } from "./jwks.ts"
import { isLoopback } from "./loopback.ts"
import { secretBytes } from "./secret.ts"

/** A signed-in user. */
export interface User {
  readonly keys: ReadonlyArray<string>
  /** The presence that other subscribers see, in place of the value that the client sends. */
  readonly presence: Schema.Json | undefined
}

export type Authenticate = (
  credentials: Route.Credentials
) => Effect.Effect<Route.Identity<User>, SignInRefused | Failure>

export const mayRead = ({ keys }: User, key: string): boolean =>
  keys.some((allowed) => (allowed.endsWith("*") ? key.startsWith(allowed.slice(0, -1)) : key === allowed))

// No algorithm is in both lists, so a public key can never be used as a shared secret.
const SECRET_ALGORITHMS = ["HS256"]
const PUBLIC_ALGORITHMS = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ")

/** By default, how far ahead a token's `nbf` may be. Only an explicit tolerance lets a token outlast its `exp`. */
const CLOCK_TOLERANCE_SECONDS = 5

/** Returns undefined if neither a secret nor a JWKS URL was given. */
export const makeAuthenticate = Effect.fnUntraced(function* (
  input: ServeInput
): Effect.fn.Return<Authenticate | undefined, Failure> {
  const { jwtSecret, jwksUrl, jwtIssuer: issuer, jwtAudience: audience } = input
  if (jwtSecret !== undefined && jwksUrl !== undefined) {
    return yield* new Failure({ message: "Give either --jwt-secret or --jwks-url, not both." })
  }
  const secret = jwtSecret && (yield* secretBytes(jwtSecret))
  const clockTolerance = input.jwtClockTolerance ?? CLOCK_TOLERANCE_SECONDS
  const algorithms = secret ? SECRET_ALGORITHMS : PUBLIC_ALGORITHMS
  const options = { algorithms, clockTolerance, ...(issuer && { issuer }), ...(audience && { audience }) }
  const verify =
    jwksUrl === undefined
      ? secret && (async (token: string) => (await jwtVerify(token, secret, options)).payload)
      : jwksVerifier(yield* checkUrl(jwksUrl), options)
  if (verify === undefined) {
    if (!issuer && !audience && input.jwtClockTolerance === undefined) return undefined
    const message = "--jwt-issuer, --jwt-audience and --jwt-clock-tolerance need --jwt-secret or --jwks-url."
    return yield* new Failure({ message })
  }
  return ({ token }) =>
    Effect.tryPromise({
      try: () => verify(token),
      catch: (error) =>
        error instanceof Failure ? error : new SignInRefused({ reason: `The token was refused: ${messageOf(error)}.` })
    }).pipe(Effect.flatMap((payload) => identify(payload, input.jwtClockTolerance ?? 0)))
})

const identify = ({ sub, exp, keys, presence }: JWTPayload, clockTolerance: number): ReturnType<Authenticate> => {
  const id: unknown = Number.isSafeInteger(sub) ? String(sub) : sub
  if (typeof id !== "string" || id === "") {
    return Effect.fail(new SignInRefused({ reason: 'The token needs a "sub" claim that names the user.' }))
  }
  if (!Array.isArray(keys) || !keys.every((key) => typeof key === "string")) {
    return Effect.fail(new SignInRefused({ reason: 'The token needs a "keys" claim, such as ["news", "room:*"].' }))
  }
  const user = { keys, presence: presence as User["presence"] }
  // The server refuses an identity whose expiresAt has passed, and closes the connection when that time comes.
  return Effect.succeed({ id, user, expiresAt: exp === undefined ? undefined : (exp + clockTolerance) * 1000 })
}

const checkUrl = (text: string): Effect.Effect<URL, Failure> => {
  const url = URL.canParse(text) ? new URL(text) : undefined
  const safe = url?.protocol === "https:" || (url?.protocol === "http:" && isLoopback(url.hostname))
  const message = "--jwks-url must be an https URL, or an http one on loopback, with no user or password in it."
  return safe && !url.username && !url.password ? Effect.succeed(url) : Effect.fail(new Failure({ message }))
}
