// Times the operations of a store. The store in memory is not measured, since that would cost more than they do.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { counter, Histogram, histogram, monotonicMillis, seriesBy } from "#runtime"
import type { Store } from "../store/Store.ts"

/** Returns the same store, with `metrics`. */
export const measureStore = (store: Store, clock: Clock.Clock): Store => {
  const errors = { load: 0, once: 0, commit: 0, poll: 0, list: 0, entries: 0 }
  const times = new Map(Object.keys(errors).map((operation) => [operation, new Histogram()]))
  let conflicts = 0

  const timed = <Args extends Array<unknown>, A, E>(
    operation: keyof typeof errors,
    run: (...args: Args) => Effect.Effect<A, E>
  ) => {
    const time = times.get(operation)!
    return (...args: Args): Effect.Effect<A, E> => {
      // weft runs each operation as soon as it has made it.
      const began = monotonicMillis(clock)
      return Effect.onExit(run(...args), (exit) => {
        time.took(monotonicMillis(clock) - began)
        if (exit._tag === "Failure") errors[operation]++
        else if (operation === "commit" && exit.value === false) conflicts++
        return Effect.void
      })
    }
  }

  const durations = Array.from(times, ([operation, time]) => [{ operation }, time] as const)
  const families = [
    histogram("store_duration_seconds", "Operations of the actors' store.", durations),
    counter("store_errors_total", "Operations of the actors' store that failed.", seriesBy("operation", errors)),
    counter("store_conflicts_total", "Commits that found another process had come first.", [[{}, () => conflicts]])
  ]
  const { entries } = store
  return {
    ...store,
    load: timed("load", store.load),
    findOnce: timed("once", store.findOnce),
    commit: timed("commit", store.commit),
    wakes: timed("poll", store.wakes),
    list: timed("list", store.list),
    entries: { ...entries, get: timed("entries", entries.get), range: timed("entries", entries.range) },
    metrics: { families: () => families }
  }
}
