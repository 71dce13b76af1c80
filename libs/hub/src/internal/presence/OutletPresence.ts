import type * as Effect from "effect/Effect"
import type { PresenceChange, PresenceState, TopicSink } from "#rpc"
import type { Address } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { TooManyMembers } from "../refusals.ts"
import type { Roster, Watcher } from "./Roster.ts"
import type { Rosters, Seat } from "./Rosters.ts"

/** Writes a key's presence to a connection. One that misses a change gets the whole list when it has room. */
export class OutletPresence implements Watcher {
  readonly roster: Roster
  private readonly rosters: Rosters
  private readonly seat: Seat
  private readonly outlet: TopicSink
  private version = -1
  private live = false

  constructor(rosters: Rosters, outlet: TopicSink, address: Address, connectionId: string) {
    this.rosters = rosters
    this.outlet = outlet
    this.roster = rosters.watch(address, this)
    this.seat = rosters.hold(address, connectionId)
  }

  /** The list that later notifications build on. */
  takeMembers(): PresenceState {
    this.version = this.roster.version
    return this.roster.state
  }

  resume(): void {
    const { outlet, roster } = this
    if (this.version !== roster.version) {
      if (outlet.backedUp) return this.wait()
      outlet.writePresenceState(roster.state)
    }
    this.live = true
  }

  changed(message: PresenceChange): void {
    if (this.live && !this.outlet.offerPresenceChange(message)) this.wait()
  }

  track(json: string): Effect.Effect<void, BrokerError | TooManyMembers> {
    return this.rosters.track(this.seat, json)
  }

  untrack(): void {
    this.rosters.untrack(this.seat)
  }

  /** Call it once. */
  detach(): void {
    this.outlet.stopWaiting(this)
    this.rosters.unwatch(this.roster, this)
    this.rosters.release(this.seat)
  }

  private wait(): void {
    this.live = false
    this.outlet.waitForRoom(this, () => this.resume())
  }
}
