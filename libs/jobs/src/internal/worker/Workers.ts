// The workers of one type of job on this node. It counts them against the limits, and stops them all at shutdown.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Host } from "#actors"
import { memory, MemoryLevel } from "#runtime"
import type { TooManyJobs } from "../../errors.ts"
import type { JobState, Request } from "../actor/protocol.ts"
import type { JobReporter } from "../JobReporter.ts"
import type { Settings } from "../settings.ts"
import { type RunningJob, Worker } from "./Worker.ts"

/** At shutdown, how long workers get to run their finalizers and store their last items. */
const STOP_MILLIS = 5000

/** Roughly what a running job takes: its fibers, and a batch that is being gathered while another is being stored. */
const WORKER_BYTES = 96 * 1024

/** Whose limit a job counts against. Undefined if server code started it for no user. */
const ownerOf = ({ userId, address }: Request): string | undefined =>
  userId !== undefined ? `user ${userId}` : address !== undefined ? `address ${address}` : undefined

const attemptName = ({ id, attempt }: JobState): string => `${id} ${attempt}`

export class Workers {
  /** How many places are taken. One is held from the turn that assigns an attempt until the user's code has stopped. */
  size = 0
  private readonly sizeByOwner = new Map<string, number>()
  private readonly byAttempt = new Map<string, Worker>()
  /** Undefined before `open` and after `stop`. */
  private host: Host | undefined = undefined
  private readonly isEmpty = Latch.makeUnsafe(true)
  private readonly settings: Settings
  private readonly reporter: JobReporter
  private readonly context: Context.Context<never>

  constructor(settings: Settings, reporter: JobReporter, context: Context.Context<never>) {
    this.settings = settings
    this.reporter = reporter
    this.context = context
  }

  get running(): Array<RunningJob> {
    return Array.from(this.byAttempt.values(), ({ summary }) => summary)
  }

  open(host: Host): void {
    this.host = host
  }

  /** Returns the limit that one more job would exceed, if any. */
  limitReached(request: Request): TooManyJobs["limit"] | undefined {
    const owner = ownerOf(request)
    const owned = owner === undefined ? 0 : (this.sizeByOwner.get(owner) ?? 0)
    if (owned >= this.settings.maxRunningPerUser) return "maxRunningPerUser"
    if (this.size >= this.settings.maxRunning) return "maxRunning"
    if (memory.pools.jobs.excess(MemoryLevel.tight) === 0) return undefined
    memory.pools.jobs.refusals++
    return "maxMemoryBytes"
  }

  hasRoom(request: Request): boolean {
    return this.host !== undefined && this.limitReached(request) === undefined
  }

  isWorkingOn(state: JobState): boolean {
    return this.byAttempt.get(attemptName(state))?.isActive === true
  }

  /**
   * Takes a place for an attempt, if `hasRoom`. Returns the function to call when the turn that assigns the attempt is
   * over. That starts a worker if the turn was committed, and otherwise gives the place back.
   */
  reserve(key: string, state: JobState, request: Request): (isCommitted: boolean) => void {
    const { settings, reporter, context } = this
    const host = this.host!
    const name = attemptName(state)
    this.count(request, 1)
    return (isCommitted) => {
      if (!isCommitted) return this.count(request, -1)
      const worker = new Worker({ settings, reporter, context, host }, key, state, () => {
        this.byAttempt.delete(name)
        this.count(request, -1)
      })
      this.byAttempt.set(name, worker)
      worker.start(request)
      if (this.host === undefined) worker.interrupt()
    }
  }

  /** Interrupts every job. One whose end is not stored by the deadline is recovered later, as after a crash. */
  readonly stop: Effect.Effect<void> = Effect.suspend(() => {
    this.host = undefined
    for (const worker of this.byAttempt.values()) worker.interrupt()
    return Effect.map(Effect.timeoutOption(Effect.interruptible(this.isEmpty.await), STOP_MILLIS), () => {
      for (const worker of this.byAttempt.values()) worker.close()
    })
  })

  private count(request: Request, change: 1 | -1): void {
    const owner = ownerOf(request)
    if (owner !== undefined) {
      const size = (this.sizeByOwner.get(owner) ?? 0) + change
      if (size === 0) this.sizeByOwner.delete(owner)
      else this.sizeByOwner.set(owner, size)
    }
    this.size += change
    memory.pools.jobs.add(change * WORKER_BYTES)
    if (this.size === 0) this.isEmpty.openUnsafe()
    else this.isEmpty.closeUnsafe()
  }
}
