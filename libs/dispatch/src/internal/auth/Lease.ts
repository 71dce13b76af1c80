// Ends an event stream after a set time, if its client has asked for that. A client cannot answer pings on an event
// stream, so one that has vanished would stay subscribed and present until TCP gave up, which takes many minutes. A
// client that is still there opens a new stream before the lease ends.
import { Timer } from "#runtime"
import type { Connection, FamilyState } from "../Connection.ts"

/** The length of a lease, in heartbeat intervals. */
const LEASE_BEATS = 8

export class Lease implements FamilyState {
  private timer: Timer | undefined = undefined

  /** Starts the lease, or starts it again, and returns its length. */
  start({ route, channel }: Pick<Connection, "route" | "channel">): number {
    const millis = LEASE_BEATS * route.beatMillis
    this.timer ??= new Timer(route.clock, () => channel.end(1000, "The event stream's lease has ended."))
    this.timer.setIn(millis)
    return millis
  }

  close(): void {
    this.timer?.clear()
  }
}
