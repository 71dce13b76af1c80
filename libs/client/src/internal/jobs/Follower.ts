// Follows one job for one reader. It is a stream call that is made again, after the last item that the reader took,
// whenever it is cut short. So the reader gets each item once and in order, and then the job's end.
import * as Result from "effect/Result"
import type { Job } from "weft"
import { endCodec, noError } from "#contract"
import { type Failure, ToServer } from "#rpc"
import type { ClientError } from "../../errors.ts"
import type { CallbackClient } from "../CallbackClient.ts"
import { StreamBuffer } from "../calls/StreamBuffer.ts"
import { Retry } from "../sync/Retry.ts"

type Update = Job.Update<Job.Any>

/** What to follow, and how. */
export interface Follow extends ToServer.JobFollow {
  readonly job: Job.Any
}

/** A follow is marked as not idempotent. Otherwise `Calls` would resend it after a reconnect, with its old offset. */
const call = { output: noError, error: noError, idempotent: false }

export class Follower extends StreamBuffer<Update> {
  /** What a store shows until the job ends. A change wakes the reader. It is accurate only with `confirm`. */
  status: "loading" | "not started" | "running" = "loading"
  /** Its `after` moves on as the reader takes items. */
  readonly follow: Follow
  readonly #client: CallbackClient
  readonly #retry: Retry
  readonly #open: Set<Follower>

  /**
   * Sends the first request. `open` is the set of the client's followers, which this one is in until it is cancelled.
   * With `follow.confirm`, a job that does not exist is no failure: the follower asks again until somebody starts it.
   */
  constructor(client: CallbackClient, follow: Follow, open: Set<Follower>) {
    super(client.session.calls, { decode: (json) => this.#decode(json) }, follow.credit)
    this.follow = follow
    this.#client = client
    this.#retry = new Retry(client.session.env, () => this.#request())
    this.#open = open.add(this)
    this.#request()
  }

  /** Called when this client has started the job. It asks again, since its last request may have found no job. */
  onStarted(): void {
    if (!this.follow.confirm || this.status === "running" || this.ending) return
    this.#setStatus("running")
    this.#request()
  }

  override add(json: unknown): void {
    this.#setStatus("running")
    if (Object(json).found) return
    this.#retry.reset()
    super.add(json)
    if (this.items.at(-1)?._tag === "End") this.end(Result.void)
  }

  override take(): Array<Update> {
    this.follow.after += this.items.length
    return super.take()
  }

  override end(ending: Result.Result<unknown, unknown>): void {
    this.#retry.clear()
    super.end(ending)
  }

  override cancel(): void {
    this.#open.delete(this)
    this.#retry.clear()
    super.cancel()
  }

  /** Replaces the last request. Unread items are dropped and fetched again, so the buffer has room for a full credit. */
  #request(): void {
    this.#retry.clear()
    super.cancel()
    this.items = []
    const body = ToServer.followJob(this.follow)
    this.pending = this.#client.send(
      { body, call, onItem: (json) => this.add(json), settle: (result) => this.#onSettled(result) },
      { timeout: Infinity }
    )
  }

  /** Handles a request that ended before the job did. It is made again later, unless the failure is final. */
  #onSettled(result: Result.Result<unknown, unknown>): void {
    if (this.ending) return
    const { _tag, reason } = Object(Result.merge(result)) as Partial<ClientError> & { reason?: string }
    // A job that is not found after it has had items was removed, and that is final.
    const waitsForStart = reason === "not found" && this.follow.confirm && this.follow.after + this.items.length === 0
    if (waitsForStart) this.#setStatus("not started")
    // There is no `_tag` if the server replied with success, but never sent the end.
    const isTemporary = waitsForStart || !_tag || _tag === "NotStarted" || _tag === "OutcomeUnknown"
    // `Retry` repeats "never started" without limit, a "defect" a few times, and "refused" never.
    const kind: Failure["kind"] = isTemporary ? "never started" : _tag === "ServerDefect" ? "defect" : "refused"
    if (!this.#retry.schedule({ kind }, false)) this.end(result)
  }

  #setStatus(status: Follower["status"]): void {
    if (status === this.status) return
    this.status = status
    this.#retry.reset()
    this.wake()
  }

  #decode(json: unknown) {
    const { job, after } = this.follow
    const { offset, item, end } = Object(json)
    if (end) return Result.map(endCodec(job).decode(end), (end): Update => ({ _tag: "End", end }))
    if (offset !== after + this.items.length + 1) return Result.fail([{ path: [], message: "Expected the next item" }])
    return Result.map(job.item.decode(item), (item): Update => ({ _tag: "Item", offset, item }))
  }
}
