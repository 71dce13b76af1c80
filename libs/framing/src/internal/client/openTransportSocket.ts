// The client's side of one framed connection: it adapts a byte stream to the `Transport.Socket` that a client uses.
import type * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { Transport } from "weft/client"
import { NodeSocket, WriteQueue } from "#io"
import { readCloseNotice } from "#rpc"
import * as Framing from "../../Framing.ts"

/** How long the server has to close its side after the client has closed. */
const CLOSE_MILLIS = 5000

/** Carries one text message in each frame of `stream`, which may still be connecting. */
export const openTransportSocket = (
  stream: Duplex,
  framing: Framing.Framing<string>,
  listener: Transport.Listener
): Transport.Socket => {
  const socket = new NodeSocket(stream)
  const queue = new WriteQueue(socket, {})
  const decoder = Framing.decoder(framing)
  let opened = false
  /** Why the connection is closing. The first reason is the one that is reported. */
  let closed: Transport.Closed | undefined
  let closeTimer: NodeJS.Timeout | undefined

  // The framing may be the user's own code, and an exception in a socket's event handler would end the process.
  const nextMessage = (): string | undefined => {
    try {
      const next = decoder.next()
      if (next?._tag !== "Failure") return next?.success
      socket.destroy(next.failure)
    } catch (cause) {
      socket.destroy(cause instanceof Error ? cause : new Error("The framing threw while reading.", { cause }))
    }
    return undefined
  }

  const onSocketClose = (): void => {
    clearTimeout(closeTimer)
    queue.discard()
    listener.close(closed ?? { code: 1006, reason: "The stream ended.", clean: false })
  }

  socket.listen({
    onSocketData: (bytes) => {
      decoder.push(bytes)
      for (let message; !socket.destroyed && (message = nextMessage()) !== undefined;) {
        const notice = readCloseNotice(message)
        if (notice === undefined) listener.message(message)
        else closed ??= { ...notice, clean: true }
      }
    },
    onSocketEnd: () => socket.destroy(),
    onSocketError: (cause) => {
      closed ??= { code: 1006, reason: cause.message, clean: false }
      listener.error(cause)
    },
    onSocketClose
  })
  // A stream that has already closed is reported here, and only here.
  if (socket.closed) {
    socket.stopListening()
    queueMicrotask(onSocketClose)
  }

  // No message may be delivered before `listener.open`.
  socket.pause()
  const onOpen = (): void => {
    if (socket.destroyed) return
    opened = true
    listener.open({ protocol: "", extensions: "" })
    socket.resume()
  }
  if ((stream as Net.Socket).connecting) stream.once(socket.encrypted ? "secureConnect" : "connect", onOpen)
  else queueMicrotask(onOpen)

  return {
    send: (data) => {
      if (typeof data !== "string") throw new TypeError("A framed transport carries text. Send a string.")
      const frame = Framing.encode(framing, data)
      if (frame._tag === "Failure") socket.destroy(frame.failure)
      else if (closeTimer === undefined && stream.writable) queue.add(frame.success)
    },
    close: (code = 1000, reason = "") => {
      closed ??= { code, reason, clean: opened }
      if (!opened) return socket.destroy()
      queue.endSocket()
      closeTimer ??= setTimeout(() => socket.destroy(), CLOSE_MILLIS).unref()
    },
    drop: () => socket.destroy(),
    get queuedBytes() {
      return queue.bytes
    },
    native: stream
  }
}
