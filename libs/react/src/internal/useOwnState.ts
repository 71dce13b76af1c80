// State that one hook keeps for one client and key. Unlike that of `useState`, it starts afresh in the very render in
// which either changes, and a late update for the old one goes nowhere.
import { type DependencyList, useMemo, useSyncExternalStore } from "react"

/** Changes some fields of the state. */
export type Update<State> = (change: Partial<State>) => void

/** What a hook builds for one set of dependencies. */
interface Setup<State> {
  /** The state to start with, and the one that a server renders. */
  readonly initial: State
  /** Runs when the component mounts, and returns what to run when it unmounts. */
  readonly start?: () => () => void
}

/** `setup` runs during a render, so it must start nothing itself. */
export const useOwnState = <State>(setup: (update: Update<State>) => Setup<State>, deps: DependencyList): State => {
  const store = useMemo(() => {
    let listener: (() => void) | undefined
    const { initial, start } = setup((change) => {
      state = { ...state, ...change }
      listener?.()
    })
    let state = initial
    const subscribe = (onChange: () => void) => {
      listener = onChange
      const stop = start?.()
      return () => {
        listener = undefined
        stop?.()
      }
    }
    return [subscribe, () => state, () => initial] as const
  }, deps)
  return useSyncExternalStore(...store)
}
