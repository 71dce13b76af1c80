// What is stored of a job, and the messages of the actor that keeps it. These shapes are in the store and travel between
// nodes, so a field may be added, but none may be renamed or changed.
import * as Schema from "effect/Schema"
import { Actor, Call, type Job } from "weft"

const OptionalText = Schema.optionalKey(Schema.String)

/** Who started a job. The address counts only if there is no user, and only for limits. Server code may give neither. */
export interface Starter {
  readonly userId?: string | undefined
  readonly address?: string | undefined
}

/** A job's end, with its result or error encoded. */
export type StoredEnd = Job.End<Job.Any>

/**
 * The actor's state. It is written at every commit, so it stays small however long the job is. Items are kept as lines:
 * the JSON of each, followed by a line feed, which JSON text never holds.
 */
export const JobState = Schema.Struct({
  /** Random. It tells this job from an earlier or a later one with the same key. */
  id: Schema.String,
  userId: OptionalText,
  /** In milliseconds since 1970. */
  startedAt: Schema.Number,
  /** How often `run` has been called. Only the worker of this attempt may add to the job. */
  attempt: Schema.Number,
  /** False while the job waits for a worker, and after its end. */
  hasWorker: Schema.Boolean,
  /** How many items are stored, and their size. */
  count: Schema.Number,
  bytes: Schema.Number,
  /** The lines of the latest items, which are in no page yet. */
  tail: Schema.String,
  /** How many items are in pages. The tail starts after them. */
  paged: Schema.Number,
  /** The JSON of the `StoredEnd`. */
  end: OptionalText,
  /** The version of the items after each offset, in order. Items before the first have version 1. */
  itemVersions: Schema.optionalKey(Schema.Array(Schema.Struct({ after: Schema.Number, version: Schema.Number }))),
  /** The version of the end's result or error. Absent for version 1. */
  endVersion: Schema.optionalKey(Schema.Number)
})
export type JobState = typeof JobState.Type

/** The lines of consecutive items. Its key in the collection `pages` is the offset of the last. */
export const Page = Schema.Struct({ id: Schema.String, lines: Schema.String })
export type Page = typeof Page.Type

/** What a job was started with. `input` is JSON text. */
export const Request = Schema.Struct({
  input: Schema.String,
  /** The version of the input. Absent for version 1. */
  version: Schema.optionalKey(Schema.Number),
  userId: OptionalText,
  address: OptionalText,
  traceparent: OptionalText
})
export type Request = typeof Request.Type

/** An actor that is to be told of the job's end, and the name of the message to tell it. */
export const Listener = Schema.Struct({ actor: Schema.String, key: Schema.String, message: Schema.String })
export type Listener = typeof Listener.Type

/** What a worker sends: its next items, if any, and whether it has finished. It also renews the worker's lease. */
export const Batch = Schema.Struct({
  id: Schema.String,
  attempt: Schema.Number,
  lines: Schema.String,
  /** The job's totals, including these items. */
  count: Schema.Number,
  bytes: Schema.Number,
  /** The JSON of the `StoredEnd`. If it is `interrupted`, a resumable job goes on in another attempt. */
  end: OptionalText
})
export type Batch = typeof Batch.Type

/** "changed" means that the key does not hold the job that the sender saw. The rest name a conflict or a limit. */
const StartReply = Schema.Literals([
  "started",
  "changed",
  "user",
  "input",
  "maxRunning",
  "maxRunningPerUser",
  "maxMemoryBytes"
])

const messages = {
  /** `seen` is the id of the job that the sender found under the key, or null if it found none. */
  Start: Call.make({
    input: Schema.Struct({ request: Request, seen: Schema.NullOr(Schema.String) }),
    output: StartReply
  }),
  /** A start from another actor's commit. Nobody could retry a refusal, so at a limit the job waits for room. */
  Enqueue: Call.make({ input: Schema.Struct({ request: Request, listener: Schema.optionalKey(Listener) }) }),
  /** Replies with whether the batch is stored. It is not if the job has ended, or has gone on to another attempt. */
  Append: Call.make({ input: Batch, output: Schema.Boolean }),
  /** Replies with whether the key still holds that job. */
  Cancel: Call.make({ input: Schema.Struct({ id: Schema.String }), output: Schema.Boolean }),
  /** The alarm of a job that has not ended: its worker's lease has run out, or it should look for a worker again. */
  Recover: Call.make({ input: Schema.Struct({ retries: Schema.Number }) }),
  /** The alarm of a job that has ended. */
  Remove: Call.make()
}

export const StateOrNull = Schema.NullOr(JobState)

/** The type of actor that keeps the jobs of one type, each under its own key. Its one view is its whole state. */
export const actorOf = (job: Job.Any) => Actor.make(`job:${job.name}`, messages, { views: { state: StateOrNull } })
export type JobActor = ReturnType<typeof actorOf>

/** Leaves out what is undefined, as the schema requires. */
export const makeRequest = (
  input: unknown,
  stamp: { readonly version?: number } | undefined,
  { userId, address }: Starter,
  traceparent: string | undefined
): Request => ({
  input: JSON.stringify(input) ?? "null",
  ...stamp,
  ...(userId !== undefined ? { userId } : address !== undefined && { address }),
  ...(traceparent !== undefined && { traceparent })
})
