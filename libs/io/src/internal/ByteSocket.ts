// The interface through which every transport reads and writes bytes. It names no type from Node's streams, so that
// something other than a stream can implement it. `NodeSocket` is the implementation on streams.

/** Receives the events of a `ByteSocket`. */
export interface SocketListener {
  /** Bytes have arrived. */
  onSocketData(bytes: Buffer): void
  /** The peer has finished sending. Writing still works. */
  onSocketEnd(): void
  /** Reading or writing has failed. The listener should destroy the socket. */
  onSocketError(error: Error): void
  /** The socket has closed in both directions. */
  onSocketClose(): void
}

/** Receives the events of a `ByteSocket` that is read on demand. */
export interface OnDemandListener extends Omit<SocketListener, "onSocketData"> {
  /** `read` may have bytes to return. */
  onSocketReadable(): void
}

/** Is told when a write that could not finish at once has finished. */
export interface WriteListener {
  onWritten(): void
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
  /** An alternative to `listen`, for a user that decides when to take bytes and how many. It takes them with `read`. */
  listenOnDemand(listener: OnDemandListener): void
  /** Returns up to `maxBytes` of what has arrived, or undefined if there is nothing. It works even after a failure. */
  read(maxBytes: number): Uint8Array | undefined
  /**
   * Writes bytes, and returns true if the write finished at once. Otherwise it returns false and calls `listener` later,
   * or never if the socket fails. Until then the caller must not change the bytes or write again. Write through a
   * `WriteQueue`, which keeps these rules.
   */
  write(bytes: Uint8Array, listener: WriteListener): boolean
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
}
