// Folds a job's items and its end into the states that a store or a hook shows.
import type { Job } from "weft"
import { ServerDefect } from "../../errors.ts"
import type { JobState } from "../../JobState.ts"
import type { FoldOptions } from "../../options.ts"
import type { CallbackClient } from "../CallbackClient.ts"
import { invalidReply } from "../decode.ts"
import { Jobs } from "./Jobs.ts"

export type AnyJobState = JobState<Job.Any, unknown>
export type AnyFold = FoldOptions<unknown, unknown>

/**
 * How long items are gathered for one new state. A browser delivers each message in a task of its own, so a microtask
 * would gather nothing. The timer is a real one, so that a store needs no help from a test's clock.
 */
const GATHER_MILLIS = 16
/** The most items that are gathered for one state. With only `streamCredit` in each, a long replay would take minutes. */
const CREDIT = 4096

export const loadingState = ({ initial, fold }: AnyFold): AnyJobState => ({
  status: "loading",
  value: fold ? initial : []
})

/** Calls `onState` with each state after the first, until one is final or the returned function is called. */
export const readJob = (
  client: CallbackClient,
  job: Job.Any,
  key: string,
  options: AnyFold,
  onState: (state: AnyJobState, isFinal: boolean) => void
): (() => void) => {
  const { fold } = options
  const follower = client.part(Jobs).follow({ job, key, after: 0, credit: CREDIT, confirm: true })
  let { status, value } = loadingState(options)
  let isOpen = true
  const close = (): void => {
    isOpen = false
    follower.cancel()
  }

  const read = (): void => {
    if (!isOpen) return
    const items: Array<unknown> = []
    let end: object | undefined
    for (const update of follower.take()) {
      if (update._tag === "Item") items.push(update.item)
      else end = "ref" in update.end ? failed(new ServerDefect({ ref: update.end.ref! })) : update.end
    }
    if (follower.ending?._tag === "Failure") end = failed(follower.ending.failure)
    try {
      if (fold) for (const item of items) value = fold(value, item)
      else if (items.length > 0) value = [...(value as Array<unknown>), ...items]
    } catch (error) {
      end = failed(invalidReply(`The fold threw: ${String(error)}`))
    }
    if (end) close()
    follower.waiter = onChange
    onState({ status: (status = follower.status), value, ...end } as AnyJobState, !isOpen)
  }
  // The state after "not started" is not delayed, so that a page does not go on offering to start the job.
  const onChange = (): void => (status === "not started" ? read() : void setTimeout(read, GATHER_MILLIS))

  if (follower.ending) onChange()
  else follower.waiter = onChange
  return close
}

const failed = (error: unknown) => ({ status: "failed", error })
