// The hook that shows a client's connection status.
"use client"
import { useSyncExternalStore } from "react"
import type { Status, Watchable } from "weft/client"

const CONNECTING: Status = { _tag: "Connecting", attempt: 1 }

/** Returns the client's status, and has it connect. On a server, and during hydration, that is `Connecting`. */
export const useStatus = ({ status }: { readonly status: Watchable<Status> }): Status =>
  useSyncExternalStore(status.subscribe, status.get, () => CONNECTING)
