// The interface through which every transport reads and writes bytes. `NodeSocket` implements it on Node's streams, and
// `NativeSocket` on the native loop.
import type { Duplex } from "node:stream"

/** Receives the events of a `ByteSocket`. */
export interface SocketListener {
  /** Bytes have arrived. */
  onSocketData(bytes: Buffer): void
  /**
   * If this exists, a socket may call it in place of `onSocketData`, to save a copy. The first `length` bytes of `buffer`
   * have arrived. They may be changed, and are valid only during this call.
   */
  onSocketLentData?(buffer: Buffer, length: number): void
  /** The peer has finished sending. Writing still works. */
  onSocketEnd(): void
  /** Reading or writing has failed. The listener should destroy the socket. */
  onSocketError(error: Error): void
  /** The socket has closed in both directions. */
  onSocketClose(): void
}

/** Is told when a write that could not finish at once has finished. */
export interface WriteListener {
  onWritten(): void
}

/** Is told how a write of a range of the arena went. */
export interface RangeListener extends WriteListener {
  /** `isFinished` is what `write` would have returned. It must run no handler. */
  onRangeStarted(isFinished: boolean): void
}

/** A two-way stream of bytes with backpressure, such as a TCP connection, a TLS connection or a pair of pipes. */
export interface ByteSocket {
  /**
   * Whether `write` goes straight to the kernel, as it does on TCP without TLS. Such a write runs no other JavaScript,
   * and usually finishes at once.
   */
  readonly writesDirectly: boolean
  /**
   * Whether the socket keeps no reference to a buffer that it has delivered or finished writing, so that the caller may
   * free it. A stream written in JavaScript might still be using it.
   */
  readonly releasesBuffers: boolean
  /** Whether the peer has finished sending and all of its bytes have been delivered. */
  readonly inputEnded: boolean
  /** Whether the socket has been destroyed. It becomes `closed` shortly afterwards. */
  readonly destroyed: boolean
  /** Whether the socket has closed. If it closed before `listen`, the listener may never get `onSocketClose`. */
  readonly closed: boolean
  /** The peer's IP address, if it has one and the socket is open. */
  readonly remoteAddress: string | undefined
  readonly remotePort: number | undefined
  /** Whether the connection uses TLS. */
  readonly encrypted: boolean

  /** Starts reading, and sends every event to `listener`. Call it once. */
  listen(listener: SocketListener): void
  /** Stops `onSocketData` events. The kernel's buffer then fills, which slows the peer down. */
  pause(): void
  resume(): void
  /**
   * Writes bytes, and returns true if the write finished at once. Otherwise it returns false and calls `listener` later,
   * or never if the socket fails. Until then the caller must not change the bytes or write again. Write through a
   * `WriteQueue`, which keeps these rules.
   */
  write(bytes: Uint8Array, listener: WriteListener): boolean
  /**
   * Like `write`, for a range of the arena while that is being reset. The socket may put the write off until the end of
   * the reset, to do it together with those of other sockets.
   */
  writeRange(start: number, end: number, listener: RangeListener): void
  /** Closes the sending direction after the write in progress. Reading continues. */
  end(): void
  /**
   * Closes both directions at once, and discards unsent bytes. `onSocketClose` follows, never during this call. If an
   * error is given, `onSocketError` reports it first.
   */
  destroy(error?: Error): void
  /** Cancels any idle timeout that the socket's previous owner set, such as an HTTP server. */
  clearIdleTimeout(): void
  /** Sets TCP_NODELAY. Does nothing if the socket is not TCP. */
  setNoDelay(noDelay: boolean): void
  /** Returns the socket as a Node stream, for users' code. A native socket loses its speed by this. */
  toStream(): Duplex
}
