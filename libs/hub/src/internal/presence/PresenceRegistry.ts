// Presence on this node: the member lists that its subscribers watch, and the entries of its own connections.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Address, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"
import type { FollowerRuntime } from "../LogFollower.ts"
import { PresenceList, type PresenceWatcher } from "./PresenceList.ts"

/** The key already has `maxMembers` members. The dispatcher turns this into a reply. */
export class TooManyMembers extends Data.TaggedError("TooManyMembers")<{ readonly limit: number }> {}

/**
 * One connection's presence on one key. The connection's subscriptions to that key share it, so the connection stays
 * present when one subscription replaces another.
 */
export interface PresenceEntry {
  /** Its key in the registry's map. */
  readonly name: string
  readonly address: Address
  readonly connectionId: string
  /** How many subscriptions share it. */
  references: number
  /** "requested" means that the broker was asked to store it and has not confirmed, so it may or may not be stored. */
  state: "absent" | "requested" | "present"
}

export class PresenceRegistry {
  private readonly lists = new Map<string, PresenceList>()
  private readonly entries = new Map<string, PresenceEntry>()
  private readonly runtime: FollowerRuntime
  private readonly broker: Members
  private readonly maxMembers: number

  constructor(runtime: FollowerRuntime, broker: Members, maxMembers: number) {
    this.runtime = runtime
    this.broker = broker
    this.maxMembers = maxMembers
  }

  /** How many entries of this node's connections the broker has confirmed. */
  get presentCount(): number {
    let count = 0
    for (const { state } of this.entries.values()) if (state === "present") count++
    return count
  }

  /** Adds a watcher to a key's list, which exists for as long as it has any. */
  watch(address: Address, watcher: PresenceWatcher): PresenceList {
    const name = nameOf(address)
    let list = this.lists.get(name)
    if (list === undefined) this.lists.set(name, (list = new PresenceList(this.runtime, this.broker, address)))
    list.watchers.add(watcher)
    return list
  }

  unwatch(list: PresenceList, watcher: PresenceWatcher): void {
    if (!list.watchers.delete(watcher) || list.watchers.size > 0) return
    this.lists.delete(nameOf(list.address))
    list.close()
  }

  /** Finds or makes a connection's entry, and counts one more reference to it. Only `track` makes it present. */
  acquire(address: Address, connectionId: string): PresenceEntry {
    const name = `${connectionId.length}.${connectionId}${nameOf(address)}`
    const entry = this.entries.get(name) ?? { name, address, connectionId, references: 0, state: "absent" }
    if (entry.references++ === 0) this.entries.set(name, entry)
    return entry
  }

  /** Undoes one `acquire`. The connection leaves when the last reference goes. */
  release(entry: PresenceEntry): void {
    if (--entry.references > 0) return
    this.entries.delete(entry.name)
    this.untrack(entry)
  }

  /** Makes the connection present with this value, or replaces its value. */
  track(entry: PresenceEntry, json: string): Effect.Effect<void, BrokerError | TooManyMembers> {
    return Effect.suspend(() => {
      if (entry.state === "absent") entry.state = "requested"
      const stored = this.broker.set(entry.address, { id: entry.connectionId, json }, this.maxMembers)
      return Effect.flatMap(stored, (hadRoom) => {
        if (!hadRoom) return Effect.fail(new TooManyMembers({ limit: this.maxMembers }))
        entry.state = "present"
        return Effect.void
      })
    })
  }

  untrack(entry: PresenceEntry): void {
    if (entry.state !== "absent") this.broker.remove(entry.address, entry.connectionId)
    entry.state = "absent"
  }

  close(): void {
    for (const list of this.lists.values()) list.close()
  }
}
