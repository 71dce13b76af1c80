// Ends every client of a server that is shutting down, first gently and then by force.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Latch from "effect/Latch"
import { monotonicMillis } from "#runtime"
import type { SupervisedClient } from "./SupervisedClient.ts"

/** Clients are closed in batches this far apart. */
const BATCH_MILLIS = 100
const MIN_BATCH_SIZE = 100

/**
 * Ends all clients within `millis`, however their handlers and peers behave. The caller removes each client from the
 * set when it has ended, and opens `emptied` when none is left.
 */
export const drain = Effect.fnUntraced(function* (
  clients: ReadonlySet<SupervisedClient>,
  emptied: Latch.Latch,
  clock: Clock.Clock,
  millis: number
) {
  // The end of the time is kept for two short steps: telling clients which calls were cut off, and running finalizers.
  const stepMillis = Math.min(millis / 20, 250)
  const waitOneStep = Effect.timeoutOption(Effect.interruptible(emptied.await), stepMillis)
  // Closes are spread over the first half, so that the last client has the second half for its running calls.
  const closing = Effect.andThen(closeInBatches(clients, clock, millis / 2), Effect.never)
  yield* Effect.timeoutOption(Effect.interruptible(Effect.raceFirst(closing, emptied.await)), millis - 2 * stepMillis)
  for (const client of clients) client.closeAfter("abort")
  yield* waitOneStep
  for (const client of clients) client.interrupt()
  yield* waitOneStep
  const stuck = [...clients].filter((client) => client.isRunning).length
  for (const client of clients) client.connection?.destroy()
  if (stuck > 0) {
    yield* Effect.logWarning(
      `Shutdown left ${stuck} handler(s) behind that did not stop when interrupted. ` +
        "Look for a finalizer or an uninterruptible Effect that takes longer than shutdownTimeout."
    )
  }
})

/** Spreads the closes over at most `millis`, oldest first, so that the clients do not all reconnect at once. */
const closeInBatches = Effect.fnUntraced(function* (
  clients: ReadonlySet<SupervisedClient>,
  clock: Clock.Clock,
  millis: number
) {
  const batches = Math.max(1, Math.floor(millis / BATCH_MILLIS))
  const size = Math.max(MIN_BATCH_SIZE, Math.ceil(clients.size / batches))
  const began = monotonicMillis(clock)
  let count = 0
  for (const client of clients) {
    client.closeAfter("drain")
    if (++count % size !== 0) continue
    yield* Effect.sleep(Math.max(0, began + (count / size) * BATCH_MILLIS - monotonicMillis(clock)))
  }
})
