// Proves a shared secret, with TLS 1.3 and a pre-shared key (RFC 8446, section 2.2). The secret never crosses the
// network, and each connection is encrypted with keys of its own.
import * as Effect from "effect/Effect"
import { scrypt } from "node:crypto"
import type { Duplex } from "node:stream"
import { HandshakeFailed, HUNG_UP, isAlert, type Proof, tlsAsClient, tlsAsServer } from "./handshake.ts"

/** With these options, no certificate is trusted. Node's pre-shared keys work only with a suite that uses SHA-256. */
const PSK_ONLY = { ciphers: "TLS_AES_128_GCM_SHA256", ca: [] }
/** A dialer adds this to a key's identity if it has further secrets to try. */
const HAS_MORE = "+"
const REMEDY = "Give every node the same secret and tls settings."

interface Key {
  readonly psk: Buffer
  /** The public name of the key. */
  readonly identity: string
}

/**
 * Anyone who records a handshake can test guesses against it, so scrypt makes each guess slow. Nodes of different
 * releases must derive the same key, so nothing here may change.
 */
const deriveKey = (secret: string): Effect.Effect<Key> =>
  Effect.callback((resume) =>
    scrypt(secret, "weft cluster 1", 40, { N: 16_384, r: 8, p: 1 }, (error, bytes) =>
      resume(
        error ? Effect.die(error) : Effect.succeed({ psk: bytes.subarray(0, 32), identity: bytes.toString("hex", 32) })
      )
    )
  )

const notAccepted = (code: string): HandshakeFailed =>
  new HandshakeFailed({
    message: `${isAlert(code) ? "it does not accept this node's secret" : "it did not prove that it has the secret"} (${code}). ${REMEDY}`
  })

const dial = ({ psk, identity }: Key, hasMore: boolean, stream: Duplex) => {
  const pskCallback = () => ({ psk, identity: hasMore ? identity + HAS_MORE : identity })
  return tlsAsClient(stream, {
    options: { ...PSK_ONLY, pskCallback, checkServerIdentity: () => undefined },
    // A server may ignore the key and show a certificate instead. OpenSSL reports a key that was used as a resumption.
    check: (socket) => (socket.isSessionReused() ? undefined : notAccepted("it showed a certificate")),
    explain: notAccepted
  })
}

const accept = (keys: ReadonlyArray<Key>, stream: Duplex) => {
  let offered: string | undefined
  const find = (): Buffer | null =>
    keys.find(({ identity }) => offered === identity || offered === identity + HAS_MORE)?.psk ?? null
  const explain = (code: string): HandshakeFailed => {
    if (offered === undefined) return new HandshakeFailed({ message: `it offered no secret (${code}). ${REMEDY}` })
    const isKnown = find() !== null
    if (isKnown && code === HUNG_UP) return new HandshakeFailed({ message: "it hung up during the handshake." })
    const message = `its secret is not one of this node's. ${REMEDY}`
    return new HandshakeFailed({ message, isRoutine: !isKnown && offered.endsWith(HAS_MORE) })
  }
  const pskCallback = (_: unknown, identity: string): Buffer | null => {
    offered = identity
    return find()
  }
  // This server has no certificate, so a handshake can succeed only with a key.
  return tlsAsServer(stream, { options: { ...PSK_ONLY, pskCallback }, explain })
}

export const secretProof = (secrets: ReadonlyArray<string>): Effect.Effect<Proof> =>
  Effect.map(Effect.forEach(secrets, deriveKey), (keys) => ({
    dials: keys.map((key, index) => (stream) => dial(key, index < keys.length - 1, stream)),
    accept: (stream) => Effect.suspend(() => accept(keys, stream))
  }))
