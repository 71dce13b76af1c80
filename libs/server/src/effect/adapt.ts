// Adapts a weft connection to the reader and the writer of Effect's `Socket`.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import * as Stream from "effect/Stream"
import type { Connection, ConnectionClosed, ConnectionError } from "weft/socket"
import type { LiveConnection } from "#socket"

/** Closing the reader's scope closes the connection, without waiting for the peer's answer. */
export const readerOf = (given: Connection): Effect.Effect<Socket.Reader, never, Scope.Scope> => {
  const connection = given as LiveConnection
  // Every end is reported as a close, as Effect's own sockets do. Its RPC server treats any other error as a defect.
  const ended = (error: ConnectionError | Cause.Done): Effect.Effect<never, Socket.SocketError> => {
    const end = Cause.isDone(error) ? connection.outcome! : error
    const [code, closeReason] = Predicate.isError(end) ? [end.closeCode, end.message] : [end.code, end.reason]
    const reason = new Socket.SocketCloseError({ code, closeReason })
    return Effect.fail(new Socket.SocketError({ reason }))
  }
  return Effect.acquireRelease(
    Effect.map(Stream.toPull(connection.messages), (pull) => ({
      pull: Effect.catch(pull, ended),
      upgrade: Socket.SocketUpgradeError.unsupported
    })),
    (_, exit) => Effect.sync(() => connection.release(closeCode(exit), ""))
  )
}

const closeCode = (exit: Exit.Exit<unknown, unknown>): number =>
  Exit.isSuccess(exit) ? 1000 : Cause.hasInterruptsOnly(exit.cause) ? 1001 : 1011

export const writerOf = (connection: Connection): Socket.Writer => {
  const send = (message: string | Uint8Array): Effect.Effect<void, Socket.SocketError> =>
    Effect.catch(connection.send(message), failWrite)
  return {
    write: (chunk) => (Socket.isCloseEvent(chunk) ? connection.close(chunk.code, chunk.reason) : send(chunk)),
    writeAll: (chunks) => Effect.forEach(chunks, send, { discard: true })
  }
}

const failWrite = (cause: ConnectionClosed): Effect.Effect<never, Socket.SocketError> =>
  Effect.fail(new Socket.SocketError({ reason: new Socket.SocketWriteError({ cause }) }))
