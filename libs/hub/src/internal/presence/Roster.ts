import * as Effect from "effect/Effect"
import type { MemberEntry, PresenceChange, PresenceState } from "#rpc"
import type { Address, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Feeds } from "../Feeds.ts"
import { MemberCopy } from "./MemberCopy.ts"

/** Hears a roster's changes, as `rpc.presence` notifications. */
export interface Watcher {
  changed(change: PresenceChange): void
}

/** One key's members as this node's subscribers know them. The changes of one turn go out as one notification. */
export class Roster {
  readonly address: Address
  readonly watchers = new Set<Watcher>()
  /** JSON text by id, as of the last notification. */
  readonly members = new Map<string, string>()
  /** Counts notifications. */
  version = 0
  private readonly copy: MemberCopy
  private readonly changedIds = new Set<string>()
  private readonly afterFlush = new Set<() => void>()
  state: PresenceState = { members: this.members }

  constructor(feeds: Feeds, broker: Members, address: Address) {
    this.address = address
    this.copy = new MemberCopy(feeds, broker, address, (id) => {
      const first = this.changedIds.size === 0
      this.changedIds.add(id)
      if (first) feeds.nextTurn(() => this.flush())
    })
  }

  /** Waits until `members` holds all that this node has heard so far. */
  get ready(): Effect.Effect<void, BrokerError> {
    const loaded = Effect.callback<unknown, BrokerError>((resume) =>
      this.copy.loaded ? resume(Effect.void) : this.copy.load(resume)
    )
    const flushed = Effect.callback<void>((resume) => {
      if (this.changedIds.size === 0) resume(Effect.void)
      else this.afterFlush.add(() => resume(Effect.void))
    })
    return Effect.andThen(loaded, flushed)
  }

  close(): void {
    this.copy.close()
  }

  private flush(): void {
    const joins: Array<MemberEntry> = []
    const leaves: Array<string> = []
    for (const id of this.changedIds) {
      const json = this.copy.members.get(id)
      if (json === this.members.get(id)) continue
      if (json === undefined) {
        this.members.delete(id)
        leaves.push(id)
      } else {
        this.members.set(id, json)
        joins.push([id, json])
      }
    }
    const waiters = Array.from(this.afterFlush)
    this.changedIds.clear()
    this.afterFlush.clear()
    if (joins.length > 0 || leaves.length > 0) {
      this.version++
      this.state = { members: this.members }
      const message = { joins, leaves }
      for (const watcher of this.watchers) watcher.changed(message)
    }
    for (const waiter of waiters) waiter()
  }
}
