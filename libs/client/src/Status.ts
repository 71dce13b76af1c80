// The connection status that every kind of client reports, and the interface for watching it.
import type { ClientStopped } from "./errors.ts"
import type { Closed } from "./Transport.ts"

/** A client's connection status. `attempt` counts from 1, and starts again after a connection lasts `stableAfter`. */
export type Status =
  | { readonly _tag: "Connecting"; readonly attempt: number }
  | {
      readonly _tag: "Connected"
      /** Present if the client is using HTTP requests in place of a socket. */
      readonly transport?: "http"
    }
  | {
      readonly _tag: "Waiting"
      readonly attempt: number
      /** The wait before the next attempt. */
      readonly delayMillis: number
      readonly cause: Closed
    }
  | {
      readonly _tag: "Stopped"
      /** Why it stopped. See `ClientStopped`. */
      readonly reason: ClientStopped["reason"]
      readonly message: string
    }

/** A value that changes, in the shape that React's `useSyncExternalStore` and Svelte's stores take. */
export interface Watchable<A> {
  /** Returns the current value. */
  readonly get: () => A
  /** Calls the listener now and after each change, until the returned function is called. */
  readonly subscribe: (listener: (value: A) => void) => () => void
}
