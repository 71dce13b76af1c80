// Tells the user how an action went: a failure on screen for a few seconds, and a success to screen readers only.
import { useSyncExternalStore } from "react"
import { explain } from "../explain.ts"
import { Icon } from "./Icon.tsx"

const SHOWN_MILLIS = 8000

let notice: { failure?: string; success?: string } = {}
let timer: ReturnType<typeof setTimeout> | undefined
const listeners = new Set<() => void>()

const show = (next: typeof notice) => {
  notice = next
  for (const listener of listeners) listener()
  clearTimeout(timer)
  if (next.failure || next.success) timer = setTimeout(dismiss, SHOWN_MILLIS)
}

export const dismiss = () => show({})
export const warn = (failure: string) => show({ failure })

/** Replaces the last notice with `success` at once, as the change is predicted, and with the reason if it then fails. */
export const report = async (running: Promise<{ error?: Parameters<typeof explain>[0] | undefined }>, success = "") => {
  show({ success })
  const { error } = await running
  // A client stops when its user signs out, which is no news to the next user.
  if (error && (error._tag !== "ClientStopped" || error.reason === "outdated")) warn(explain(error))
  return !error
}

const subscribe = (listener: () => void) => {
  listeners.add(listener)
  return () => listeners.delete(listener)
}

export function Notices() {
  const { failure, success } = useSyncExternalStore(subscribe, () => notice)
  return (
    <>
      <p className="announcement offscreen" aria-live="polite">
        {success}
      </p>
      {failure && (
        <div className="notice">
          <p role="alert">{failure}</p>
          <button className="icon" aria-label="Dismiss" onClick={dismiss}>
            <Icon name="close" />
          </button>
        </div>
      )}
    </>
  )
}
