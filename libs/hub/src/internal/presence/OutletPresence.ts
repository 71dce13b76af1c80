import type * as Effect from "effect/Effect"
import { type MessageSink, type SharedMessage, stopWaiting, waitFor } from "#rpc"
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
  private readonly outlet: MessageSink
  private version = -1
  private live = false

  constructor(rosters: Rosters, outlet: MessageSink, address: Address, connectionId: string) {
    this.rosters = rosters
    this.outlet = outlet
    this.roster = rosters.watch(address, this)
    this.seat = rosters.hold(address, connectionId)
  }

  /** The list that later notifications build on. */
  takeMembers(): string {
    this.version = this.roster.version
    return this.roster.json
  }

  resume(): void {
    const { outlet, roster } = this
    if (this.version !== roster.version) {
      if (outlet.backedUp) return this.wait()
      // A list too large for what is left of the cap would be refused again and again.
      if (!outlet.offer(roster.reset)) outlet.write(roster.reset.data)
    }
    this.live = true
  }

  changed(message: SharedMessage): void {
    if (this.live && !this.outlet.offer(message)) this.wait()
  }

  track(json: string): Effect.Effect<void, BrokerError | TooManyMembers> {
    return this.rosters.track(this.seat, json)
  }

  untrack(): void {
    this.rosters.untrack(this.seat)
  }

  /** Call it once. */
  detach(): void {
    stopWaiting(this.outlet, this)
    this.rosters.unwatch(this.roster, this)
    this.rosters.release(this.seat)
  }

  private wait(): void {
    this.live = false
    waitFor(this.outlet, this, () => this.resume())
  }
}
