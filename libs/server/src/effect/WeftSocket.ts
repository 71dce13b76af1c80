// Implements Effect's `Socket` on weft's WebSocket client.
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Socket from "effect/socket/Socket"
import type { HandshakeFailed } from "weft/protocol"
import { Socket as Dialer } from "weft/socket"
import { readerOf, writerOf } from "./adapt.ts"

/**
 * Effect's `Socket` over a WebSocket, with the options of `Socket.connect` in `weft/socket`. Each reader opens a new
 * connection, after running `url` if that is an Effect. Writes wait while there is no reader.
 */
export const make = (
  url: string | URL | Effect.Effect<string | URL>,
  options: Dialer.ConnectOptions = {}
): Effect.Effect<Socket.Socket> =>
  Effect.sync(() => {
    let current: Socket.Writer | undefined
    const connected = Latch.makeUnsafe()
    const reader = Effect.gen(function* () {
      const address = Effect.isEffect(url) ? yield* url : url
      const connection = yield* Effect.mapError(Dialer.connect(address, options), toOpenError)
      const opened = yield* readerOf(connection)
      const own = writerOf(connection)
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => {
          if (current !== own) return
          current = undefined
          connected.closeUnsafe()
        })
      )
      current = own
      yield* connected.open
      return opened
    })
    const withWriter = (use: (writer: Socket.Writer) => Sent): Sent =>
      Effect.suspend(() => (current === undefined ? connected.whenOpen(withWriter(use)) : use(current)))
    const writer: Socket.Writer = {
      write: (chunk) => withWriter(({ write }) => write(chunk)),
      writeAll: (chunks) => withWriter(({ writeAll }) => writeAll(chunks))
    }
    return Socket.make({ reader, writer: Effect.succeed(writer) })
  })

/** `make` as a Layer, in place of `NodeSocket.layerWebSocket`. */
export const layer = (
  url: string | URL | Effect.Effect<string | URL>,
  options?: Dialer.ConnectOptions
): Layer.Layer<Socket.Socket> => Layer.effect(Socket.Socket, make(url, options))

type Sent = Effect.Effect<void, Socket.SocketError>

const toOpenError = (cause: HandshakeFailed): Socket.SocketError =>
  new Socket.SocketError({
    reason: new Socket.SocketOpenError({ kind: cause.reason === "timeout" ? "Timeout" : "Unknown", cause })
  })
