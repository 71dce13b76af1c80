// The public functions with which an operator sees, retries and drops the stored messages that could not be delivered.
// They work on any node that has the store.
import * as Effect from "effect/Effect"
import type { ActorError, MessageRefused, StoreError } from "./errors.ts"
import type { DeadLetter } from "./internal/deadLetters/DeadLetter.ts"
import { dropLetter, listLetters, type ListOptions, retryLetter } from "./internal/deadLetters/operations.ts"
import { recipientsOn } from "./internal/Registry.ts"
import { ActorStore, StoreKey } from "./internal/store/Store.ts"

export type { DeadLetter, ListOptions }

const services = ActorStore.useSync(({ [StoreKey]: store }) => ({ store, findRecipient: recipientsOn(store) }))

/** Returns a page of dead letters, ordered by id. It wakes no actor, and their types need not be running. */
export const list = (
  options: ListOptions = {}
): Effect.Effect<Array<DeadLetter>, StoreError | MessageRefused, ActorStore> =>
  Effect.flatMap(services, ({ store }) => listLetters(store, options))

/**
 * Gives a tell its turn, or makes an alarm due again, and removes the letter. If that fails, the letter stays. The
 * result is `cancelled` for an alarm that its actor has since cancelled or replaced.
 */
export const retry = (
  id: string
): Effect.Effect<"retried" | "cancelled" | "not found", ActorError | StoreError, ActorStore> =>
  Effect.flatMap(services, (found) => retryLetter(found, id))

/** Removes a dead letter for good. Returns false if there is none with that id. */
export const drop = (id: string): Effect.Effect<boolean, ActorError | StoreError, ActorStore> =>
  Effect.flatMap(services, (found) => dropLetter(found, id))
