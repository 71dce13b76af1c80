// What a client's store of a job holds.
import type { Job } from "weft"
import type { ClientError } from "./errors.ts"

/**
 * The state of a watched job. The first three statuses may change, and the others are final.
 *
 * - `loading`: the server has not answered yet.
 * - `not started`: no job has this key. The store picks the job up when somebody starts it.
 * - `running`: more items may come. It stays so while the client is offline.
 * - `done`, `cancelled`, `interrupted`: the job has ended so.
 * - `failed`: the job has failed, or this client cannot follow it.
 */
export type JobState<J extends Job.Any, Value = ReadonlyArray<Job.Item<J>>> = {
  /** The items so far, or what `fold` has made of them. It stays however the job ends. */
  readonly value: Value
} & (
  | {
      /** Where the job stands. */
      readonly status: "loading" | "not started" | "running" | "cancelled" | "interrupted"
      /** Only `done` has one. */
      readonly result?: undefined
      /** Only `failed` has one. */
      readonly error?: undefined
    }
  | {
      /** Where the job stands. */
      readonly status: "done"
      /** What the job succeeded with. */
      readonly result: Job.Result<J>
      /** Only `failed` has one. */
      readonly error?: undefined
    }
  | {
      /** Where the job stands. */
      readonly status: "failed"
      /** Only `done` has one. */
      readonly result?: undefined
      /** An error that the job declares, a `ServerDefect` for any other, or the reason why following has failed. */
      readonly error: Job.Error<J> | ClientError
    }
)
