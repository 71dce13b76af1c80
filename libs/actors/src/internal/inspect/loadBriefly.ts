import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type { Environment } from "../Environment.ts"
import type { Row } from "../store/Store.ts"

/** How long an inspection or a health check waits for the store, or for another node. */
export const PATIENCE_MILLIS = 2000

/** Reads an actor's row. Returns none if the store fails, or has not answered within `PATIENCE_MILLIS`. */
export const loadBriefly = (
  { behavior, store, fork }: Pick<Environment, "behavior" | "store" | "fork">,
  key: string
): Effect.Effect<Option.Option<Row | undefined>> =>
  Effect.suspend(() => {
    // A store's operations must not be interrupted, so only the wait for this one is.
    const loading = fork(Effect.option(store.load({ type: behavior.name, key })))
    return Effect.map(Effect.timeoutOption(Fiber.join(loading), PATIENCE_MILLIS), Option.flatten)
  })
