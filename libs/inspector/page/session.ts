// The page's connection, and the hook with which its parts read from it.
import { createContext, use, useEffect, useEffectEvent, useState } from "react"
import { PromiseClient } from "weft/client"
import { contract } from "../src/internal/contract.ts"

export type Client = PromiseClient.PromiseClient<typeof contract>

const UNREACHABLE =
  "The server did not accept a WebSocket. Check that it is running, that a proxy passes on the Upgrade and Host " +
  "headers, and that the server's origins allow this page."

/**
 * Signs in, or rejects with the reason. The token goes in the first message of each connection, and is kept nowhere but
 * in the client: other pages of this origin can read a browser's storage.
 */
export const connect = (token: string): Promise<Client> =>
  new Promise((resolve, reject) => {
    const client = PromiseClient.make(contract, { url: location.pathname, token, maxDelay: "3 seconds" })
    let isSettled = false
    client.status.subscribe((status) => {
      if (isSettled || status._tag === "Connecting") return
      isSettled = true
      if (status._tag === "Connected") return resolve(client)
      const message = status._tag === "Stopped" ? status.message : status.cause.code !== 1006 && status.cause.reason
      reject(new Error(message || UNREACHABLE))
      client.close()
    })
  })

export const Session = createContext<{ readonly client: Client; readonly isPaused: boolean }>(undefined as never)

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

/** The latest value, which stays while later attempts fail. Both are undefined until the first attempt has ended. */
export interface Polled<A> {
  readonly value?: A | undefined
  readonly error?: string
}

/**
 * Calls `load` now, when `inputs` change, and a delay after each answer. While the page is paused or hidden it only
 * calls it for new inputs.
 */
export const usePoll = <A>(
  load: (calls: Client["calls"], options: PromiseClient.Abortable, previous: A | undefined) => Promise<A>,
  inputs: ReadonlyArray<unknown>,
  delayMillis: (value: A | undefined) => number = () => 1000
): Polled<A> => {
  const { client, isPaused } = use(Session)
  const [polled, setPolled] = useState<Polled<A>>({})
  const mustWait = useEffectEvent(() => isPaused || document.hidden)
  const attempt = useEffectEvent((signal: AbortSignal) =>
    load(client.calls, { signal }, polled.value).then(
      (value): Polled<A> => ({ value }),
      (error: unknown): Polled<A> => ({ value: polled.value, error: messageOf(error) })
    )
  )
  useEffect(() => {
    const stopped = new AbortController()
    let timer: ReturnType<typeof setTimeout>
    const poll = async (isFirst: boolean): Promise<void> => {
      const outcome = isFirst || !mustWait() ? await attempt(stopped.signal) : undefined
      if (stopped.signal.aborted) return
      if (outcome !== undefined && (isFirst || !mustWait())) setPolled(outcome)
      const delay = outcome === undefined ? 250 : delayMillis(outcome.value)
      if (delay < Infinity) timer = setTimeout(() => void poll(false), delay)
    }
    void poll(true)
    return () => {
      stopped.abort()
      clearTimeout(timer)
    }
  }, inputs)
  return polled
}

/** A delay for `usePoll` with which it loads once. That suits whatever reads the store. */
export const once = (): number => Infinity
