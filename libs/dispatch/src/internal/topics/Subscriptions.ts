// The topic subscriptions of one connection.
import type { Subscription } from "#hub"
import type { KeyParams } from "#rpc"
import { memory } from "#runtime"
import type { FamilyState } from "../Connection.ts"

/** What one subscription counts for in its connection's share of the memory budget, besides its key's members. */
const SHARE_BYTES = 2 * 1024

export class Subscriptions implements FamilyState {
  private readonly active = new Map<string, Subscription>()
  /** The subscription whose request is running. There is at most one, because subscribes run one at a time. */
  private opening: { readonly name: string; readonly subscription: Subscription } | undefined

  get size(): number {
    return this.active.size
  }

  /** Whether a subscription to this key stays within `limit`. One that replaces another always does. */
  hasRoom(at: KeyParams, limit: number): boolean {
    return this.active.size < limit || this.active.has(nameOf(at))
  }

  /** Whether the memory budget allows the connection its subscriptions, and this many more. */
  hasMemoryFor(more: number): boolean {
    if (!memory.isTight) return true
    let bytes = more * SHARE_BYTES
    for (const { remotePresenceBytes } of this.active.values()) bytes += SHARE_BYTES + remotePresenceBytes
    return memory.allows(bytes)
  }

  find(at: KeyParams): Subscription | undefined {
    return this.active.get(nameOf(at))
  }

  /** Holds a new subscription until its request has been answered, so that no event comes before the reply. */
  beginOpening(at: KeyParams, subscription: Subscription): void {
    this.opening = { name: nameOf(at), subscription }
  }

  /** Starts the held subscription, in place of any earlier one to its key. If its request failed, drops it instead. */
  endOpening(succeeded: boolean): void {
    if (this.opening === undefined) return
    const { name, subscription } = this.opening
    this.opening = undefined
    if (!succeeded) return subscription.detach()
    this.active.get(name)?.detach()
    this.active.set(name, subscription)
    subscription.start()
  }

  remove(at: KeyParams): void {
    this.find(at)?.detach()
    this.active.delete(nameOf(at))
  }

  close(): void {
    for (const subscription of this.active.values()) subscription.detach()
    this.active.clear()
  }
}

// A topic's name cannot contain a dot, so this is unambiguous.
const nameOf = ({ topic, key }: KeyParams): string => `${topic}.${key}`
