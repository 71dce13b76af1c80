// The few facts about a connection that all of its parts need to read.
import type { Close } from "weft/protocol"
import type { ByteSocket } from "#io"
import type { ConnectionError } from "../errors.ts"
import type { Settings } from "./settings.ts"

/** How a connection's input ended: with the peer's close frame, or with an error. */
export type Outcome = Close | ConnectionError

export const isError = (outcome: Outcome): outcome is ConnectionError => outcome instanceof Error

/** An exception thrown by one of the user's hooks, or by our own code outside any fiber. */
export interface Defect {
  readonly value: unknown
  /** Whether a fiber has already died of it. */
  isReported: boolean
}

/** A read-only view of a connection. Only the `Driver` changes these values. */
export interface Status {
  readonly socket: ByteSocket
  /** `closing` lasts from our decision to close until the socket is gone. */
  readonly state: "open" | "closing" | "closed"
  /** Undefined until the input ends. After that, nothing more enters the inbox. */
  readonly outcome: Outcome | undefined
  /** The first defect, which closes the connection with code 1011. */
  readonly defect: Defect | undefined
  /** `Connection.configure` replaces this object, so parts must not keep it. */
  readonly settings: Settings
}
