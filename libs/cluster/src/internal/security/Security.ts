// Decides which connections between nodes are admitted, from a node's `secret`, `tls` and `plaintext`. With both a
// certificate and a secret, one TLS session runs inside the other, because TLS 1.3 proves only one of them at a time.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Duplex } from "node:stream"
import type { Warn } from "../logging.ts"
import { isLoopback, type Settings } from "../settings.ts"
import { certificateProof } from "./certificate.ts"
import { HandshakeFailed, type Proof, readBytes } from "./handshake.ts"
import type { SecurityOptions } from "./options.ts"
import { secretProof } from "./secret.ts"

/** How a TLS handshake begins. A frame of effect/cluster never does: after a length of 0x16 comes 0x21. */
const TLS_START = Buffer.of(0x16, 0x03)
const ADVISED_SECRET_LENGTH = 32

/** Runs the handshakes on a new connection to `host`, and returns the stream for messages. */
export type Dial = (stream: Duplex, host: string) => Effect.Effect<Duplex, HandshakeFailed>

export interface Security {
  /** The ways to dial, in the order in which to try them. There is at least one, and each needs a new connection. */
  readonly dials: ReadonlyArray<Dial>
  /** Returns the stream for messages, or undefined if the other end left without sending anything. */
  readonly accept: (stream: Duplex) => Effect.Effect<Duplex | undefined, HandshakeFailed>
  /** Whether this node has a secret or a certificate. */
  readonly hasProof: boolean
  readonly sendsPlaintext: boolean
  readonly acceptsPlaintext: boolean
  /** Whether a secret is short enough to be guessed. */
  readonly hasShortSecret: boolean
}

const secretsOf = ({ secret }: SecurityOptions): Array<string> => {
  if (secret === undefined) return []
  const texts = [secret].flat().map((each) => (Redacted.isRedacted(each) ? Redacted.value(each) : each))
  if (texts.length === 0 || texts.some((text) => typeof text !== "string" || text.trim() === ""))
    throw new RangeError("secret is empty or is not text. Make one with `openssl rand -base64 32`, or leave it out.")
  return texts
}

const checkOptions = ({ secret, tls, plaintext }: SecurityOptions): void => {
  // Without a `ca`, Node would trust every public CA.
  for (const part of ["cert", "key", "ca"] as const)
    if (tls !== undefined && !tls[part])
      throw new RangeError(`tls.${part} is missing. Give cert, key and ca as PEM text.`)
  if (tls?.servername === "") throw new RangeError("tls.servername is empty. Give a DNS name, or leave it out.")
  if (plaintext === undefined) return
  if (plaintext !== "send" && plaintext !== "accept")
    throw new RangeError(`plaintext is ${JSON.stringify(plaintext)}. Use "send" or "accept", or leave it out.`)
  if (secret === undefined && tls === undefined)
    throw new RangeError("plaintext is set, but neither secret nor tls is. Add one of them, or leave it out.")
}

/** Returns each way of dialing that proves all of `proofs`, the first outermost. */
const dialsOf = (proofs: ReadonlyArray<Proof>): Array<Dial> =>
  proofs.reduce<Array<Dial>>(
    (outers, { dials }) =>
      outers.flatMap((outer) =>
        dials.map(
          (inner): Dial =>
            (stream, host) =>
              Effect.flatMap(outer(stream, host), (next) => inner(next, host))
        )
      ),
    [(stream) => Effect.succeed(stream)]
  )

/** `host` is the address at which other nodes reach this one. */
export const makeSecurity = Effect.fnUntraced(function* (options: SecurityOptions, host: string) {
  checkOptions(options)
  const secrets = secretsOf(options)
  const proofs: Array<Proof> = []
  if (options.tls !== undefined) proofs.push(yield* certificateProof(options.tls, host))
  if (secrets.length > 0) proofs.push(yield* secretProof(secrets))
  const sendsPlaintext = proofs.length === 0 || options.plaintext === "send"
  const acceptsPlaintext = proofs.length === 0 || options.plaintext !== undefined

  const accept = Effect.fnUntraced(function* (stream: Duplex) {
    const start = yield* readBytes(stream, TLS_START.length)
    if (start.length < TLS_START.length) return undefined
    stream.unshift(start)
    if (!start.equals(TLS_START)) {
      if (acceptsPlaintext) return stream
      const message =
        "it offered no secret or certificate. If it is a node, give it this node's secret and tls settings."
      return yield* new HandshakeFailed({ message })
    }
    if (proofs.length === 0) {
      const message = "it uses a secret or a certificate, and this node has neither. Give every node the same settings."
      return yield* new HandshakeFailed({ message })
    }
    for (const proof of proofs) stream = yield* proof.accept(stream)
    return stream
  })

  const security: Security = {
    dials: dialsOf(sendsPlaintext ? [] : proofs),
    accept,
    hasProof: proofs.length > 0,
    sendsPlaintext,
    acceptsPlaintext,
    hasShortSecret: secrets.some((secret) => secret.length < ADVISED_SECRET_LENGTH)
  }
  return security
})

export const warnOfWeaknesses = (security: Security, { listenHost, port }: Settings, warn: Warn): void => {
  if (security.acceptsPlaintext && !isLoopback(listenHost)) {
    warn(
      "security",
      `Whoever reaches port ${port} of ${listenHost} can send any message to any actor. Give every node a secret or tls, and then leave plaintext out.`
    )
  }
  if (security.hasShortSecret) {
    warn(
      "security",
      `A secret has fewer than ${ADVISED_SECRET_LENGTH} characters, so it may be guessed. Make one with \`openssl rand -base64 32\`.`
    )
  }
}
