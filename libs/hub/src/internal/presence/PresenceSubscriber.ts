// The presence side of a subscription: it writes the changes of a key's member list to one sink.
import type { PresenceChange, PresenceState, TopicSink } from "#rpc"
import type { Address } from "../../Broker.ts"
import type { PresenceList, PresenceWatcher } from "./PresenceList.ts"
import type { PresenceEntry, PresenceRegistry } from "./PresenceRegistry.ts"

/** Changes are never queued for a slow sink. One that misses a change gets the whole list once it has room. */
export class PresenceSubscriber implements PresenceWatcher {
  readonly list: PresenceList
  /** The connection's own entry. A Stream in server code has none. */
  readonly entry: PresenceEntry | undefined
  private readonly registry: PresenceRegistry
  private readonly sink: TopicSink
  /** Whether there has been a change since `takeState` that the sink did not get. */
  private missedChange = false
  private live = false

  constructor(registry: PresenceRegistry, sink: TopicSink, address: Address, memberId: string | undefined) {
    this.registry = registry
    this.sink = sink
    this.list = registry.watch(address, this)
    // All entries of a key share the address of its list, to save memory.
    this.entry = memberId === undefined ? undefined : registry.acquire(this.list.address, memberId)
  }

  /** Returns the members that the subscriber starts with, and that later changes build on. */
  takeState(): PresenceState {
    this.missedChange = false
    return this.list.state
  }

  /** Starts or restarts passing on changes, after sending the whole list if the subscriber has missed any. */
  resume(): void {
    if (this.missedChange) {
      if (this.sink.backedUp) return this.waitForRoom()
      this.sink.writePresenceState(this.takeState())
    }
    this.live = true
  }

  onChange(change: PresenceChange): void {
    if (this.live && this.sink.offerPresenceChange(change)) return
    this.missedChange = true
    if (this.live) this.waitForRoom()
  }

  /** Call it only once. */
  detach(): void {
    this.sink.stopWaiting(this)
    this.registry.unwatch(this.list, this)
    if (this.entry !== undefined) this.registry.release(this.entry)
  }

  private waitForRoom(): void {
    this.live = false
    this.sink.waitForRoom(this, () => this.resume())
  }
}
