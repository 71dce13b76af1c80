// Implements `ByteSocket` on a Node stream.
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import type { ByteSocket, SocketListener, WriteListener } from "./ByteSocket.ts"

const NO_BYTES = Buffer.alloc(0)

/** A `ByteSocket` on any Node duplex stream: a TCP or TLS socket, a pair of pipes, or a stream written in JavaScript. */
export class NodeSocket implements ByteSocket {
  readonly stream: Duplex
  readonly writesDirectly: boolean

  constructor(stream: Duplex) {
    this.stream = stream
    this.writesDirectly = stream instanceof Socket && !this.encrypted
  }

  get releasesBuffers(): boolean {
    return this.stream instanceof Socket
  }

  get inputEnded(): boolean {
    return this.stream.readableEnded
  }

  get closed(): boolean {
    return this.stream.closed
  }

  // A stream that wraps a socket may pass these two properties on, so they are read from any stream.
  get remoteAddress(): string | undefined {
    return (this.stream as Socket).remoteAddress
  }

  get remotePort(): number | undefined {
    return (this.stream as Socket).remotePort
  }

  get encrypted(): boolean {
    return "encrypted" in this.stream
  }

  listen(listener: SocketListener): void {
    const stream = this.stream as ListenedStream
    stream[ListenerKey] = listener
    // A peer that has stopped sending may still be waiting for our replies.
    stream.allowHalfOpen = true
    if (stream instanceof Socket) stream.setTimeout(0)
    stream.on("data", onData).on("end", onEnd).on("error", onError).on("close", onClose).resume()
  }

  pause(): void {
    this.stream.pause()
  }

  resume(): void {
    this.stream.resume()
  }

  write(bytes: Buffer, listener: WriteListener): boolean {
    const { stream } = this
    if (this.writesDirectly) {
      // A write callback costs a tick, and the kernel nearly always takes everything, so this write has none.
      stream.write(bytes)
      // A socket that has failed also holds no bytes, which is why `writable` is checked.
      if (stream.writableLength === 0 && stream.writable) return true
    }
    // After a direct write, an empty one carries the callback.
    this.writeWithCallback(this.writesDirectly ? NO_BYTES : bytes, listener)
    return false
  }

  end(): void {
    this.stream.end()
  }

  destroy(): void {
    this.stream.destroy()
  }

  setNoDelay(noDelay: boolean): void {
    if (this.stream instanceof Socket) this.stream.setNoDelay(noDelay)
  }

  private writeWithCallback(bytes: Buffer, listener: WriteListener): void {
    this.stream.write(bytes, (error) => {
      if (!error && !this.stream.destroyed) listener.onWritten()
    })
  }
}

// All streams share the four event handlers below, which find the listener in a property of the stream. Four closures
// for each connection would add noticeably to the memory of an idle one.
const ListenerKey = Symbol("weft/SocketListener")
type ListenedStream = Duplex & { [ListenerKey]: SocketListener }

function onData(this: ListenedStream, bytes: Buffer): void {
  this[ListenerKey].onSocketData(bytes)
}
function onEnd(this: ListenedStream): void {
  this[ListenerKey].onSocketEnd()
}
function onError(this: ListenedStream, error: Error): void {
  this[ListenerKey].onSocketError(error)
}
function onClose(this: ListenedStream): void {
  this[ListenerKey].onSocketClose()
}
