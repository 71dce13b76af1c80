// Implements `server.adopt`, which tries the handshake on the caller's socket. If it is refused or interrupted, the
// caller gets the socket back with its bytes unread.
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { HandshakeFailed } from "weft/protocol"
import type { Connection } from "weft/socket"
import { headParser } from "#protocol"
import * as Refusal from "../accept/Refusal.ts"
import { readRequest } from "../transports/websocket/handshake.ts"
import { PendingUpgrade } from "../transports/websocket/PendingUpgrade.ts"
import type { WebSocketTransport } from "../transports/websocket/WebSocketTransport.ts"

/** `head` is what the owner has read from the socket already. */
export const adopt = (
  transport: WebSocketTransport,
  socket: Duplex,
  head: Uint8Array | undefined
): Effect.Effect<Connection, HandshakeFailed> =>
  Effect.callback((resume) => {
    const { acceptor } = transport
    const { policy } = acceptor
    const pending = new PendingUpgrade(acceptor, transport.upgrades, socket)
    // The second argument would check the request. `Result.succeed` accepts any, and `readRequest` checks it below.
    const parser = headParser({ maxHeaderBytes: policy.maxHeaderBytes, secure: "encrypted" in socket }, Result.succeed)
    /** The bytes of the request so far. The parser limits their size. */
    const requestBytes: Array<Buffer> = []
    let isConnected = false

    const read = (bytes: Buffer): void => {
      const result = parser.receive(bytes)
      if (Result.isFailure(result) || result.success === undefined) {
        requestBytes.push(bytes)
        if (Result.isFailure(result)) pending.refuse(Refusal.invalid(result.failure))
        else if (acceptor.isDraining) pending.refuse(Refusal.draining())
        return
      }
      socket.off("data", read).off("end", pending.destroy)
      const end = bytes.length - result.success.rest.length
      requestBytes.push(bytes.subarray(0, end))
      pending.buffer(bytes.subarray(end))
      transport.admit(pending, readRequest(policy, result.success.value, socket))
    }

    /** Leaves the socket paused, with everything that was read from it ready to be read again. */
    const giveBack = (): void => {
      // A refusal gets here before it sets `isRejected`. If that is set, the socket is closed or was given back already.
      if (pending.isRejected || isConnected) return
      socket.off("data", read)
      const bytes = Buffer.concat([...requestBytes, pending.release()])
      socket.pause().unshift(bytes)
      pending.abandon()
    }

    pending.observer = {
      connected: (connection) => {
        isConnected = true
        resume(Effect.succeed(connection))
      },
      refused: (refusal) => {
        giveBack()
        resume(Effect.fail(Refusal.toError(refusal)))
      },
      destroyed: () => {
        const detail = "the socket closed before the handshake was over"
        resume(Effect.fail(new HandshakeFailed({ reason: "malformed", detail })))
      }
    }
    if (!socket.readable) return pending.destroy()
    socket.on("data", read).on("end", pending.destroy).resume()
    read(Buffer.from(head ?? []))
    // This runs on interruption.
    return Effect.sync(giveBack)
  })
