// Proves a certificate, with mutual TLS.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { duplexPair } from "node:stream"
import * as Tls from "node:tls"
import { JoinFailed } from "../../errors.ts"
import { HandshakeFailed, HUNG_UP, isAlert, type Proof, tlsAsClient, tlsAsServer } from "./handshake.ts"
import type { TlsOptions } from "./options.ts"

const REQUIREMENTS =
  "A node's certificate must be current, signed by a CA in every node's tls.ca, valid for both a server and a client, and name its host or tls.servername."

/** The other node's certificate failed this node's check. */
const untrusted = (code: string): HandshakeFailed =>
  new HandshakeFailed({ message: `its certificate was refused (${code}). ${REQUIREMENTS}` })

const refused = (): HandshakeFailed =>
  new HandshakeFailed({
    message: `it hung up, so it refuses this node's certificate or has no tls settings. ${REQUIREMENTS}`
  })

const explain = (code: string): HandshakeFailed => {
  if (code === HUNG_UP) return refused()
  if (!isAlert(code) && !code.startsWith("ERR_SSL_")) return untrusted(code)
  const message = `it did not agree to mutual TLS (${code}). Give every node the same secret and tls settings.`
  return new HandshakeFailed({ message })
}

const checkClient = (socket: Tls.TLSSocket, servername: string | undefined): HandshakeFailed | undefined => {
  const certificate = socket.getPeerCertificate()
  if (certificate?.raw === undefined) return untrusted("it showed none")
  if (!socket.authorized) return untrusted(String(socket.authorizationError))
  const lacksName = servername !== undefined && Tls.checkServerIdentity(servername, certificate) !== undefined
  return lacksName ? untrusted("it lacks tls.servername") : undefined
}

const makeProof = (
  pem: Pick<Tls.SecureContextOptions, "cert" | "key" | "ca">,
  servername: string | undefined
): Proof => ({
  dials: [(stream, host) => tlsAsClient(stream, { options: { ...pem, host: servername ?? host }, explain })],
  accept: (stream) =>
    tlsAsServer(stream, {
      // With `rejectUnauthorized`, Node would close the connection without saying what is wrong with the certificate.
      options: { ...pem, requestCert: true, rejectUnauthorized: false },
      check: (socket) => checkClient(socket, servername),
      explain
    })
})

/** Fails unless a node with these same settings would admit this one, whose address is `host`, in both directions. */
export const certificateProof = Effect.fnUntraced(function* ({ cert, key, ca, servername }: TlsOptions, host: string) {
  const pem = { cert, ca, key: Redacted.isRedacted(key) ? Redacted.value(key) : key }
  const unusable = (why: string) =>
    new JoinFailed({ message: `Cannot join the cluster with these tls settings: ${why}` })
  yield* Effect.try({
    try: () => Tls.createSecureContext(pem),
    catch: (error) =>
      unusable(`Node cannot load them (${(error as NodeJS.ErrnoException).code}). Give cert and its key as PEM text.`)
  })
  const proof = makeProof(pem, servername)
  const [near, far] = duplexPair()
  yield* Effect.all([proof.dials[0](near, host), proof.accept(far)], { concurrency: 2 }).pipe(
    Effect.mapError(({ message }) => unusable(`when this node connected to itself, ${message}`)),
    Effect.ensuring(Effect.sync(() => [near, far].forEach((stream) => stream.destroy())))
  )
  return proof
})
