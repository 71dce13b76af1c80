import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { Connection } from "weft/socket"
import { type RateLimitedLog, monotonicMillis } from "#runtime"
import { Census } from "./Census.ts"
import { Child } from "./Child.ts"

/** Shutdown sends clients away in waves this far apart, each of at least this many. */
const WAVE_MILLIS = 100
const MIN_WAVE = 100

/** Owns the fiber of every client, from its upgrade request until both the fiber and the socket have ended. */
export class Supervisor {
  readonly children = new Set<Child>()
  /** Empty unless there is a cap per address. */
  readonly census = new Census<Child>()
  readonly context: Context.Context<never>
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  /** Set when shutdown begins, and opened when no child is left. */
  emptied: Latch.Latch | undefined = undefined

  constructor(context: Context.Context<never>, log: RateLimitedLog) {
    this.context = context
    this.clock = Context.get(context, Clock.Clock)
    this.log = log
  }

  /** Runs a client's whole life as one fiber in its own scope. */
  start(
    network: string | undefined,
    context: Context.Context<never> | undefined,
    life: (child: Child) => Effect.Effect<unknown, unknown, Scope.Scope>
  ): Child {
    const child = new Child(this)
    this.enter(child, network)
    child.watch(Effect.runForkWith(context ?? this.context)(Effect.scoped(runOnce(life(child)))))
    return child
  }

  /** `network` is what the cap per address counts it under. */
  enter(child: Child, network: string | undefined): void {
    this.children.add(child)
    if (network !== undefined) this.census.add(child, network)
  }

  leave(child: Child): void {
    this.children.delete(child)
    this.census.delete(child)
    if (this.children.size === 0) this.emptied?.openUnsafe()
  }

  connections(path: string | undefined): Array<Connection> {
    const open: Array<Connection> = []
    for (const { connection, endpoint } of this.children) {
      if (connection?.state === "open" && (path === undefined || endpoint?.path === path)) open.push(connection)
    }
    return open
  }

  /** Ends every child within `millis`, however handlers and peers behave. */
  shutDown(millis: number): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const emptied = (this.emptied = Latch.makeUnsafe(this.children.size === 0))
      const stage = (act: (child: Child) => void, wait: number): Effect.Effect<unknown> =>
        Effect.suspend(() => {
          this.children.forEach(act)
          return Effect.timeoutOption(Effect.interruptible(emptied.await), wait)
        })
      // The last moments are kept for telling clients which calls were cut off, and then for finalizers.
      const moment = Math.min(millis / 20, 250)
      // The last to be sent away still has the other half of the time for its running calls.
      const drained = Effect.raceFirst(Effect.andThen(sendAway(this, millis / 2), Effect.never), emptied.await)
      yield* Effect.timeoutOption(Effect.interruptible(drained), millis - 2 * moment)
      yield* stage((child) => child.goAwayAfter("abort"), moment)
      yield* stage((child) => child.interrupt(), moment)
      const stuck = [...this.children].filter((child) => child.running).length
      for (const child of this.children) child.connection?.destroy()
      if (stuck > 0) {
        yield* Effect.logWarning(
          `Shutdown left ${stuck} handler(s) behind that did not stop when interrupted. ` +
            "Look for a finalizer or an uninterruptible Effect that takes longer than shutdownTimeout."
        )
      }
    })
  }
}

/** Spreads the closes over at most `millis`, oldest first, so that the clients do not all come back at once. */
const sendAway = Effect.fnUntraced(function* ({ children, clock }: Supervisor, millis: number) {
  const waves = Math.max(1, Math.floor(millis / WAVE_MILLIS))
  const size = Math.max(MIN_WAVE, Math.ceil(children.size / waves))
  const began = monotonicMillis(clock)
  let sent = 0
  for (const child of children) {
    child.goAwayAfter("drain")
    if (++sent % size !== 0) continue
    yield* Effect.sleep(Math.max(0, began + (sent / size) * WAVE_MILLIS - monotonicMillis(clock)))
  }
})

// An Effect keeps the one that it wraps, and the first one here holds the whole HTTP request.
const runOnce = <A, E, R>(effect: Effect.Effect<A, E, R> | undefined): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const taken = effect!
    effect = undefined
    return taken
  })
