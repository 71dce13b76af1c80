import * as Effect from "effect/Effect"
import type { Address, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Feeds } from "../Feeds.ts"
import { nameOf } from "../nameOf.ts"
import { TooManyMembers } from "../refusals.ts"
import { Roster, type Watcher } from "./Roster.ts"

/** One connection on one key. It outlives an attachment that another replaces, and so does the presence. */
export interface Seat {
  readonly name: string
  readonly address: Address
  readonly id: string
  holders: number
  /** `asked` means that the broker may have an entry. */
  state: "absent" | "asked" | "present"
}

/** The keys with presence that have subscribers on this node, and the presence of its own connections. */
export class Rosters {
  private readonly rosters = new Map<string, Roster>()
  private readonly seats = new Map<string, Seat>()
  private readonly feeds: Feeds
  private readonly broker: Members
  private readonly maxMembers: number

  constructor(feeds: Feeds, broker: Members, maxMembers: number) {
    this.feeds = feeds
    this.broker = broker
    this.maxMembers = maxMembers
  }

  get ownMembers(): number {
    let count = 0
    for (const { state } of this.seats.values()) if (state === "present") count++
    return count
  }

  watch(address: Address, watcher: Watcher): Roster {
    const name = nameOf(address)
    let roster = this.rosters.get(name)
    if (roster === undefined) this.rosters.set(name, (roster = new Roster(this.feeds, this.broker, address)))
    roster.watchers.add(watcher)
    return roster
  }

  unwatch(roster: Roster, watcher: Watcher): void {
    if (!roster.watchers.delete(watcher) || roster.watchers.size > 0) return
    this.rosters.delete(nameOf(roster.address))
    roster.close()
  }

  hold(address: Address, id: string): Seat {
    const name = `${id.length}.${id}${nameOf(address)}`
    let seat = this.seats.get(name)
    if (seat === undefined) this.seats.set(name, (seat = { name, address, id, holders: 0, state: "absent" }))
    seat.holders++
    return seat
  }

  /** Undoes one `hold`. */
  release(seat: Seat): void {
    if (--seat.holders > 0) return
    this.seats.delete(seat.name)
    this.untrack(seat)
  }

  untrack(seat: Seat): void {
    if (seat.state !== "absent") this.broker.remove(seat.address, seat.id)
    seat.state = "absent"
  }

  track(seat: Seat, json: string): Effect.Effect<void, BrokerError | TooManyMembers> {
    return Effect.suspend(() => {
      if (seat.state === "absent") seat.state = "asked"
      return Effect.flatMap(this.broker.set(seat.address, { id: seat.id, json }, this.maxMembers), (listed) => {
        if (!listed) return Effect.fail(new TooManyMembers({ limit: this.maxMembers }))
        seat.state = "present"
        return Effect.void
      })
    })
  }

  close(): void {
    for (const roster of this.rosters.values()) roster.close()
  }
}
