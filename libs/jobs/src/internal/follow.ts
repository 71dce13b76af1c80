// Reads a job from any node, without waking its actor. The actor's replica gives the job's state, which holds the latest
// items. Older ones are read from the store, a page at a time and only when the follower asks for more. So a follower
// has no queue: it holds an offset, and a slow one costs nobody anything.
import * as Cause from "effect/Cause"
import type { NonEmptyArray } from "effect/Array"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Pull from "effect/Pull"
import type * as Scope from "effect/Scope"
import { type ActorUnavailable, type MessageRefused, TurnFailed } from "weft/actors"
import { type Host, readEntries, Replica, type ReplicaListener } from "#actors"
import { memory } from "#runtime"
import { JobNotFound } from "../errors.ts"
import type { JobState, Page } from "./actor/protocol.ts"
import { itemsIn, type StoredItem, type StoredJobs } from "./stored.ts"

/** An item with its offset, or the job's end. Both are JSON text, in this program's version, as the wire has it. */
export type StoredUpdate = StoredItem | { readonly end: string }

/** How much one read of the store returns. */
const READ = { limit: 128, maxBytes: 64 * 1024 }
/** Roughly what an item takes besides its text. */
const ITEM_BYTES = 96

/** Holds a key's replica open until the scope closes. It has every commit that was made before this began. */
export const openReplica = Effect.fnUntraced(function* (
  { replicas }: Host,
  key: string,
  listener: ReplicaListener
): Effect.fn.Return<Replica, ActorUnavailable | MessageRefused, Scope.Scope> {
  const replica = yield* Effect.acquireRelease(
    Effect.sync(() => replicas.acquire(key, listener)),
    () => Effect.sync(() => replicas.release(key, listener))
  )
  if (!(replica instanceof Replica)) return yield* replica
  yield* replica.refresh
  return replica
})

export const stateOf = (replica: Replica): JobState | null => replica.viewValue("state") as JobState | null

/** Returns the next stored items after an offset, which must be below `state.count`. Returns none if the job is gone. */
export const readItems = (
  host: Host,
  key: string,
  state: JobState,
  after: number
): Effect.Effect<Array<StoredItem>, ActorUnavailable> => {
  if (after >= state.paged) return Effect.succeed(itemsIn(state.tail, state.count, after))
  return Effect.map(readEntries(host.environment, key, "pages", { after, ...READ }), (entries) =>
    entries.flatMap((entry) => {
      const { id, lines } = entry.value as Page
      return id === state.id ? itemsIn(lines, entry.key as number, after) : []
    })
  )
}

/** One reader of one job. It listens to the job's replica. */
export class Follower implements ReplicaListener {
  private readonly changed = Latch.makeUnsafe()
  private outage: "store" | "stopping" | undefined = undefined
  private hasEnded = false
  private offset: number
  /** What the memory budget has been told that the items take, which the reader holds until it asks for more. */
  private heldBytes = 0
  private readonly host: Host
  private readonly stored: StoredJobs
  private readonly job: string
  private readonly key: string

  constructor(host: Host, stored: StoredJobs, job: string, key: string, after: number) {
    this.host = host
    this.stored = stored
    this.job = job
    this.key = key
    this.offset = after
  }

  onChange(): void {
    this.outage = undefined
    this.changed.openUnsafe()
  }

  onOutage(reason: "store" | "stopping"): void {
    this.outage = reason
    this.changed.openUnsafe()
  }

  /** Call it when the reader has gone. */
  close(): void {
    this.hold([])
  }

  /** Returns an Effect that waits for the next updates of the job with this id, each time that it is run. */
  pull(
    replica: Replica,
    id: string
  ): Pull.Pull<NonEmptyArray<StoredUpdate>, JobNotFound | ActorUnavailable | TurnFailed> {
    const notFound = () => Effect.fail(new JobNotFound({ job: this.job }))
    const next: ReturnType<Follower["pull"]> = Effect.suspend((): ReturnType<Follower["pull"]> => {
      this.hold([])
      if (this.hasEnded) return Cause.done()
      const state = stateOf(replica)
      if (state?.id !== id) return notFound()
      if (this.offset < state.count) {
        return Effect.flatMap(
          readItems(this.host, this.key, state, this.offset),
          (items): ReturnType<Follower["pull"]> => {
            this.offset += items.length
            this.hold(items)
            return items.length === 0 ? notFound() : this.convert(() => this.stored.currentItems(state, items))
          }
        )
      }
      if (state.end !== undefined) {
        this.hasEnded = true
        return this.convert(() => [{ end: this.stored.currentEnd(state) }])
      }
      if (this.outage !== undefined) return Effect.fail(this.host.unavailable(this.outage))
      this.changed.closeUnsafe()
      return Effect.flatMap(this.changed.await, () => next)
    })
    return next
  }

  /** Fails if another version of the program stored the updates, and this one cannot read them. */
  private convert(read: () => Array<StoredUpdate>): Effect.Effect<NonEmptyArray<StoredUpdate>, TurnFailed> {
    try {
      return Effect.succeed(read() as NonEmptyArray<StoredUpdate>)
    } catch (error) {
      const ref = this.host.log("Error", "A job's stored output cannot be read.", this.key, Cause.die(error))
      return Effect.fail(new TurnFailed({ actor: this.host.name, reason: "state", ref }))
    }
  }

  private hold(items: ReadonlyArray<StoredItem>): void {
    const bytes = items.reduce((sum, { item }) => sum + ITEM_BYTES + item.length, 0)
    this.heldBytes = memory.pools.jobs.resize(this.heldBytes, bytes)
  }
}
