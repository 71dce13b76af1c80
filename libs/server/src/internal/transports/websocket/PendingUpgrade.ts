// A socket that has not become a WebSocket yet.
import type { Duplex } from "node:stream"
import { Handshake } from "weft/protocol"
import type { Connection } from "weft/socket"
import type { NativeLoop } from "#io"
import { PendingClient, type PendingRegistry } from "../../accept/PendingClient.ts"
import type { Refusal } from "../../accept/Refusal.ts"

/** Reading pauses when a client has sent this many bytes before it has been answered. */
const MAX_EARLY_BYTES = 64 * 1024
/**
 * How long a socket stays open after its refusal. Destroying a socket with unread input resets it, which can discard
 * the refusal before the client reads it.
 */
const LINGER_MILLIS = 1000

/** For a source of sockets that needs to know how a handshake ends. */
export interface UpgradeObserver {
  connected(connection: Connection): void
  /** Called before the refusal is written. If it calls `release` and `abandon`, nothing is written. */
  refused(refusal: Refusal): void
  destroyed?(): void
}

/** Looks after the socket until it is released, to a connection or to an HTTP request, or until it has closed. */
export class PendingUpgrade extends PendingClient {
  socket: Duplex
  /** While TLS is being set up, no answer can be sent. */
  awaitsTls = false
  /** Set if the connection should run on the native loop. No code but ours may have seen such a socket. */
  loop: NativeLoop | undefined = undefined
  observer: UpgradeObserver | undefined = undefined
  /** What the client has sent after its request. */
  private early: Array<Buffer> = []
  private earlyBytes = 0
  private readonly bySocket: WeakMap<Duplex, PendingUpgrade>

  /** The upgrade keeps itself listed in `bySocket` for as long as it has the socket. */
  constructor(registry: PendingRegistry, bySocket: WeakMap<Duplex, PendingUpgrade>, socket: Duplex) {
    super(registry)
    this.bySocket = bySocket
    this.socket = socket
    this.watch()
  }

  /** Continues with the TLS socket that now wraps the original one, under the same deadline. */
  secure(socket: Duplex): void {
    this.unwatch()
    this.socket = socket
    this.awaitsTls = false
    this.watch()
  }

  /** Reads on while the hooks run, because a socket that nobody reads never shows that its client has left. */
  keepReading(): void {
    this.socket.on("data", this.buffer).on("end", this.destroy)
    if (this.earlyBytes < MAX_EARLY_BYTES) this.socket.resume()
  }

  /** Keeps bytes that follow the request, for the connection to read. */
  readonly buffer = (bytes: Buffer): void => {
    if (bytes.length === 0) return
    this.early.push(bytes)
    this.earlyBytes += bytes.length
    if (this.earlyBytes >= MAX_EARLY_BYTES) this.socket.pause()
  }

  /** Lets go of the socket, and returns the buffered bytes. */
  release(): Buffer {
    this.unregister()
    this.unwatch()
    this.stopBuffering()
    if (this.earlyBytes >= MAX_EARLY_BYTES) this.socket.resume()
    return Buffer.concat(this.early)
  }

  // The error listener stays on the socket, because a destroyed socket can still report an error.
  readonly destroy = (): void => {
    this.bySocket.delete(this.socket)
    this.socket.destroy()
    this.abandon()
    this.observer?.destroyed?.()
  }

  protected sendRefusal(refusal: Refusal): void {
    const response = Handshake.renderResponse(refusal.response)
    this.observer?.refused(refusal)
    if (this.isRejected) return
    if (this.awaitsTls) return this.destroy()
    this.stopBuffering()
    this.early = []
    this.timer.setIn(LINGER_MILLIS)
    this.socket.end(response)
    this.socket.resume()
  }

  protected describe({ response, why, httpAdvice = "" }: Refusal): string {
    return `Refused a client with HTTP ${response.status}: ${why}${httpAdvice}`
  }

  private stopBuffering(): void {
    this.socket.off("data", this.buffer).off("end", this.destroy)
  }

  private watch(): void {
    this.bySocket.set(this.socket, this)
    this.socket.on("error", this.destroy).on("close", this.destroy)
  }

  private unwatch(): void {
    this.bySocket.delete(this.socket)
    this.socket.off("error", this.destroy).off("close", this.destroy)
  }
}
