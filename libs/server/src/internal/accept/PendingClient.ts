// A client between its arrival and the end of its handshake, on any transport.
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import { type RateLimitedLog, Timer } from "#runtime"
import * as Refusal from "./Refusal.ts"

/** What the pending clients of one server share. */
export interface PendingRegistry {
  readonly pending: Set<PendingClient>
  /**
   * The clients that may be closed early to free a file descriptor, oldest first: those that have been refused, and
   * those that have not sent a request yet.
   */
  readonly closable: Set<PendingClient>
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  readonly policy: { readonly handshakeMillis: number }
}

/** Enforces the handshake's deadline and logs refusals. Each transport extends it with how to answer and how to close. */
export abstract class PendingClient {
  /** Whether the client can no longer be accepted, because it was refused or has left. */
  isRejected = false
  /** Interrupts the route's hooks. The acceptor sets it if they do not finish at once. */
  interruptHooks: (() => void) | undefined = undefined
  /** The services for this client's hooks and handler, if they are not the server's. */
  context: Context.Context<never> | undefined = undefined
  /** Fires at the handshake's deadline. If a transport sets it again after a refusal, it destroys the client. */
  protected readonly timer: Timer
  private readonly registry: PendingRegistry

  constructor(registry: PendingRegistry) {
    const { handshakeMillis } = registry.policy
    this.registry = registry
    this.timer = new Timer(registry.clock, () => {
      if (this.isRejected) this.destroy()
      else this.refuse((this.awaitsClient ? Refusal.slowClient : Refusal.slowHook)(handshakeMillis))
    })
    this.timer.setIn(handshakeMillis)
    registry.pending.add(this)
  }

  /** Whether the server is waiting for the client, and not for its own hooks. */
  protected get awaitsClient(): boolean {
    return this.interruptHooks === undefined
  }

  /** Calls `abandon`, and closes the client's socket at once. */
  abstract readonly destroy: () => void

  /** Tells the client that it is refused, and starts to close. Throws if the refusal cannot be sent as it is. */
  protected abstract sendRefusal(refusal: Refusal.Refusal): void

  /** Returns the log line for a refusal. */
  protected abstract describe(refusal: Refusal.Refusal): string

  /** Refuses the client and logs why. Only the first refusal counts. */
  refuse(refusal: Refusal.Refusal): void {
    if (this.isRejected) return
    this.timer.clear()
    this.registry.closable.add(this)
    this.sendRefusal(refusal)
    this.isRejected = true
    this.interruptHooks?.()
    this.registry.log.write(`refusals (${refusal.kind})`, refusal.level, this.describe(refusal), {}, refusal.cause)
  }

  /** Ends the handshake without accepting the client. */
  abandon(): void {
    this.isRejected = true
    this.unregister()
    this.interruptHooks?.()
  }

  /** Stops the deadline, and makes the server forget this object. */
  unregister(): void {
    this.timer.clear()
    this.registry.pending.delete(this)
    this.registry.closable.delete(this)
  }
}
