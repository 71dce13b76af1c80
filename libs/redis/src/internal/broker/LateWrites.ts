// Reports the events that this node stored on a primary after that had been replaced.
//
// A failover starts a new epoch for each log, and that gap covers whatever was lost before it. But nodes learn of a
// failover at different times, and the old primary may take writes meanwhile. A subscriber on a node that has moved has
// had its gap by then, and would miss those events without notice. So when a node moves, it ends each epoch that began
// before its own last write to the log.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { monotonicMillis } from "#runtime"
import type { Connected } from "../connection/connect.ts"
import { realClock } from "../connection/Connection.ts"

/** The writes to at least this many logs are remembered, and to at most twice as many. */
const GENERATION_LOGS = 10_000
/** How many logs are reported at one time, so that publishes are not held up. */
const BATCH_LOGS = 32
/** A new primary may refuse writes for a while, as it does until it has `min-replicas-to-write` replicas. */
const RETRY = Schedule.spaced("1 second")

/** The last write to one log. */
interface Write {
  readonly head: string
  readonly channel: string
  readonly slot: number
  /** The tenure of the primary that took it. */
  tenure: string | undefined
  at: number
}

export class LateWrites {
  private recent = new Map<string, Write>()
  private older = new Map<string, Write>()
  private readonly redis: Pick<Connected, "commands" | "topology" | "scripts">
  private readonly scope: Scope.Scope

  /** Reports are tried until they succeed or `scope` closes. */
  constructor(redis: LateWrites["redis"], scope: Scope.Scope) {
    this.redis = redis
    this.scope = scope
  }

  /** Notes that an event has just been stored. */
  record(head: string, channel: string): void {
    const { topology } = this.redis
    let write = this.recent.get(head)
    if (write === undefined) {
      if (this.recent.size >= GENERATION_LOGS) [this.older, this.recent] = [this.recent, new Map()]
      this.older.delete(head)
      this.recent.set(head, (write = { head, channel, slot: topology.slotOf(head), tenure: undefined, at: 0 }))
    }
    write.tenure = topology.ownerOf(write.slot)?.tenure
    write.at = monotonicMillis(realClock)
  }

  /** Reports the writes in some slots that went to a primary which is no longer in use. */
  report(isAffected: (slot: number) => boolean): void {
    const { commands, topology, scripts } = this.redis
    // A primary that has only handed a slot on took no write for it afterwards.
    const inUse = new Set<string | undefined>(topology.shards.map(({ tenure }) => tenure))
    const moved: Array<Write> = []
    for (const writes of [this.older, this.recent]) {
      for (const write of writes.values()) {
        if (!isAffected(write.slot) || inUse.has(write.tenure)) continue
        writes.delete(write.head)
        moved.push(write)
      }
    }
    // The script is given an age and not a date, so the clocks of the node and of Redis need not agree.
    const reportOne = (write: Write) =>
      Effect.suspend(() => {
        const age = `${Math.floor(monotonicMillis(realClock) - write.at)}`
        return commands.run(scripts.endEpoch, [write.head], write.channel, [age])
      }).pipe(Effect.retry(RETRY))
    Effect.forEach(moved, reportOne, { concurrency: BATCH_LOGS, discard: true }).pipe(
      Effect.provideService(Clock.Clock, realClock),
      Effect.forkIn(this.scope, { startImmediately: true }),
      Effect.runFork
    )
  }
}
