// A client that stops, as when its sign-in is refused, ends all its stores and subscriptions. Components stay mounted,
// so this opens theirs again when `reconnect` restarts the client.
import type { CallbackClient } from "#client"

/** Calls `open` now and after each restart. `open` returns a function that closes what it opened, and so does this. */
export const keepOpen = (core: CallbackClient, open: () => () => void): (() => void) => {
  let close = open()
  let wasStopped = false
  const unsubscribe = core.status.subscribe(({ _tag }) => {
    const hasRestarted = wasStopped && _tag !== "Stopped"
    wasStopped = _tag === "Stopped"
    if (!hasRestarted) return
    close()
    close = open()
  })
  return () => {
    unsubscribe()
    close()
  }
}
