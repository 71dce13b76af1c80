// Groups the database requests of many callers into batches.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { shortLived, Timer } from "#runtime"
import { DatabaseError, isValueRejected, unavailable } from "./failures.ts"

const MAX_ITEMS = 1024
const MAX_BYTES = 8 * 1024 * 1024

/** Executes one batch, and returns a result for each item, in order. */
export type RunBatch<A, B> = (items: ReadonlyArray<A>) => Effect.Effect<ReadonlyArray<B>, unknown>

interface Entry<A, B, E> {
  /** Requests with the same name, such as two writes to one actor, never share a batch. One without shares any. */
  readonly name: string | undefined
  readonly item: A
  readonly bytes: number
  readonly resume: (result: Effect.Effect<B, E>) => void
}

/**
 * Runs requests in batches, one batch at a time. A batch holds the requests made in the same turn of the event loop, or
 * while the previous batch ran. This lets thousands of writes share one fsync.
 */
export class Batcher<A, B, E> {
  /** The size of the requests that wait for a batch. */
  waitingBytes = 0
  private waiting: Array<Entry<A, B, E>> = []
  /** The halves of a batch in which the database rejected a value. They run before the waiting requests. */
  private halves: Array<Array<Entry<A, B, E>>> = []
  private running: Array<Entry<A, B, E>> | undefined = undefined
  private fiber: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private scheduled = false
  private closed = false
  private readonly run: RunBatch<A, B>
  private readonly toError: (cause: unknown) => E
  private readonly context: Context.Context<never>
  private readonly timeoutMillis: number
  private readonly timer: Timer

  constructor(
    context: Context.Context<never>,
    timeoutMillis: number,
    toError: (cause: unknown) => E,
    run: RunBatch<A, B>
  ) {
    this.toError = toError
    this.context = context
    this.timeoutMillis = timeoutMillis
    this.run = run
    // Effect.timeout would not do: it waits for the rollback, which a frozen database never answers.
    this.timer = new Timer(Context.get(context, Clock.Clock), () =>
      this.abandon(`The database did not answer within ${timeoutMillis} ms.`)
    )
  }

  /** Adds a request to the next batch. `bytes` is its approximate size, which limits the size of a batch. */
  request(name: string | undefined, item: A, bytes = 0): Effect.Effect<B, E> {
    return Effect.callback((resume) => {
      this.waitingBytes += bytes
      this.waiting.push(shortLived({ name, item, bytes, resume }))
      if (this.closed) this.close()
      else this.schedule()
    })
  }

  close(): void {
    this.closed = true
    this.abandon("The connection to the database is closed.")
  }

  private schedule(): void {
    if (this.scheduled || this.running !== undefined || this.isEmpty()) return
    this.scheduled = true
    setImmediate(() => {
      this.scheduled = false
      if (!this.isEmpty()) this.start()
    })
  }

  private isEmpty(): boolean {
    return this.waiting.length === 0 && this.halves.length === 0
  }

  /** Takes the oldest waiting requests, up to a size limit or the first repeated name. */
  private takeWaiting(): Array<Entry<A, B, E>> {
    const names = new Set<string | undefined>()
    let bytes = 0
    let count = 0
    for (const entry of this.waiting) {
      if (count === MAX_ITEMS || bytes > MAX_BYTES || names.has(entry.name)) break
      if (entry.name !== undefined) names.add(entry.name)
      bytes += entry.bytes
      count++
    }
    this.waitingBytes -= bytes
    return this.waiting.splice(0, count)
  }

  private start(): void {
    const batch = (this.running = this.halves.shift() ?? this.takeWaiting())
    this.timer.setIn(this.timeoutMillis)
    this.fiber = Effect.runForkWith(this.context)(Effect.suspend(() => this.run(batch.map(({ item }) => item))))
    this.fiber.addObserver((exit) => {
      if (this.running !== batch) return
      this.running = this.fiber = undefined
      this.timer.clear()
      const error = Exit.isFailure(exit) ? this.toError(Cause.squash(exit.cause)) : undefined
      // Splitting the batch repeatedly isolates the request with the bad value, so that only that one fails.
      if (batch.length > 1 && isValueRejected(error)) {
        const middle = batch.length >> 1
        this.halves.unshift(batch.slice(0, middle), batch.slice(middle))
        return this.schedule()
      }
      const failure = error === undefined ? undefined : Effect.fail(error)
      batch.forEach(({ resume }, index) =>
        resume(failure ?? Effect.succeed((exit as Exit.Success<ReadonlyArray<B>>).value[index]))
      )
      this.schedule()
    })
  }

  /** Fails every request. Those that were never sent are marked as unsent, so that they can be retried safely. */
  private abandon(message: string): void {
    const { fiber, running = [] } = this
    const unsent = [...this.halves.flat(), ...this.waiting]
    this.running = this.fiber = undefined
    this.waiting = []
    this.waitingBytes = 0
    this.halves = []
    this.timer.clear()
    fiber?.interruptUnsafe()
    for (const { resume } of running) resume(Effect.fail(this.toError(unavailable(message))))
    const notSent = new DatabaseError({ reason: "unavailable", message, unsent: true })
    for (const { resume } of unsent) resume(Effect.fail(this.toError(notSent)))
  }
}
