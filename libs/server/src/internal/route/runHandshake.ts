// Runs the result of a contract route's `handshake` hook, which may be an Effect or a promise.
import * as Effect from "effect/Effect"
import { fromPromise, isAsync } from "#dispatch"
import { UpgradeRefused } from "../../errors.ts"

type Hooked<R> = Effect.Effect<unknown, UpgradeRefused, R>

/** A promise refuses the client by rejecting with `UpgradeRefused`. Any other rejection is a defect. */
export const runHandshake = <R>(given: Hooked<R> | PromiseLike<unknown> | undefined): Hooked<R> => {
  if (!isAsync(given)) return given ?? Effect.undefined
  return Effect.catch(fromPromise(given), (error) =>
    error instanceof UpgradeRefused ? Effect.fail(error) : Effect.die(error)
  )
}
