// Makes a `ByteStream` from a Node stream, and closes that stream when the scope closes.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { Socket } from "node:net"
import { type Duplex, finished } from "node:stream"
import { TLSSocket } from "node:tls"
import type { WriteError } from "../../errors.ts"
import { encode } from "../../Framing.ts"
import { isCleanEnd } from "../codec/InputBuffer.ts"
import { startTls } from "./startTls.ts"
import { StreamDriver } from "./StreamDriver.ts"
import type { ByteStream, Options } from "./types.ts"

/** Takes over a Node stream until the scope closes. `host` is the name to check a server's certificate against. */
export const open: (duplex: Duplex, options: Options, host?: string) => Effect.Effect<ByteStream, never, Scope.Scope> =
  Effect.fnUntraced(function* (duplex, options, host) {
    const clock = yield* Clock.Clock
    const driver = yield* Effect.acquireRelease(
      Effect.sync(() => new StreamDriver(duplex, clock)),
      release
    )
    driver.configure(options)

    // Nothing may be written unencrypted once TLS has been asked for, so writers wait for the handshake.
    const handshakeOver = Latch.makeUnsafe(true)
    const whenWritable = (run: () => Effect.Effect<void, WriteError>): Effect.Effect<void, WriteError> =>
      Effect.suspend(() => {
        if (driver.failure) return Effect.fail(driver.failure)
        return driver.suspended ? Effect.andThen(handshakeOver.await, whenWritable(run)) : run()
      })

    // Node knows the peer's address only while the socket is open, and it is most wanted after a failure.
    const currentAddress = (): string | undefined => (duplex instanceof Socket ? duplex.remoteAddress : undefined)
    const firstAddress = currentAddress()

    return {
      get remoteAddress() {
        return firstAddress ?? currentAddress()
      },
      read: (framing) => driver.read(framing, false),
      frames: (framing) => {
        // One frame at a time, because a frame that is decoded early might lie past a change of framing or the start of TLS.
        const next = Effect.map(driver.read(framing, true), (value) => [value] as const)
        return Stream.fromPull(
          Effect.succeed(Effect.mapError(next, (error) => (isCleanEnd(error) ? Cause.Done() : error)))
        )
      },
      unread: Effect.sync(() => driver.input.bytes),
      write: (framing, value) =>
        Effect.flatMap(
          Effect.suspend(() => Effect.fromResult(encode(framing, value))),
          (frame) => whenWritable(() => driver.write(frame))
        ),
      drain: (lowWaterBytes = 0) => whenWritable(() => driver.drain(lowWaterBytes)),
      end: whenWritable(() => driver.end()),
      idle: Effect.suspend(() => Deferred.await(driver.nextIdle)),
      configure: (next) => Effect.sync(() => driver.configure(next)),
      startTls: (tls) =>
        Effect.suspend(() => {
          if (driver.failure) return Effect.fail(driver.failure)
          if (driver.suspended || driver.socket.stream instanceof TLSSocket) {
            return Effect.die(new Error("TLS is already active on this stream. Start it once."))
          }
          handshakeOver.closeUnsafe()
          return Effect.ensuring(
            startTls(driver, tls, host),
            Effect.sync(() => handshakeOver.openUnsafe())
          )
        })
    }
  })

/** Closes the stream. Unsent bytes keep flushing in the background for up to `linger`, so the scope does not wait. */
const release = (driver: StreamDriver): Effect.Effect<void> => {
  const { stream } = driver.socket
  const destroy = Effect.sync(() => void stream.destroy())
  const canFlush = !driver.failure && !driver.suspended && !stream.destroyed
  driver.stop()
  if (!canFlush || driver.lingerMillis === 0) return destroy
  const flush = Effect.callback<void>((resume) => {
    // Input is read and ignored from here on, so that the peer's close is noticed.
    finished(stream.resume(), { readable: false }, () => {
      // Destroying a socket while input still arrives resets the connection, and the peer could lose our last bytes.
      if (stream instanceof Socket) stream.unref()
      setTimeout(() => stream.destroy(), stream instanceof Socket ? 1000 : 0).unref()
      resume(Effect.void)
    })
    driver.queue.endSocket()
  })
  const limited = Effect.timeoutOrElse(flush, { duration: driver.lingerMillis, orElse: () => destroy })
  return Effect.asVoid(Effect.forkDetach(limited, { startImmediately: true }))
}
