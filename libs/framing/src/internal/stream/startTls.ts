// Upgrades an open byte stream to TLS, as client or server.
import * as Effect from "effect/Effect"
import { isIP } from "node:net"
import type { Duplex } from "node:stream"
import { connect, createServer } from "node:tls"
import { StreamFailed, type WriteError } from "../../errors.ts"
import type { StreamDriver } from "./StreamDriver.ts"
import type { TlsOptions } from "./types.ts"

const tlsFailed = (cause: unknown): StreamFailed => new StreamFailed({ reason: "tls", cause })

/**
 * Suspends the driver at once, and returns the Effect that sends what is queued, runs the handshake and moves the driver
 * to the encrypted stream. Any failure, even an interruption, is final. `host` is the name that was connected to.
 */
export const startTls = (driver: StreamDriver, options: TlsOptions, host?: string): Effect.Effect<void, WriteError> => {
  const { socket, input } = driver
  driver.suspended = true
  // Bytes that arrived unencrypted are handed to the handshake, so they can never be read as if they were protected.
  const unread = input.take(input.size)
  const begin = Effect.suspend(() => {
    socket.stopListening()
    if (socket.inputEnded) return Effect.fail(tlsFailed("the input ended before the handshake"))
    if (unread.length > 0) socket.stream.unshift(unread)
    return handshake(socket.stream, options, host)
  })
  return Effect.andThen(driver.drain(0), begin).pipe(
    Effect.catchTag("IdleTimeout", (error) => Effect.fail(tlsFailed(error.message))),
    Effect.timeoutOrElse({
      duration: options.timeout ?? "10 seconds",
      orElse: () => Effect.fail(tlsFailed("the handshake timed out"))
    }),
    Effect.map((secure) => (driver.failure ? void secure.destroy() : driver.attach(secure))),
    Effect.tapError((error) => Effect.sync(() => driver.fail(error))),
    Effect.ensuring(
      Effect.sync(() => {
        if (!driver.suspended) return
        driver.fail(tlsFailed("the handshake was interrupted"))
        socket.destroy()
      })
    )
  )
}

/** Runs the TLS handshake on `plain`, starting with the bytes in its read buffer, and returns the encrypted stream. */
const handshake = (plain: Duplex, options: TlsOptions, host: string | undefined): Effect.Effect<Duplex, StreamFailed> =>
  Effect.callback((resume) => {
    const fail = (cause: unknown): void => resume(Effect.fail(tlsFailed(cause)))
    const succeed = (secure: Duplex): void => resume(Effect.succeed(secure.on("error", fail)))
    // Deferred, so that an error which names the real cause is reported first.
    plain.once("close", () => setImmediate(fail, new Error("the connection ended during the handshake")))
    // A peer that has stopped sending cannot finish a handshake. The encrypted stream allows half-closing again.
    plain.allowHalfOpen = false
    try {
      if (options.role === "server") {
        // Only a tls.Server checks a client's certificate. A bare TLSSocket would let anyone in.
        createServer(options, succeed).on("tlsClientError", fail).emit("connection", plain)
      } else {
        const name = options.host ?? host
        const names = name === undefined ? {} : isIP(name) ? { host: name } : { host: name, servername: name }
        const secure = connect({ ...names, ...options, timeout: 0, socket: plain }, () => succeed(secure))
        secure.on("error", fail)
      }
    } catch (cause) {
      fail(cause)
    }
  })
