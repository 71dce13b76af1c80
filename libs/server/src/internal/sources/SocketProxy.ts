// The stream that Effect's HTTP server gets in place of a client's socket.
import { Duplex } from "node:stream"

type Done = (error?: Error | null) => void

/**
 * Effect's HTTP server closes every upgraded socket as soon as it shuts down, so it must not hold a real one, or
 * clients would not be drained. Until `handOver`, the proxy forwards everything, such as a middleware's refusal.
 */
export class SocketProxy extends Duplex {
  readonly head: Buffer
  private socket: Duplex | undefined
  private onEnd: (() => void) | undefined = undefined
  private isForwarding = false

  constructor(socket: Duplex, head: Buffer) {
    super()
    this.socket = socket.on("error", this.lost).on("close", this.lost)
    this.head = head
  }

  /**
   * Returns the real socket and stops forwarding, unless the proxy is ending. From then on, `end` calls `onEnd` and
   * leaves the socket open.
   */
  handOver(onEnd: () => void): Duplex | undefined {
    if (!this.writable) return undefined
    const { socket } = this
    this.socket = undefined
    this.onEnd = onEnd
    return socket?.off("error", this.lost).off("close", this.lost)
  }

  /** Ends and destroys the proxy. That makes the HTTP server skip its response without interrupting the request. */
  dismiss(): void {
    this.onEnd = undefined
    this.end().destroy()
  }

  // This overrides `end` because `_final` runs a tick later, when the request may have been interrupted already.
  override end(...args: Array<unknown>): this {
    this.onEnd?.()
    return super.end(...(args as []))
  }

  override _read(): void {
    if (!this.isForwarding) {
      this.isForwarding = true
      this.socket?.on("data", (bytes) => this.push(bytes) || this.socket?.pause()).on("end", () => this.push(null))
    }
    this.socket?.resume()
  }

  override _write(bytes: Buffer, _: BufferEncoding, done: Done): void {
    if (this.socket === undefined) done()
    else this.socket.write(bytes, done)
  }

  override _final(done: Done): void {
    if (this.socket === undefined) done()
    else this.socket.end(done)
  }

  override _destroy(error: Error | null, done: Done): void {
    this.socket?.destroy()
    done(error)
  }

  private readonly lost = (): void => void this.destroy()
}
