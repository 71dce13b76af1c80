// The hook that keeps one client for each signed-in user.
"use client"
import { useCallback, useEffect, useSyncExternalStore } from "react"
import type { Contract } from "weft"
import type { ClientOptions } from "weft/client"
import { createClient, type ReactClient } from "./createClient.ts"
import { LINGER_MILLIS, share, UNCOMMITTED_MILLIS } from "./internal/Shared.ts"

/**
 * Returns this user's client, which every component that gives the same contract, user and `url` shares. It closes when
 * the last of them unmounts or gives another user. `token` may change, but the other options are read only once.
 */
export const useClient = <C extends Contract.Any>(
  contract: C,
  userId: string | null | undefined,
  options: ClientOptions
): ReactClient<C> => {
  // A server renders for many users, so it shares no client. It always returns here, so the order of hooks holds.
  if (!("window" in globalThis)) return createClient(contract, options)

  // The client is kept outside React, which forgets a component's state if its first render suspends.
  const id = JSON.stringify([userId, String(options.url)])
  const get = () => share(contract, id, () => userClient(contract, options))
  const subscribe = (check: () => void) => {
    const release = get().retain(0)
    // The client that was rendered may have closed, as it does while an Activity hides the component.
    check()
    return release
  }
  const { value, keepFor } = useSyncExternalStore(useCallback(subscribe, [contract, id]), get, get)
  // If sign-in fails before any component has mounted, nobody can call `reconnect`. So a retry needs a new client.
  keepFor(value.client.status.get()._tag === "Stopped" ? LINGER_MILLIS : UNCOMMITTED_MILLIS)
  useEffect(() => void (value.latest.token = options.token))
  return value.client
}

/** A client that signs in with whatever `latest.token` is at the time. */
const userClient = <C extends Contract.Any>(contract: C, options: ClientOptions) => {
  const latest = { token: options.token }
  const token = () => (typeof latest.token === "function" ? latest.token() : latest.token)
  const client = createClient(contract, { ...options, token })
  return { client, latest, close: client.close }
}
