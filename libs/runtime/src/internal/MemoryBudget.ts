// The budget for all the memory that peers and stored work can grow. The heap belongs to the process, so there is one
// budget, which all of its servers, hubs and actors share.
//
// Whatever holds such memory adds an estimate of it to the pool of its kind. What happens then depends on the total:
//
//   over half            Caches shrink: idle actors sleep, and old history is dropped. Due alarms wait their turn.
//   over three quarters  The rest is shared out equally. A connection that holds more than its share may not grow.
//   over the whole       New connections and actors are refused, and those with the largest buffers are closed.
import { heapLimitBytes } from "./heap.ts"

/** Fractions of the budget. */
export const MemoryLevel = { half: 1 / 2, tight: 3 / 4, full: 1 } as const

/** Each pool is guaranteed this fraction of the budget, so that no kind of use can starve another. */
const POOL_FRACTION = 1 / 8
/** Reclaimers run each time that the total has grown by this fraction, so that their cost is spread thinly. */
const RECLAIM_FRACTION = 1 / 32
/** The smallest share. It holds a small request, reply or subscription, so a light client is never refused. */
const MIN_SHARE_BYTES = 8 * 1024

/** The memory of one kind of use. */
export class MemoryPool {
  bytes = 0
  /** How often something was refused or closed for want of this memory. It is only for metrics. */
  refusals = 0
  private readonly budget: MemoryBudget

  constructor(budget: MemoryBudget) {
    this.budget = budget
  }

  /** What it may keep whatever the other pools hold. */
  get guaranteedBytes(): number {
    return POOL_FRACTION * this.budget.maxBytes
  }

  /** Counts memory that has been taken, or with a negative number, given back. It never refuses. */
  add(bytes: number): void {
    this.bytes += bytes
    this.budget.add(bytes)
  }

  /** Counts something whose size has changed, and returns the new size for the caller to keep. */
  resize(from: number, to: number): number {
    if (to !== from) this.add(to - from)
    return to
  }

  /** How much this pool has to give back for the total to be within a `MemoryLevel`. It is 0 if it need not. */
  excess(level: number): number {
    const { bytes, maxBytes } = this.budget
    return Math.max(0, Math.min(bytes - level * maxBytes, this.bytes - this.guaranteedBytes))
  }
}

export class MemoryBudget {
  readonly pools = {
    connections: new MemoryPool(this),
    /** Bytes in transit: partial messages, inboxes, the bodies of requests, and unread output. */
    buffers: new MemoryPool(this),
    /** Requests that are waiting or running. That includes those in an actor's mailbox. */
    requests: new MemoryPool(this),
    /** Subscriptions to topics, and the presence of this node's connections. */
    subscriptions: new MemoryPool(this),
    watches: new MemoryPool(this),
    jobs: new MemoryPool(this),
    /** Actors that are awake. */
    actors: new MemoryPool(this),
    /** Alarms whose turns are running. */
    alarms: new MemoryPool(this),
    /** The actors' stores in memory. */
    stored: new MemoryPool(this),
    /** The hubs' brokers in memory. */
    history: new MemoryPool(this)
  }
  /** The total of all pools. */
  bytes = 0
  maxBytes = 0
  /** How many connections the last quarter is shared among. */
  connections = 0
  /** Functions that give memory back if their pool has an excess. They are called outside any other work. */
  readonly reclaimers = new Set<() => void>()
  /** Is called each time that a connection is denied more. That can be between two runs of the reclaimers. */
  onDenied: (() => void) | undefined = undefined
  private readonly defaultBytes: number
  private readonly limits: Array<number> = []
  /** The total above which the reclaimers run next. */
  private reclaimAt = 0
  private isReclaiming = false

  constructor(defaultBytes: number) {
    this.defaultBytes = defaultBytes
    this.applyLimits()
  }

  /** Whether connections are held to their shares. */
  get isTight(): boolean {
    return this.bytes > MemoryLevel.tight * this.maxBytes
  }

  /** Whether one connection may hold this much of one kind. When memory is tight, it may hold an equal share of what is free. */
  allows(bytes: number): boolean {
    if (bytes <= MIN_SHARE_BYTES || !this.isTight || bytes * this.connections <= this.maxBytes - this.bytes) return true
    this.onDenied?.()
    return false
  }

  /** Replaces the default size until the returned function is called. Of several sizes, the smallest applies. */
  limitTo(maxBytes: number): () => void {
    this.limits.push(maxBytes)
    this.applyLimits()
    return () => {
      this.limits.splice(this.limits.indexOf(maxBytes), 1)
      this.applyLimits()
    }
  }

  /** Only pools call this. */
  add(bytes: number): void {
    this.bytes += bytes
    if (this.bytes > this.reclaimAt) this.reclaimSoon()
    else if (bytes < 0) this.reclaimAt = Math.min(this.reclaimAt, this.nextReclaim())
  }

  /** Has the reclaimers called once the running code has returned. */
  reclaimSoon(): void {
    if (this.isReclaiming) return
    this.isReclaiming = true
    queueMicrotask(() => {
      for (const reclaim of this.reclaimers) reclaim()
      this.reclaimAt = this.nextReclaim()
      this.isReclaiming = false
    })
  }

  /** Says what holds the memory, for the log. */
  describe(): string {
    const pools = Object.entries(this.pools).filter(([, { bytes }]) => bytes >= this.maxBytes / 100)
    const parts = pools.map(([kind, { bytes }]) => `${kind} ${inMiB(bytes)}`).join(", ")
    return `${inMiB(this.bytes)} of ${inMiB(this.maxBytes)} MiB are in use (${parts})`
  }

  private applyLimits(): void {
    this.maxBytes = this.limits.length === 0 ? this.defaultBytes : Math.min(...this.limits)
    this.reclaimAt = MemoryLevel.half * this.maxBytes
  }

  private nextReclaim(): number {
    return Math.max(MemoryLevel.half * this.maxBytes, this.bytes + RECLAIM_FRACTION * this.maxBytes)
  }
}

const inMiB = (bytes: number): string => (bytes / 2 ** 20).toFixed(bytes < 10 * 2 ** 20 ? 1 : 0)

/** This process's budget. Half of the heap is left for the program's own data, and for the garbage collector to work in. */
export const memory: MemoryBudget = new MemoryBudget(Math.floor(heapLimitBytes() / 2))
