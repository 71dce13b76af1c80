// The public types in which a user defines what a job does. `Jobs.ts` exports them.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Job } from "weft"
import type { Actors } from "weft/actors"
import type { PublishError } from "weft/hub"
import type { JobError } from "../errors.ts"

/** What `run` is given besides its input. */
export interface Running<J extends Job.Any> {
  /** Which job of its type this is. */
  readonly key: string
  /** The id of the user who started the job, if any. */
  readonly userId: string | undefined
  /** Counts from 1, and rises each time that a resumable job starts again. */
  readonly attempt: number
  /** The items that earlier attempts stored. What this attempt emits comes after them. */
  readonly emitted: ReadonlyArray<Job.Item<J>>
  /** Aborts when this attempt is over, as after a cancel or a shutdown. At a limit, its `reason` names the limit. */
  readonly signal: AbortSignal
  /** Adds an item to the output. It waits only while the store is behind. */
  readonly emit: (item: Job.Item<J>) => Effect.Effect<void>
}

// Besides its declared errors, a job may pass on those of weft's own services. They end it as a defect does.
type Failure<J extends Job.Any> = Job.Error<J> | JobError | PublishError

interface Items<J extends Job.Any> {
  /** Yields the items, and returns the result. */
  [Symbol.asyncIterator](): AsyncIterator<Job.Item<J>, Job.Result<J>, undefined>
}

/**
 * What `run` returns. An Effect emits with `job.emit` and succeeds with the result. An async iterable, such as an async
 * generator, yields the items and returns the result. A Stream of items suits a job that has no result.
 */
export type Work<J extends Job.Any, R = never> =
  | Effect.Effect<Job.Result<J>, Failure<J>, R>
  | Items<J>
  | PromiseLike<Items<J>>
  | (Stream.Stream<Job.Item<J>, Failure<J>, R> & (undefined extends Job.Result<J> ? unknown : never))

/** Bounds on the jobs of one type. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface Limits {
  /** How many may run on one node. Default 1,000. */
  readonly maxRunning?: number | undefined
  /** How many may run on one node for one user, or for one address if nobody is signed in. Default 16. */
  readonly maxRunningPerUser?: number | undefined
  /** How many items one job may emit. Default 1,000,000. */
  readonly maxItems?: number | undefined
  /** The size of one item, and of the result or error, as JSON. Default 256 KiB. */
  readonly maxItemBytes?: number | undefined
  /** The size of all of one job's items, as JSON. Default 16 MiB. */
  readonly maxOutputBytes?: number | undefined
  /** How often `run` may be called for one resumable job, counting the first time. Default 5. */
  readonly maxAttempts?: number | undefined
  /** How long a job may take, from its start and over all its attempts. Default 1 hour. */
  readonly timeout?: Duration.Input | undefined
  /** How long a job is kept after its end. Default 1 day. */
  readonly keepFor?: Duration.Input | undefined
}

/** What the jobs of one type do. */
export interface Definition<J extends Job.Any, R = never> extends Limits {
  /** Does the work, outside any actor's turn. It may use a `Scope`, which closes before the job's end is stored. */
  readonly run: (input: Job.Input<J>, job: Running<J>) => Work<J, R>
  /** Whether `run` starts again after its process has stopped or died. It must then skip `job.emitted`. Default false. */
  readonly resumable?: boolean | undefined
  /** The versions of the job's `input`, `item`, `result` and `error`, for those whose schema has changed. */
  readonly versions?:
    | { readonly [Part in "input" | "item" | "result" | "error"]?: Actors.Versions | undefined }
    | undefined
  /** How long an item may wait for others, so that they are stored in one commit. Default 50 milliseconds. */
  readonly batchWindow?: Duration.Input | undefined
  /** How long a job's process may be silent before it is taken for dead. Default 15 seconds. */
  readonly lease?: Duration.Input | undefined
}
