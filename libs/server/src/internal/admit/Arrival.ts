import type { Duplex } from "node:stream"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import type { Connection } from "weft/socket"
import { Timer } from "#runtime"
import type { Child } from "../supervise/Child.ts"
import type { Refusal } from "./Refusal.ts"

/** Reading pauses when a client has sent this much ahead of our answer. */
const EARLY_BYTES = 64 * 1024
/** Destroying a socket with unread input resets it, which can wipe out the refusal before the client reads it. */
const LINGER_MILLIS = 1000

/** Who an arrival reports to. */
export interface Door {
  readonly arrivals: Map<Duplex, Arrival>
  /** The arrivals that may be closed early to free a descriptor: refused, or still without a request. Oldest first. */
  readonly closable: Set<Arrival>
  readonly clock: Clock.Clock
  timedOut(arrival: Arrival): void
}

/** A socket that is not a WebSocket yet. It ends by being released, or when the socket is gone. */
export class Arrival {
  socket: Duplex
  /** While TLS is being set up, no answer can be sent. */
  mute = false
  refused = false
  /** Stops the work that is deciding on this client. */
  abandon: (() => void) | undefined = undefined
  /** The services of this client's hooks and handler, in place of the server's. */
  context: Context.Context<never> | undefined = undefined
  private early: Array<Buffer> = []
  private earlyBytes = 0
  private readonly door: Door
  private readonly timer: Timer

  constructor(door: Door, socket: Duplex, timeoutMillis: number) {
    this.door = door
    this.socket = socket
    this.timer = new Timer(door.clock, () => (this.refused ? this.destroy() : door.timedOut(this)))
    this.timer.setIn(timeoutMillis)
    this.watch()
  }

  /** Goes on with the TLS socket that now wraps this one, under the same deadline. */
  secure(socket: Duplex): void {
    this.unwatch()
    this.socket = socket
    this.mute = false
    this.watch()
  }

  /** Reads on while the decision is made: a socket that nobody reads never shows that its client has left. */
  hold(): void {
    this.socket.on("data", this.keep).on("end", this.destroy)
    if (this.earlyBytes < EARLY_BYTES) this.socket.resume()
  }

  readonly keep = (bytes: Buffer): void => {
    if (bytes.length === 0) return
    this.early.push(bytes)
    this.earlyBytes += bytes.length
    if (this.earlyBytes >= EARLY_BYTES) this.socket.pause()
  }

  /** Lets go of the socket, and gives the bytes that were read from it. */
  release(): Buffer {
    this.timer.clear()
    this.door.closable.delete(this)
    this.unwatch()
    this.stopKeeping()
    if (this.earlyBytes >= EARLY_BYTES) this.socket.resume()
    return Buffer.concat(this.early)
  }

  /** Answers and hangs up. Only the first refusal counts. */
  refuse(response: Uint8Array, _refusal: Refusal): void {
    if (this.refused) return
    if (this.mute) return this.destroy()
    this.refused = true
    this.stopKeeping()
    this.early = []
    this.door.closable.add(this)
    this.timer.setIn(LINGER_MILLIS)
    this.socket.end(response)
    this.socket.resume()
    this.abandon?.()
  }

  // The error listener stays, because a destroyed socket can still report one.
  readonly destroy = (): void => {
    this.refused = true
    this.timer.clear()
    this.door.arrivals.delete(this.socket)
    this.door.closable.delete(this)
    this.socket.destroy()
    this.abandon?.()
    this.gone()
  }

  /** These are for a subclass that reports the outcome. */
  started(_child: Child): void {}
  connected(_connection: Connection): void {}
  protected gone(): void {}

  private stopKeeping(): void {
    this.socket.off("data", this.keep).off("end", this.destroy)
  }

  private watch(): void {
    this.door.arrivals.set(this.socket, this)
    this.socket.on("error", this.destroy).on("close", this.destroy)
  }

  private unwatch(): void {
    this.door.arrivals.delete(this.socket)
    this.socket.off("error", this.destroy).off("close", this.destroy)
  }
}
