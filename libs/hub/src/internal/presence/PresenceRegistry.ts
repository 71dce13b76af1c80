// Presence on this node: the member lists that its subscribers watch, and the entries of its own connections.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { memory } from "#runtime"
import type { Address, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"
import type { FollowerRuntime } from "../LogFollower.ts"
import { memberBytes, PresenceList, type PresenceWatcher } from "./PresenceList.ts"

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
  /** The id that the broker knows it by. See `encodeMemberId`. */
  readonly memberId: string
  /** How many subscriptions share it. */
  references: number
  /** "requested" means that the broker was asked to store it and has not confirmed, so it may or may not be stored. */
  state: "absent" | "requested" | "present"
  /** What the memory budget has been told that its value takes. */
  heldBytes: number
}

/** Roughly what a key's list takes while it is empty. */
const LIST_BYTES = 2 * 1024

const entryName = (address: Address, memberId: string): string => `${memberId.length}.${memberId}${nameOf(address)}`

export type PresenceRegistry = ReturnType<typeof makePresenceRegistry>

export const makePresenceRegistry = (runtime: FollowerRuntime, broker: Members, maxMembers: number) => {
  const lists = new Map<string, PresenceList>()
  const entries = new Map<string, PresenceEntry>()

  /** How many entries of this node's connections the broker has confirmed. */
  const presentCount = (): number => Array.from(entries.values()).filter(({ state }) => state === "present").length

  /** Adds a watcher to a key's list, which exists for as long as it has any. */
  const watch = (address: Address, watcher: PresenceWatcher): PresenceList => {
    const name = nameOf(address)
    let list = lists.get(name)
    if (list === undefined) {
      const isLocal = (memberId: string): boolean => entries.has(entryName(address, memberId))
      lists.set(name, (list = new PresenceList(runtime, broker, address, isLocal)))
      memory.pools.subscriptions.add(LIST_BYTES)
    }
    list.watchers.add(watcher)
    return list
  }

  const unwatch = (list: PresenceList, watcher: PresenceWatcher): void => {
    if (!list.watchers.delete(watcher) || list.watchers.size > 0) return
    lists.delete(nameOf(list.address))
    memory.pools.subscriptions.add(-LIST_BYTES)
    list.close()
  }

  /** Finds or makes a connection's entry, and counts one more reference to it. Only `track` makes it present. */
  const acquire = (address: Address, memberId: string): PresenceEntry => {
    const name = entryName(address, memberId)
    const entry = entries.get(name) ?? { name, address, memberId, references: 0, state: "absent", heldBytes: 0 }
    if (entry.references++ === 0) entries.set(name, entry)
    return entry
  }

  /** Undoes one `acquire`. The connection leaves when the last reference goes. */
  const release = (entry: PresenceEntry): void => {
    if (--entry.references > 0) return
    entries.delete(entry.name)
    untrack(entry)
  }

  /** Makes the connection present with this value, or replaces its value. */
  const track = (entry: PresenceEntry, json: string): Effect.Effect<void, BrokerError | TooManyMembers> =>
    Effect.suspend(() => {
      if (entry.state === "absent") entry.state = "requested"
      if (entry.references > 0) entry.heldBytes = memory.pools.subscriptions.resize(entry.heldBytes, memberBytes(json))
      const stored = broker.set(entry.address, { id: entry.memberId, json }, maxMembers)
      return Effect.flatMap(stored, (hadRoom) => {
        if (!hadRoom) return Effect.fail(new TooManyMembers({ limit: maxMembers }))
        entry.state = "present"
        return Effect.void
      })
    })

  const untrack = (entry: PresenceEntry): void => {
    if (entry.state !== "absent") broker.remove(entry.address, entry.memberId)
    entry.state = "absent"
    entry.heldBytes = memory.pools.subscriptions.resize(entry.heldBytes, 0)
  }

  const close = (): void => {
    for (const list of lists.values()) list.close()
  }

  return { presentCount, watch, unwatch, acquire, release, track, untrack, close }
}
