// Which shard serves each slot. It keeps one `Shard` open for each primary, and looks the layout up again from time to
// time, and when asked to.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { BrokerError } from "weft/hub"
import { Timer } from "#runtime"
import { realClock } from "../connection/Connection.ts"
import { addressOf, type Endpoint, textOf, unavailable } from "../connection/target.ts"
import type { Layout, Locate } from "./Deployment.ts"
import { Shard, type ShardOptions } from "./Shard.ts"
import { clusterSlotOf } from "./slots.ts"

/** The least time between two lookups, however many commands are redirected. */
const PAUSE_MILLIS = 100

export interface TopologyOptions extends ShardOptions {
  readonly locate: Locate
  readonly pollMillis: number
  /** Called after each lookup, with its failure if it had one. */
  readonly onLookup: (failure?: BrokerError) => void
  /** Called when slots have changed their owner. `left` are the shards that have none now, and are closed. */
  readonly onMove: (hasMoved: (slot: number) => boolean, left: ReadonlyArray<Shard>) => void
}

export class Topology {
  shards: ReadonlyArray<Shard> = []
  /** Returns the slot of a key or a channel. */
  readonly slotOf: (name: string) => number
  private owners: ReadonlyArray<Shard | undefined> = []
  private lookup: Fiber.Fiber<void> | undefined = undefined
  /** Whether another lookup is wanted after the one that is running. */
  private isStale = false
  private pausedUntil = 0
  private closed = false
  private readonly timer = new Timer(realClock, () => this.lookUp())
  private readonly options: TopologyOptions

  constructor(options: TopologyOptions) {
    this.options = options
    this.slotOf = options.dialect.isSharded ? clusterSlotOf : () => 0
  }

  ownerOf(slot: number): Shard | undefined {
    return this.owners[slot]
  }

  /** Whether every slot has an owner. */
  get isWhole(): boolean {
    return this.owners.length > 0 && !this.owners.includes(undefined)
  }

  /** Looks the layout up soon. */
  refresh(): void {
    if (this.closed) return
    if (this.lookup !== undefined) this.isStale = true
    else if (this.timer.at > this.pausedUntil) this.timer.setAt(this.pausedUntil)
  }

  close(): void {
    this.closed = true
    this.timer.clear()
    this.lookup?.interruptUnsafe()
    for (const shard of this.shards) shard.close()
  }

  private lookUp(): void {
    this.isStale = false
    const known = this.shards.map(({ endpoint }) => endpoint)
    const lookup = (this.lookup = this.options.locate(known).pipe(
      Effect.catchDefect((defect) => unavailable(`its primaries could not be looked up: ${textOf(defect)}`)),
      Effect.match({ onSuccess: (layout) => this.apply(layout), onFailure: this.options.onLookup }),
      Effect.provideService(Clock.Clock, realClock),
      Effect.runFork
    ))
    lookup.addObserver(() => {
      this.lookup = undefined
      if (this.closed) return
      this.pausedUntil = this.timer.now() + PAUSE_MILLIS
      this.timer.setIn(this.isStale ? PAUSE_MILLIS : this.options.pollMillis)
    })
  }

  private apply(layout: Layout): void {
    const unused = new Map(this.shards.map((shard) => [shard.address, shard]))
    const shards = new Map<Endpoint | undefined, Shard>()
    const added: Array<Shard> = []
    for (const endpoint of new Set(layout)) {
      if (endpoint === undefined) continue
      const shard = unused.get(addressOf(endpoint)) ?? new Shard(endpoint, this.options)
      if (!unused.delete(shard.address)) added.push(shard)
      shards.set(endpoint, shard)
    }
    const [before, after] = [this.owners, layout.map((endpoint) => shards.get(endpoint))]
    this.owners = after
    this.shards = Array.from(shards.values())
    for (const shard of unused.values()) shard.close()
    for (const shard of added) shard.open()
    const hasMoved = (slot: number) => before[slot] !== after[slot]
    if (after.some((_, slot) => hasMoved(slot))) this.options.onMove(hasMoved, Array.from(unused.values()))
    this.options.onLookup()
  }
}
