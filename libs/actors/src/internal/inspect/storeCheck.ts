// Tests whether the stores of some actors answer, for a server's readiness.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { monotonicMillis } from "#runtime"
import type { Host } from "../Host.ts"
import { loadBriefly } from "./loadBriefly.ts"

/** A result stands for this long. Anyone may ask for readiness, and must not be able to load the store that way. */
const FRESH_MILLIS = 1000

/** Returns an Effect that reads a row from each store, and says whether all of them answered in time. */
export const storeCheck = (hosts: ReadonlyArray<Host>): Effect.Effect<boolean> => {
  const oneForEachStore = new Map(hosts.map(({ environment }) => [environment.store, environment]))
  const checks = Effect.forEach([...oneForEachStore.values()], (environment) => loadBriefly(environment, ""), {
    concurrency: "unbounded"
  })
  const { clock, fork } = hosts[0].environment
  let latest: Fiber.Fiber<boolean> | undefined
  let staleAt = -Infinity
  return Effect.suspend(() => {
    if (monotonicMillis(clock) >= staleAt) {
      staleAt = Infinity
      latest = fork(Effect.map(checks, (rows) => rows.every(Option.isSome)))
      latest.addObserver(() => (staleAt = monotonicMillis(clock) + FRESH_MILLIS))
    }
    return Fiber.join(latest!)
  })
}
