// Reads a response from a socket during a client's handshake.
import * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type * as Net from "node:net"
import type { HandshakeFailed } from "weft/protocol"

/**
 * Passes the socket's bytes to `receive` until that returns a result, then pauses the socket so that the next reader
 * misses nothing. If the socket ends first, fails with the error that `hungUp` returns.
 */
export const readUntil = <A>(
  socket: Net.Socket,
  receive: (bytes: Uint8Array) => Result.Result<A, HandshakeFailed> | undefined,
  hungUp: (cause: Error | undefined) => HandshakeFailed
): Effect.Effect<A, HandshakeFailed> =>
  Effect.callback((resume) => {
    const detach = (): void =>
      void socket.pause().off("data", onData).off("error", onError).off("end", onEnd).off("close", onEnd)
    // A TLS alert is reported only by the error event. It does not set `socket.errored`.
    const onError = (cause: Error | undefined): void => {
      detach()
      resume(Effect.fail(hungUp(cause)))
    }
    const onEnd = (): void => onError(socket.errored ?? undefined)
    const onData = (bytes: Uint8Array): void => {
      const result = receive(bytes)
      if (result === undefined) return
      detach()
      resume(Effect.fromResult(result))
    }
    if (socket.destroyed || socket.readableEnded) return onEnd()
    socket.on("data", onData).on("error", onError).on("end", onEnd).on("close", onEnd).resume()
    return Effect.sync(detach)
  })

/**
 * Formats an error's code for a message, as in " (ECONNRESET)". Its own message is left out, as it may quote the peer.
 */
export const codeOf = (cause: NodeJS.ErrnoException | undefined): string =>
  cause === undefined ? "" : ` (${cause.code ?? cause.name})`
