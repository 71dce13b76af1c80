// What actors need from the place where they are kept.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { StoreError } from "../../errors.ts"
import type { Placement, PlacementKey } from "../Placement.ts"

export interface Address {
  readonly type: string
  /** Well-formed text with no NUL, of at most 1,024 bytes. */
  readonly key: string
}

/** One actor as it is stored. To a store, its texts are opaque. */
export interface Row {
  /** Rises with each commit, and is never 0. */
  readonly version: number
  /** JSON. Undefined before the first `set`, and after a delete. */
  readonly state: string | undefined
  readonly stateVersion: number
  /** JSON: alarms, outbox and the count of once ids. */
  readonly agenda: string
  /** When it next needs to be awake, in milliseconds since 1970. */
  readonly wakeAt: number | undefined
  /** Set on a row that holds nothing. It fences off stale writers until then, and may be removed afterwards. */
  readonly purgeAt: number | undefined
}

/** The reply to a message that may be sent again. */
export interface OnceRecord {
  /** ASCII, at most 64 characters. */
  readonly id: string
  /** Of the message's name and input. */
  readonly digest: string
  readonly reply: string
  /** It is kept until then, and may be removed afterwards. */
  readonly expiresAt: number
}

export interface Commit {
  /** The version that the writer saw, or 0 if there was no row. */
  readonly expected: number
  /** Without one, the version is only checked. */
  readonly row?: Row | undefined
  /** Comes only with a row, and replaces any record with its id. */
  readonly once?: OnceRecord | undefined
}

export interface Wakeup {
  readonly key: string
  readonly wakeAt: number
}

/** Every Effect here ends within a deadline, and none is interrupted by its caller before the store closes. */
export interface Store {
  /** Whether other processes may write to it, so that it has to be polled. */
  readonly shared: boolean
  readonly load: (address: Address) => Effect.Effect<Row | undefined, StoreError>
  /** May give a record that has expired. */
  readonly findOnce: (address: Address, id: string) => Effect.Effect<OnceRecord | undefined, StoreError>
  /**
   * Writes all of it durably, or nothing, giving false, if the stored version is not the expected one. After a failure
   * it may or may not be written, unless the reason is `full`.
   */
  readonly commit: (address: Address, commit: Commit) => Effect.Effect<boolean, StoreError>
  /** The first `limit` rows of a type that have a `wakeAt`, in a fixed order by that and then by key, behind `after`. */
  readonly wakes: (
    type: string,
    after: Wakeup | undefined,
    limit: number
  ) => Effect.Effect<ReadonlyArray<Wakeup>, StoreError>
}

const unwritten = new WeakSet<StoreError>()

/** Records that the commit which failed with this error is known to have written nothing. */
export const markUnwritten = (error: StoreError): StoreError => {
  unwritten.add(error)
  return error
}

/** Whether a commit that failed with this error is known to have written nothing, so that its message can be resent. */
export const wroteNothing = (error: StoreError): boolean => error.reason === "full" || unwritten.has(error)

export const StoreKey: unique symbol = Symbol.for("weft/ActorStore/Store")

/** Where actors are kept. Its insides are not part of the API. */
export class ActorStore extends Context.Service<
  ActorStore,
  { readonly [StoreKey]: Store; readonly [PlacementKey]?: Placement }
>()("weft/ActorStore") {}
