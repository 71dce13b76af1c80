// `weft token`: signs and prints a token that `weft serve` accepts.
import * as Effect from "effect/Effect"
import { SignJWT } from "jose/jwt/sign"
import { Failure } from "../Failure.ts"
import { print } from "../output.ts"
import type { TokenInput } from "./flags.ts"
import { secretBytes } from "./secret.ts"

export const run = Effect.fnUntraced(function* (input: TokenInput): Effect.fn.Return<void, Failure> {
  const { jwtSecret, jwtIssuer: iss, jwtAudience: aud, user = "guest", keys, ttl = 3600 } = input
  if (jwtSecret === undefined) {
    return yield* new Failure({ message: "Set WEFT_JWT_SECRET or --jwt-secret to the secret that weft serve has." })
  }
  if (user === "") return yield* new Failure({ message: "--user is empty. Give an id, or leave it out." })
  const secret = yield* secretBytes(jwtSecret)
  const jwt = new SignJWT({ keys: keys.length > 0 ? keys : ["*"], ...(iss && { iss }), ...(aud && { aud }) })
    .setProtectedHeader({ alg: "HS256", typ: "JWT" })
    .setSubject(user)
    .setIssuedAt()
    .setExpirationTime(`${ttl} seconds`)
  yield* print(yield* Effect.promise(() => jwt.sign(secret)))
})
