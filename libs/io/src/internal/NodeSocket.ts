// Implements `ByteSocket` on a Node stream.
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import type { ByteSocket, RangeListener, SocketListener, WriteListener } from "./ByteSocket.ts"
import { arena } from "./write/arena.ts"

/** Receives the events of a `NodeSocket` that is read on demand. */
export interface OnDemandListener extends Omit<SocketListener, "onSocketData" | "onSocketLentData"> {
  /** `read` may have bytes to return. */
  onSocketReadable(): void
}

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

  get destroyed(): boolean {
    return this.stream.destroyed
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
    this.attach(listener).on("data", onData).resume()
  }

  /** An alternative to `listen`, for a user that decides when to take bytes and how many. It takes them with `read`. */
  listenOnDemand(listener: OnDemandListener): void {
    this.attach(listener).on("readable", onReadable)
  }

  /**
   * Stops the readable, end and close events, so that something else can take the stream, such as a TLS handshake. Errors
   * are still reported, because Node ends the process on an error that has no listener.
   */
  stopListening(): void {
    this.stream.off("readable", onReadable).off("end", onEnd).off("close", onClose)
  }

  /** Returns up to `maxBytes` of what has arrived, or undefined if there is nothing. It works even after a failure. */
  read(maxBytes: number): Uint8Array | undefined {
    const { stream } = this
    // Reading 0 bytes from an empty stream makes it fetch more, which it may do at once, or report its end.
    const chunk: unknown = stream.read(Math.min(maxBytes, stream.readableLength))
    if (chunk === null) return stream.readableLength > 0 && !stream.destroyed ? this.read(maxBytes) : undefined
    if (chunk instanceof Uint8Array) return chunk
    throw new TypeError("The stream must give bytes. Do not set its encoding.")
  }

  pause(): void {
    this.stream.pause()
  }

  resume(): void {
    this.stream.resume()
  }

  write(bytes: Uint8Array, listener: WriteListener): boolean {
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

  writeRange(start: number, end: number, listener: RangeListener): void {
    listener.onRangeStarted(this.write(arena.view(start, end), listener))
  }

  end(): void {
    this.stream.end()
  }

  destroy(error?: Error): void {
    this.stream.destroy(error)
  }

  clearIdleTimeout(): void {
    if (this.stream instanceof Socket) this.stream.setTimeout(0)
  }

  setNoDelay(noDelay: boolean): void {
    if (this.stream instanceof Socket) this.stream.setNoDelay(noDelay)
  }

  toStream(): Duplex {
    return this.stream
  }

  private attach(listener: SocketListener | OnDemandListener): Duplex {
    const { stream } = this
    ;(stream as ListenedStream<unknown>)[ListenerKey] = listener
    // A peer that has stopped sending may still be waiting for our replies.
    stream.allowHalfOpen = true
    return stream.on("end", onEnd).on("error", onError).on("close", onClose)
  }

  // A separate method, so that `write` allocates no closure context when it finishes at once.
  private writeWithCallback(bytes: Uint8Array, listener: WriteListener): void {
    this.stream.write(bytes, (error) => {
      if (!error && !this.stream.destroyed) listener.onWritten()
    })
  }
}

// All streams share the event handlers below, which find the listener in a property of the stream. Closures
// for each connection would add noticeably to the memory of an idle one.
const ListenerKey = Symbol("weft/SocketListener")
type ListenedStream<Listener = SocketListener> = Duplex & { [ListenerKey]: Listener }

function onData(this: ListenedStream, chunk: Buffer | string): void {
  // A stream on which `setEncoding` was called delivers strings.
  this[ListenerKey].onSocketData(typeof chunk === "string" ? Buffer.from(chunk) : chunk)
}
function onReadable(this: ListenedStream<OnDemandListener>): void {
  this[ListenerKey].onSocketReadable()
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
