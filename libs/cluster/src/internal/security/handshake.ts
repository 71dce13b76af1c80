// Runs one TLS handshake over a stream that is already open. `secret.ts` and `certificate.ts` say what it must prove.
// A TLS 1.3 client is done before the server has checked it. So the handshake ends with one byte from each end, which
// says that it accepts the other. Both ends can then report a refusal as such.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Duplex } from "node:stream"
import * as Tls from "node:tls"

/** A connection between two nodes was not admitted. `message` says why, and calls the other node "it". */
export class HandshakeFailed extends Data.TaggedError("HandshakeFailed")<{
  readonly message: string
  /** Set if nothing is wrong, because the other node will try again with another secret. */
  readonly isRoutine?: boolean
}> {}

/** One way for two nodes to prove themselves. Each function returns the encrypted stream, once the other node has. */
export interface Proof {
  /** The ways to dial, in the order in which to try them. Each needs a new connection. */
  readonly dials: ReadonlyArray<(stream: Duplex, host: string) => Effect.Effect<Duplex, HandshakeFailed>>
  readonly accept: (stream: Duplex) => Effect.Effect<Duplex, HandshakeFailed>
}

/** Makes the error for a code of Node or OpenSSL. Their messages are not used, because those may quote the peer. */
type Explain = (code: string) => HandshakeFailed

/** The code of a connection that ended in the middle of a handshake. */
export const HUNG_UP = "ECONNRESET"
const ACCEPTED = Buffer.of(1)

const codeOf = ({ code = HUNG_UP }: NodeJS.ErrnoException): string => (code === "EPIPE" ? HUNG_UP : code)

/** Whether the other end said that it refuses the handshake. */
export const isAlert = (code: string): boolean => code.includes("_ALERT_")

/** What one end asks of a handshake. */
interface Terms<Options> {
  readonly options: Options
  /** Returns the error if the other end, which has passed the checks in `options`, must still be refused. */
  readonly check?: (socket: Tls.TLSSocket) => HandshakeFailed | undefined
  readonly explain: Explain
}

const awaitAcceptance = (socket: Duplex, explain: Explain) =>
  Effect.filterOrFail(
    readBytes(socket, 1),
    (bytes) => bytes.equals(ACCEPTED),
    () => explain(HUNG_UP)
  )

export const tlsAsClient = Effect.fnUntraced(function* (stream: Duplex, terms: Terms<Tls.ConnectionOptions>) {
  const { options, check, explain } = terms
  // `rejectUnauthorized` is spelled out, because its default comes from an environment variable.
  const socket = Tls.connect({ ...options, socket: stream, minVersion: "TLSv1.3", rejectUnauthorized: true })
  yield* Effect.callback<void, HandshakeFailed>((resume) => {
    socket.once("secureConnect", () => resume(Effect.void))
    socket.on("error", (error) => resume(Effect.fail(explain(codeOf(error)))))
    socket.once("close", () => resume(Effect.fail(explain(HUNG_UP))))
  })
  const refusal = check?.(socket)
  if (refusal !== undefined) return yield* refusal
  socket.write(ACCEPTED)
  yield* awaitAcceptance(socket, explain)
  return socket
})

/** Each connection gets a server of its own, so no session can be resumed and every connection has to prove itself. */
export const tlsAsServer = Effect.fnUntraced(function* (stream: Duplex, terms: Terms<Tls.TlsOptions>) {
  const { options, check, explain } = terms
  const socket = yield* Effect.callback<Tls.TLSSocket, HandshakeFailed>((resume) => {
    Tls.createServer({ ...options, minVersion: "TLSv1.3" })
      // An error also closes the socket, which is how its next reader learns of it.
      .once("secureConnection", (secured) => resume(Effect.succeed(secured.on("error", () => {}))))
      .once("tlsClientError", (error) => resume(Effect.fail(explain(codeOf(error)))))
      .emit("connection", stream)
  })
  const refusal = check?.(socket)
  if (refusal !== undefined) return yield* refusal
  yield* awaitAcceptance(socket, explain)
  socket.write(ACCEPTED)
  return socket
})

/** Reads `count` bytes. Returns fewer if the stream ends first. */
export const readBytes = (stream: Duplex, count: number): Effect.Effect<Buffer> =>
  Effect.callback((resume) => {
    const stop = (): void => void stream.off("readable", read).off("end", read).off("close", read)
    const read = (): void => {
      const bytes: Buffer | null = stream.read(count)
      if (bytes === null && stream.readable) return
      stop()
      resume(Effect.succeed(bytes ?? Buffer.alloc(0)))
    }
    stream.on("readable", read).on("end", read).on("close", read)
    read()
    return Effect.sync(stop)
  })
