// Keeps the state of a request that a component may make many times.
import type { DependencyList } from "react"
import { type CallOptions, RequestRefused } from "weft/client"
import type { CallOutcome, CallState } from "../CallState.ts"
import { useOwnState } from "./useOwnState.ts"

/** Throws if a hook that needs a key for a request has none. */
export const requireKey = (key: string | null | undefined): string => {
  if (key == null) throw new RequestRefused({ reason: "invalid request", message: "The hook was given no key." })
  return key
}

/** `send` makes one request, and may throw. The state starts afresh when `deps` change. */
export const useRuns = (
  send: (input: unknown, options?: CallOptions) => unknown,
  deps: DependencyList
): CallState<unknown, unknown, unknown> => {
  const attempt = async (input: unknown, options?: CallOptions) => send(input, options)
  return useOwnState<CallState<unknown, unknown, unknown>>((update) => {
    // Runs are numbered from 1. `shown` is the number of the run whose outcome is in the state.
    let started = 0
    let shown = 0
    let pending = 0
    const run = async (input: unknown, options?: CallOptions) => {
      const number = ++started
      pending++
      update({ isPending: true, error: undefined })
      const outcome: CallOutcome<unknown, unknown> = await attempt(input, options).then(
        (value) => ({ _tag: "Success", value }),
        (error: unknown) => ({ _tag: "Failure", error })
      )
      update({ isPending: --pending > 0 })
      if (number > shown) {
        shown = number
        update({ value: outcome.value, error: outcome.error })
      }
      return outcome
    }
    return { initial: { run, isPending: false, value: undefined, error: undefined } }
  }, deps)
}
