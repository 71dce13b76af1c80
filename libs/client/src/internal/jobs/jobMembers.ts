// Builds what `client.job` returns. The kinds of client differ only in how they wrap an operation, items or a store.
import type { Job } from "weft"
import type { FollowOptions } from "../../options.ts"
import type { CallbackClient, Operation } from "../CallbackClient.ts"
import { Listeners } from "../connection/Listeners.ts"
import type { ItemBuffer } from "../ItemBuffer.ts"
import type { ClosableStore } from "../LatestValue.ts"
import { Jobs } from "./Jobs.ts"
import { type AnyFold, type AnyJobState, loadingState, readJob } from "./readJob.ts"

/**
 * `one` turns an operation into a promise or an Effect, `many` turns a buffer of items into an async iterable or a
 * Stream, and `store` gives a store the members of that kind of client.
 */
export const jobMembers =
  (
    client: CallbackClient,
    one: (operation: Operation, options?: object) => unknown,
    many: (open: (traceparent?: string) => ItemBuffer<unknown>, options?: object) => unknown,
    store: (open: () => ClosableStore<unknown>, options?: object) => unknown
  ) =>
  (job: Job.Any, key: string) => ({
    start: (input: unknown, options?: object) => one(client.part(Jobs).start(job, key, input, options), options),
    follow: (options?: object) => many((traceparent) => followJob(client, job, key, options, traceparent), options),
    cancel: (options?: object) => one(client.part(Jobs).cancel(job, key, options), options),
    watch: (options: AnyFold = {}) => store(() => openJobStore(client, job, key, options), options)
  })

/** Follows a job for a Stream or an async iterator. */
export const followJob = (
  client: CallbackClient,
  job: Job.Any,
  key: string,
  { after = 0 }: FollowOptions = {},
  traceparent?: string
): ItemBuffer<unknown> => client.part(Jobs).follow({ job, key, after, credit: client.streamCredit, traceparent })

const openJobStore = (client: CallbackClient, job: Job.Any, key: string, fold: AnyFold): ClosableStore<AnyJobState> => {
  let state = loadingState(fold)
  let hasEnded = false
  const listeners = new Listeners<AnyJobState>()
  const endListeners = new Listeners<void>()
  const end = (): void => {
    if (hasEnded) return
    hasEnded = true
    endListeners.emit()
  }
  const stop = readJob(client, job, key, fold, (next, isFinal) => {
    listeners.emit((state = next))
    if (isFinal) end()
  })
  return {
    get: () => state,
    subscribe(listener) {
      listener(state)
      return listeners.add(listener)
    },
    onEnd(listener) {
      if (hasEnded) listener()
      return endListeners.add(listener)
    },
    close() {
      stop()
      end()
    }
  }
}
