import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import { TLSSocket } from "node:tls"
import { checkLimit, monotonicMillis } from "#runtime"
import type { ByteStream, Options, TlsOptions } from "../ByteStream.ts"
import { IdleTimeout, StreamFailed, type WriteError } from "../errors.ts"
import { encode } from "../Framing.ts"
import { handshake } from "./handshake.ts"
import { isCleanEnd } from "./Input.ts"
import { Link } from "./Link.ts"

const closed = (): StreamFailed => new StreamFailed({ reason: "closed" })

/** Throws for a size that cannot work. */
export const checkOptions = (options: Options): void => {
  checkLimit("maxBufferedBytes", options.maxBufferedBytes ?? 0, 0)
  checkLimit("readBytes", options.readBytes ?? 1)
  checkLimit("sendBufferBytes", options.sendBufferBytes ?? 0, 0)
}

/** Gives a Node stream to a scope. `host` is the name that a server's certificate must bear. */
export const open: (duplex: Duplex, options: Options, host?: string) => Effect.Effect<ByteStream, never, Scope.Scope> =
  Effect.fnUntraced(function* (duplex, options, host) {
    const clock = yield* Clock.Clock
    const now = (): number => monotonicMillis(clock)
    const settings = { idleMillis: 0, lingerMillis: 3_600_000, sendBufferBytes: 65_536 }
    let activeAt = now()
    const touch = (): void => {
      if (settings.idleMillis > 0) activeAt = now()
    }
    const link = yield* Effect.acquireRelease(
      Effect.sync(() => new Link(duplex, touch)),
      (opened) => release(opened, settings.lingerMillis)
    )
    const [retimed, timedOut, writable] = [Latch.makeUnsafe(), Latch.makeUnsafe(), Latch.makeUnsafe(true)]

    const configure = (next: Options): void => {
      checkOptions(next)
      link.input.maxBufferedBytes = next.maxBufferedBytes ?? link.input.maxBufferedBytes
      link.readBytes = next.readBytes ?? link.readBytes
      link.paused = next.paused ?? link.paused
      link.batch = next.batch ?? link.batch
      settings.sendBufferBytes = next.sendBufferBytes ?? settings.sendBufferBytes
      settings.lingerMillis = Duration.toMillis(next.linger ?? settings.lingerMillis)
      if (next.noDelay !== undefined && link.duplex instanceof Socket) link.duplex.setNoDelay(next.noDelay)
      if (next.idleTimeout !== undefined) {
        settings.idleMillis = Duration.toMillis(next.idleTimeout)
        activeAt = now()
        retimed.openUnsafe()
      }
      link.pump()
    }
    configure(options)

    // Activity only notes the time; this fiber finds out when it wakes.
    const watch = Effect.suspend(() => {
      retimed.closeUnsafe()
      if (settings.idleMillis === 0) return retimed.await
      const left = activeAt + settings.idleMillis - now()
      if (left > 0) return Effect.timeoutOption(retimed.await, left)
      activeAt = now()
      link.timeOut(new IdleTimeout({ millis: settings.idleMillis }))
      return timedOut.release
    })
    yield* Effect.forkScoped(Effect.forever(watch), { startImmediately: true })

    // Nothing may be written in the clear once TLS was asked for, so writers wait for the handshake.
    const whenWritable = <E>(run: () => Effect.Effect<void, E>): Effect.Effect<void, E | WriteError> =>
      Effect.suspend((): Effect.Effect<void, E | WriteError> => {
        if (link.failure) return Effect.fail(link.failure)
        return link.detached ? Effect.andThen(writable.await, whenWritable(run)) : run()
      })

    const startTls = (tls: TlsOptions): Effect.Effect<void, WriteError> => {
      if (link.failure) return Effect.fail(link.failure)
      if (link.detached || link.duplex instanceof TLSSocket) {
        return Effect.die(new Error("TLS is already active on this stream. Start it once."))
      }
      link.detach()
      writable.closeUnsafe()
      // What came in the clear goes to the handshake, and so can never be read as if it were protected.
      const early = link.input.take(link.input.size)
      const refuse = (cause: string): Effect.Effect<never, StreamFailed> =>
        Effect.fail(new StreamFailed({ reason: "tls", cause }))
      const begin = Effect.suspend(() => {
        if (duplex.readableEnded) return refuse("the input ended before the handshake")
        if (early.length > 0) duplex.unshift(early)
        return handshake(duplex, tls, host)
      })
      return Effect.andThen(link.drain(0), begin).pipe(
        Effect.catchTag("IdleTimeout", (error) => refuse(error.message)),
        Effect.timeoutOrElse({
          duration: tls.timeout ?? "10 seconds",
          orElse: () => refuse("the handshake timed out")
        }),
        Effect.map((secure) => (link.failure ? void secure.destroy() : link.attach(secure))),
        Effect.tapError((error) => Effect.sync(() => link.fail(error))),
        Effect.ensuring(
          Effect.sync(() => {
            if (link.detached) {
              link.fail(new StreamFailed({ reason: "tls", cause: "the handshake was interrupted" }))
              duplex.destroy()
            }
            writable.openUnsafe()
          })
        )
      )
    }

    // Node can name the peer only while the socket is open, and the name is most wanted after a failure.
    const peer = (): string | undefined => (duplex instanceof Socket ? duplex.remoteAddress : undefined)
    const remoteAddress = peer()

    return {
      get remoteAddress() {
        return remoteAddress ?? peer()
      },
      read: (framing) => link.read(framing, false),
      frames: (framing) =>
        Stream.fromPull(
          Effect.succeed(
            link.read(framing, true).pipe(
              // One at a time: a frame cut ahead of its turn might lie beyond a change of framing, or the start of TLS.
              Effect.map((value) => [value] as const),
              Effect.mapError((error) => (isCleanEnd(error) ? Cause.Done() : error))
            )
          )
        ),
      unread: Effect.sync(() => link.input.bytes),
      write: (framing, value) =>
        Effect.flatMap(
          Effect.suspend(() => Effect.fromResult(encode(framing, value))),
          (frame) =>
            whenWritable(() => {
              if (link.duplex.writableEnded) return Effect.fail(closed())
              link.write(frame)
              return link.drain(settings.sendBufferBytes)
            })
        ),
      drain: (lowWaterBytes = 0) => whenWritable(() => link.drain(lowWaterBytes)),
      end: whenWritable(() => {
        link.duplex.end()
        return link.drain(0)
      }),
      idle: timedOut.await,
      configure: (next) => Effect.sync(() => configure(next)),
      startTls: (tls) => Effect.suspend(() => startTls(tls))
    }
  })

const release = (link: Link, lingerMillis: number): Effect.Effect<void> => {
  const { duplex } = link
  const usable = !link.failure && !link.detached && !duplex.destroyed
  link.detach()
  link.fail(closed())
  if (!usable || lingerMillis === 0) return Effect.sync(() => void duplex.destroy())
  const flush = Effect.callback<void>((resume) => {
    duplex.once("close", () => resume(Effect.void)).resume()
    duplex.end(() => {
      // Closing while input still arrives resets the connection, which can cost the peer our last bytes.
      if (duplex instanceof Socket) duplex.unref()
      setTimeout(() => duplex.destroy(), duplex instanceof Socket ? 1000 : 0).unref()
      resume(Effect.void)
    })
  })
  const limited = Effect.timeoutOrElse(flush, {
    duration: lingerMillis,
    orElse: () => Effect.sync(() => void duplex.destroy())
  })
  return Effect.asVoid(Effect.forkDetach(limited, { startImmediately: true }))
}
