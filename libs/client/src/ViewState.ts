// What a client's store of a view holds.
import type { ClientError, WatchRevoked } from "./errors.ts"

/**
 * The state of a watched view. `value` includes the store's predictions, and `epoch` and `revision` name the commit
 * that they were applied to. The lists and plain objects of a value are frozen, because later values share them.
 *
 * - `Loading`: there is no value yet.
 * - `Live`: the value follows the server's.
 * - `Stale`: the value may be out of date. The client is offline, or the server has yet to confirm the value.
 * - `Failed`: there is no value to show. After a defect, or a value that is too large or does not decode, the store
 *   recovers by itself. After any other error it has ended.
 */
export type ViewState<Value> =
  | {
      readonly _tag: "Loading"
      readonly value: undefined
      /** Only `Failed` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Live"
      readonly value: Value
      readonly epoch: string
      readonly revision: number
      /** Only `Failed` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Stale"
      readonly value: Value
      readonly epoch: string
      readonly revision: number
      /** Only `Failed` has one. */
      readonly error?: undefined
    }
  | {
      readonly _tag: "Failed"
      readonly value: undefined
      /** Why there is no value. */
      readonly error: ClientError | WatchRevoked
    }
