// The hook that follows a job, and starts and cancels it.
"use client"
import type { Contract, Job } from "weft"
import type { CallOptions, FoldOptions, JobState } from "weft/client"
import { type AnyFold, coreOf, Jobs, loadingState, readJob, toPromise } from "#client"
import type { CallState } from "./CallState.ts"
import type { AnyClient } from "./createClient.ts"
import { keepOpen } from "./internal/keepOpen.ts"
import { useOwnState } from "./internal/useOwnState.ts"
import { requireKey, useRuns } from "./internal/useRuns.ts"

/** Settings of one start. */
export interface StartOptions extends CallOptions {
  /** Starts the job under this key instead of the hook's, as for a new answer. Give the hook the key afterwards. */
  readonly key?: string | undefined
}

/** A job's state, and the means to start and cancel it. */
export type JobResult<J extends Job.Any, Value = ReadonlyArray<Job.Item<J>>> = JobState<J, Value> & {
  /** `start.run(input)` starts the job. `start.error` says why it could not. */
  readonly start: CallState<Job.Input<J>, void, never, StartOptions>
  /** `cancel.run()` cancels the job. */
  readonly cancel: CallState<void, void, never>
}

/**
 * Follows a job while the component is mounted. Unmounting does not cancel it. Without a key it follows nothing, and is
 * `not started`. The options may be written inline, and are read again only when the client, job or key changes.
 */
export const useJob = <C extends Contract.Any, J extends C["jobs"][number], Value = ReadonlyArray<Job.Item<J>>>(
  client: AnyClient<C>,
  job: J,
  key: string | null | undefined,
  options: FoldOptions<Job.Item<J>, Value> = {}
): JobResult<J, NoInfer<Value>> => {
  const core = coreOf(client)
  const deps = [core, job.name, key]
  const { state } = useOwnState<{ readonly state: object }>((update) => {
    const state = loadingState(options as AnyFold)
    if (key == null) return { initial: { state: { ...state, status: "not started" } } }
    const open = () => {
      update({ state })
      return readJob(core, job, key, options as AnyFold, (state) => update({ state }))
    }
    return { initial: { state }, start: () => keepOpen(core, open) }
  }, deps)
  const start = useRuns(
    (input, options?: StartOptions) =>
      toPromise(core.part(Jobs).start(job, requireKey(options?.key ?? key), input, options)),
    deps
  )
  const cancel = useRuns((_, options) => toPromise(core.part(Jobs).cancel(job, requireKey(key), options)), deps)
  return { ...state, start, cancel } as JobResult<J, Value>
}
