// Implements `ByteSocket` on the native loop.
import { Socket } from "node:net"
import { constants } from "node:os"
import { type Duplex, getDefaultHighWaterMark } from "node:stream"
import type { ByteSocket, RangeListener, SocketListener, WriteListener } from "../ByteSocket.ts"
import { NodeSocket } from "../NodeSocket.ts"
import { arena } from "../write/arena.ts"
import { FAILED, type Peer, READABLE, systemError, WRITABLE } from "./binding.ts"
import type { LoopSocket, NativeLoop } from "./NativeLoop.ts"

const { EAGAIN, EPIPE } = constants.errno

/** Node has no public way to get a socket's descriptor, or to tell whether it has looked up the peer. */
type Internals = { _handle?: { fd?: number } | null; _peername?: Partial<Peer> }

/**
 * A TCP or Unix socket that was taken over from Node. It behaves as a `NodeSocket` does. Once `toStream` has given the
 * socket back to Node, this object only passes every call on to a `NodeSocket`.
 */
export class NativeSocket implements ByteSocket, LoopSocket {
  /**
   * Moves a socket to the loop, and destroys Node's object for it, so nobody else may hold that. Returns undefined and
   * changes nothing if Node still has bytes to deliver or to write, or if no descriptor is free for the move.
   */
  static takeOver(loop: NativeLoop, stream: Duplex): NativeSocket | undefined {
    if (!(stream instanceof Socket) || "encrypted" in stream || !stream.readable || !stream.writable) return undefined
    if (stream.readableLength > 0 || stream.writableLength > 0) return undefined
    const fd = loop.binding.adopt((stream as Internals)._handle?.fd ?? -1)
    if (fd < 0) return undefined
    const socket = new NativeSocket(loop, fd, stream.setNoDelay(true))
    stream.destroy()
    return socket
  }

  closed = false
  private readonly loop: NativeLoop
  /** -1 once the socket is destroyed or given back, because the number may then be another socket's. */
  private fd: number
  /** Set once the socket has been given back to Node. */
  private node: NodeSocket | undefined = undefined
  private listener: SocketListener | undefined = undefined
  private isPaused = false
  private hasReadEnd = false
  /** Set by `end`. The sending direction closes as soon as nothing is `unsent`. */
  private isEnding = false
  private noDelay = true
  /** What the kernel has not yet taken of the write in progress. */
  private unsent: Uint8Array | undefined = undefined
  private writeListener: WriteListener | undefined = undefined
  private knownPeer: Partial<Peer> | undefined
  private bytesRead: number
  private bytesWritten: number

  private constructor(loop: NativeLoop, fd: number, stream: Socket) {
    this.loop = loop
    this.fd = fd
    this.knownPeer = (stream as Internals)._peername
    this.bytesRead = stream.bytesRead
    this.bytesWritten = stream.bytesWritten
    loop.sockets[fd] = this
  }

  get writesDirectly(): boolean {
    return true
  }

  get releasesBuffers(): boolean {
    return true
  }

  get encrypted(): boolean {
    return false
  }

  get inputEnded(): boolean {
    return this.hasReadEnd || this.node?.inputEnded === true
  }

  get destroyed(): boolean {
    return this.node?.destroyed ?? this.fd < 0
  }

  get remoteAddress(): string | undefined {
    return this.peer?.address ?? this.node?.remoteAddress
  }

  get remotePort(): number | undefined {
    return this.peer?.port ?? this.node?.remotePort
  }

  listen(listener: SocketListener): void {
    this.listener = listener
    this.watch()
  }

  pause(): void {
    if (this.node !== undefined) return this.node.pause()
    if (this.isPaused) return
    this.isPaused = true
    this.watch()
  }

  resume(): void {
    if (this.node !== undefined) return this.node.resume()
    if (!this.isPaused) return
    this.isPaused = false
    this.watch()
  }

  write(bytes: Uint8Array, listener: WriteListener): boolean {
    if (this.node !== undefined) return this.node.write(bytes, listener)
    if (this.fd < 0) return false
    const result = this.loop.binding.write(this.fd, bytes)
    if (result === bytes.length) {
      this.bytesWritten += result
      return true
    }
    this.writeListener = listener
    this.continueLater(bytes, result)
    return false
  }

  writeRange(start: number, end: number, listener: RangeListener): void {
    // A socket that is destroyed or given back cannot join the loop's batch.
    if (this.fd < 0) return listener.onRangeStarted(this.write(arena.view(start, end), listener))
    this.writeListener = listener
    this.loop.addWrite(this.fd, start, end)
  }

  end(): void {
    if (this.node !== undefined) return this.node.end()
    if (this.isEnding) return
    this.isEnding = true
    if (this.unsent === undefined) this.shutDown()
  }

  destroy(error?: Error): void {
    if (this.node !== undefined) return this.node.destroy(error)
    if (this.fd < 0) return
    this.loop.binding.close(this.fd)
    this.leaveLoop()
    if (error !== undefined) process.nextTick(() => this.listener?.onSocketError(error))
    setImmediate(() => {
      this.closed = true
      this.listener?.onSocketClose()
    })
  }

  clearIdleTimeout(): void {
    this.node?.clearIdleTimeout()
  }

  setNoDelay(noDelay: boolean): void {
    if (this.node !== undefined) return this.node.setNoDelay(noDelay)
    if (noDelay !== this.noDelay) this.loop.binding.setNoDelay(this.fd, noDelay ? 1 : 0)
    this.noDelay = noDelay
  }

  /** Gives the socket back to Node for good, in the state that it has reached. Call it only after `listen`. */
  toStream(): Duplex {
    if (this.node !== undefined) return this.node.stream
    const { fd, unsent, writeListener } = this
    if (fd < 0) return (this.node = new NodeSocket(this.withHistory(new Socket().destroy()))).stream
    this.loop.binding.release(fd)
    this.leaveLoop()
    const stream = this.withHistory(new Socket({ fd, allowHalfOpen: true }))
    const node = (this.node = new NodeSocket(stream))
    stream.once("close", () => (this.closed = true))
    node.setNoDelay(this.noDelay)
    // If the input has ended, Node finds that too, and the listener hears of it a second time.
    node.listen(this.listener!)
    if (this.isPaused) node.pause()
    if (unsent !== undefined && node.write(unsent, writeListener!)) process.nextTick(() => writeListener!.onWritten())
    if (this.isEnding) node.end()
    return stream
  }

  // The next two methods are called by the loop.

  onReady(ready: number): void {
    const hasFailed = (ready & FAILED) !== 0
    // A write to a failed socket would destroy it, so its input is read first. The last read reports the failure.
    if (hasFailed && this.isReading) return this.read(this.listener!)
    if ((ready & WRITABLE) !== 0 && this.unsent !== undefined) this.writeUnsent(this.unsent)
    if (this.fd < 0) return
    if (hasFailed && !this.isReading) this.checkForReset()
    else if ((ready & READABLE) !== 0 && this.isReading) this.read(this.listener!)
  }

  onBatchWritten(start: number, end: number, result: number): void {
    const listener = this.writeListener as RangeListener
    const isFinished = result === end - start
    if (isFinished) this.bytesWritten += result
    else this.continueLater(arena.view(start, end), result)
    listener.onRangeStarted(isFinished)
  }

  /** As on Node's sockets, an address that was asked for once is still known after the socket has closed. */
  private get peer(): Partial<Peer> | undefined {
    return (this.knownPeer ??= this.loop.binding.peer(this.fd))
  }

  private get isReading(): boolean {
    return this.listener !== undefined && !this.isPaused && !this.hasReadEnd
  }

  /** Destroys a socket that is not being read, if it has failed before the end of its input arrived. */
  private checkForReset(): void {
    const { binding } = this.loop
    // Node reads only this far ahead while paused. It finds a reset behind more input later, having delivered that.
    if (binding.unreadBytes(this.fd) >= getDefaultHighWaterMark(false)) return
    const error = binding.takeError(this.fd)
    // EPIPE means that the peer closed properly, and then refused a write of ours. All of its input can still be read.
    if (error !== -EPIPE) this.check("read", error)
  }

  private read(listener: SocketListener): void {
    const { binding, input } = this.loop
    const result = binding.read(this.fd)
    if (result > 0) {
      this.bytesRead += result
      if (listener.onSocketLentData !== undefined) listener.onSocketLentData(input, result)
      else listener.onSocketData(Buffer.from(input.subarray(0, result)))
    } else if (result === 0) {
      this.hasReadEnd = true
      this.watch()
      listener.onSocketEnd()
      if (this.fd >= 0 && this.isEnding && this.unsent === undefined) this.destroy()
    } else if (result !== -EAGAIN) {
      this.check("read", result)
    }
  }

  /** Keeps what the kernel did not take of `bytes` until it has room, or fails if `result` is an error. */
  private continueLater(bytes: Uint8Array, result: number): void {
    if (result < 0) return this.check("write", result)
    const wasBlocked = this.unsent !== undefined
    this.bytesWritten += result
    this.unsent = bytes.subarray(result)
    if (!wasBlocked) this.watch()
  }

  private writeUnsent(bytes: Uint8Array): void {
    const result = this.loop.binding.write(this.fd, bytes)
    if (result !== bytes.length) return this.continueLater(bytes, result)
    this.bytesWritten += result
    this.unsent = undefined
    if (this.isEnding) this.shutDown()
    this.writeListener?.onWritten()
    // This comes last, since the listener often starts another write that has to wait too.
    this.watch()
  }

  private shutDown(): void {
    // This fails only if the socket was reset, which reading reports.
    this.loop.binding.shutdown(this.fd)
    if (this.hasReadEnd) this.destroy()
  }

  /** A paused socket is still watched for a reset. One that has read the end and has nothing to write is not watched. */
  private watch(): void {
    if (this.fd < 0) return
    const input = this.hasReadEnd || this.listener === undefined ? 0 : this.isPaused ? FAILED : READABLE
    this.check("epoll_ctl", this.loop.binding.watch(this.fd, this.unsent === undefined ? input : input | WRITABLE))
  }

  /** Destroys the socket if `result` is an error's number. */
  private check(syscall: string, result: number): void {
    if (result < 0) this.destroy(systemError(syscall, result))
  }

  private leaveLoop(): void {
    this.loop.sockets[this.fd] = undefined
    this.fd = -1
    this.unsent = undefined
  }

  /** Makes a new Node socket count the bytes that came before it. */
  private withHistory(stream: Socket): Socket {
    for (const [name, earlier] of Object.entries({ bytesRead: this.bytesRead, bytesWritten: this.bytesWritten })) {
      Object.defineProperty(stream, name, { get: () => earlier + Reflect.get(Socket.prototype, name, stream) })
    }
    return stream
  }
}
