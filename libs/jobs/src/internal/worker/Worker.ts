// One attempt at one job. It runs the user's code in a fiber of its own, checks what that emits, and hands the items and
// the end to a `BatchWriter`. It watches the job's replica, and so learns of a cancel that any node has stored.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import { encodeOrThrow, type Host, Replica, type ReplicaListener } from "#actors"
import { clip, continuing, hasTracer, logText, Timer } from "#runtime"
import type { JobState, Request, StoredEnd } from "../actor/protocol.ts"
import { decodeOrThrow } from "../decode.ts"
import { readItems, stateOf } from "../follow.ts"
import type { JobReporter } from "../JobReporter.ts"
import { LimitExceeded } from "../LimitExceeded.ts"
import type { Settings } from "../settings.ts"
import { BatchWriter } from "./BatchWriter.ts"
import { toEffect, toEmit } from "./toEffect.ts"

export interface WorkerServices {
  readonly settings: Settings
  readonly reporter: JobReporter
  /** The services that the user's code runs with. */
  readonly context: Context.Context<never>
  readonly host: Host
}

/** A job that has a worker on this node. */
export interface RunningJob {
  readonly job: string
  readonly key: string
  /** The user who started it. */
  readonly userId: string | undefined
  readonly attempt: number
  /** In milliseconds since 1970. */
  readonly startedAt: number
  /** How many items it has emitted. */
  readonly items: number
}

export class Worker implements ReplicaListener {
  /** The user's code, until it has stopped. */
  private fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private replica: Replica | undefined = undefined
  private readonly abort = new AbortController()
  private readonly writer: BatchWriter
  private readonly deadline: Timer
  private readonly services: WorkerServices
  private readonly key: string
  /** The job as it was when this attempt was assigned. */
  private readonly assigned: JobState
  private onGone: (() => void) | undefined

  /** `onGone` is called once the user's code has stopped, and there is nothing more to store. */
  constructor(services: WorkerServices, key: string, assigned: JobState, onGone: () => void) {
    const { host, settings } = services
    this.services = services
    this.key = key
    this.assigned = assigned
    this.onGone = onGone
    this.writer = new BatchWriter(services, key, assigned, () => this.close())
    this.deadline = new Timer(host.clock, () => this.fail(new LimitExceeded(settings, "timeout")))
  }

  /** Whether it may still add to the job. */
  get isActive(): boolean {
    return !this.writer.isClosed
  }

  get summary(): RunningJob {
    const { userId, attempt, startedAt } = this.assigned
    return { job: this.services.settings.job.name, key: this.key, userId, attempt, startedAt, items: this.writer.count }
  }

  start(request: Request): void {
    const { host, context, settings } = this.services
    const replica = host.replicas.acquire(this.key, this)
    // Without a replica, the worker still learns of a cancel, from the reply to its next batch or heartbeat.
    if (replica instanceof Replica) {
      this.replica = replica
      Effect.runForkWith(context)(Effect.ignore(replica.refresh))
    }
    this.deadline.setIn(this.assigned.startedAt + settings.timeout - host.clock.currentTimeMillisUnsafe())
    // The yield lets the turn that assigned this attempt reply before any of the user's code runs.
    this.fiber = Effect.runForkWith(context)(Effect.andThen(Effect.yieldNow, this.observed(request)))
    this.fiber.addObserver((exit) => {
      this.fiber = undefined
      if (this.writer.isAccepting) this.end(this.endOf(exit))
      this.leaveIfDone()
    })
  }

  /** Ends the attempt because this node is shutting down. */
  interrupt(): void {
    this.end({ status: "interrupted" })
  }

  /** Stops the user's code, and stores nothing more. */
  close(): void {
    this.writer.close()
    this.services.host.replicas.release(this.key, this)
    this.stopCode()
    this.leaveIfDone()
  }

  onChange(): void {
    const { id, attempt } = this.assigned
    // This must not throw. If the state cannot be read, no batch is stored either, and the writer gives up.
    const state = Result.getOrNull(Result.try(() => stateOf(this.replica!)))
    // A replica that is behind shows no job, or an earlier attempt.
    if (state?.id !== id || state.attempt < attempt) return
    if (state.attempt > attempt || !state.hasWorker) this.close()
  }

  /** The writer notices an outage by itself. */
  onOutage(): void {}

  /** The attempt, with its log annotations and its span. */
  private observed(request: Request): Effect.Effect<unknown, unknown> {
    const { settings, context } = this.services
    const { name } = settings.job
    const key = clip(this.key, 256)
    const work = Effect.annotateLogs(this.work(request), { job: name, key: logText(this.key) })
    if (!hasTracer(context)) return work
    const attributes = { job: name, key, attempt: this.assigned.attempt }
    const options = { ...continuing(request.traceparent), kind: "consumer", attributes } as const
    return Effect.withSpan(work, `job ${name}`, { ...options, captureStackTrace: false })
  }

  private work(request: Request): Effect.Effect<unknown, unknown> {
    const { userId } = request
    const { key, assigned, abort, add } = this
    const { stored, run } = this.services.settings
    return Effect.flatMap(this.readEmitted(), (emitted) => {
      const running = { key, userId, attempt: assigned.attempt, emitted, signal: abort.signal, emit: toEmit(add) }
      const work = run(stored.readInput(request), running)
      return Effect.scoped(toEffect(work, add)) as Effect.Effect<unknown, unknown>
    })
  }

  /** Reads the items of earlier attempts. If the store fails, this attempt is given up, and the job is left to the next. */
  private readEmitted(): Effect.Effect<Array<unknown>> {
    const { host, settings } = this.services
    const { name, item: codec } = settings.job
    return Effect.gen({ self: this }, function* () {
      const emitted: Array<unknown> = []
      while (emitted.length < this.assigned.count) {
        const items = yield* Effect.orElseSucceed(readItems(host, this.key, this.assigned, emitted.length), () => [])
        if (items.length === 0) {
          this.interrupt()
          return yield* Effect.interrupt
        }
        for (const { item } of settings.stored.currentItems(this.assigned, items))
          emitted.push(decodeOrThrow(codec, item, `A stored item of ${name}`))
      }
      return emitted
    })
  }

  /** A bad item ends the job from here. If it were only a defect, the user's code could catch it and leave a gap. */
  private readonly add = (item: unknown): Effect.Effect<void> | undefined => {
    const { writer } = this
    const { settings } = this.services
    if (!writer.isAccepting) return Effect.interrupt
    try {
      const json = JSON.stringify(encodeOrThrow(settings.job.item, item, "An item")) ?? "null"
      const bytes = this.sizeOf(json, "An item")
      if (writer.count >= settings.maxItems) throw new LimitExceeded(settings, "maxItems")
      if (writer.bytes + bytes > settings.maxOutputBytes) throw new LimitExceeded(settings, "maxOutputBytes")
      return writer.add(json, bytes)
    } catch (error) {
      this.fail(error)
      return Effect.interrupt
    }
  }

  /** Throws if the text is too large for one message to a follower. */
  private sizeOf(json: string, what: string): number {
    const { settings } = this.services
    const bytes = Buffer.byteLength(json)
    if (bytes <= settings.maxItemBytes) return bytes
    throw new LimitExceeded(settings, "maxItemBytes", { cause: new RangeError(`${what} takes ${bytes} bytes.`) })
  }

  /** Turns the way in which the user's code ended into the job's end. Logs any failure that the job does not declare. */
  private endOf(exit: Exit.Exit<unknown, unknown>): StoredEnd {
    const { reporter, settings } = this.services
    try {
      if (exit._tag === "Success") {
        const result = encodeOrThrow(settings.job.result, exit.value, "The result") ?? null
        this.sizeOf(JSON.stringify(result), "The result")
        return { status: "done", result }
      }
      const error = Cause.hasDies(exit.cause) ? undefined : exit.cause.reasons.find(Cause.isFailReason)?.error
      const declared = Predicate.hasProperty(error, "_tag") ? settings.job.error.encode(error) : undefined
      if (declared?._tag !== "Success") return reporter.failed(this.key, "A job failed.", exit.cause)
      this.sizeOf(JSON.stringify(declared.success), "The error")
      return { status: "failed", error: declared.success }
    } catch (error) {
      return reporter.rejected(this.key, error)
    }
  }

  /** Ends the job because it has passed a limit, or has emitted what cannot be stored. */
  private fail(error: unknown): void {
    this.writer.end(this.services.reporter.rejected(this.key, error))
    this.stopCode(error)
  }

  /** Stores the end after the items emitted so far, unless the attempt has one already, and stops the user's code. */
  private end(end: StoredEnd): void {
    this.writer.end(end)
    this.stopCode()
  }

  private stopCode(reason?: unknown): void {
    this.deadline.clear()
    // Only the first reason counts, and an interrupt may lead straight back here without one.
    this.abort.abort(reason)
    this.fiber?.interruptUnsafe()
  }

  private leaveIfDone(): void {
    const { onGone } = this
    if (this.isActive || this.fiber !== undefined) return
    this.onGone = undefined
    onGone?.()
  }
}
