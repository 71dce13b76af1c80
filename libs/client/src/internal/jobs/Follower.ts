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

/** It is not idempotent, because `Calls` would send it again with its old offset. */
const call = { output: noError, error: noError, idempotent: false }

export class Follower extends StreamBuffer<Update> {
  /** What is known of the job, apart from its end. It is kept up only with `confirm`, and a change wakes the reader. */
  status: "loading" | "not started" | "running" = "loading"
  /** Its `after` moves on as the reader takes items. */
  readonly follow: Follow
  readonly #client: CallbackClient
  readonly #retry: Retry
  readonly #open: Set<Follower>

  /** It is in `open` until it is cancelled. With `confirm`, it waits for a job that has not been started. */
  constructor(client: CallbackClient, follow: Follow, open: Set<Follower>) {
    super(client.session.calls, { decode: (json) => this.#decode(json) }, follow.credit)
    this.follow = follow
    this.#client = client
    this.#retry = new Retry(client.session.env, () => this.#request())
    this.#open = open.add(this)
    this.#request()
  }

  /** This client has started the job. A request that is in flight may have come too early, so it is replaced. */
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

  /** Unread items are dropped and fetched again, so that the new request has all of its credit. */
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

  #onSettled(result: Result.Result<unknown, unknown>): void {
    if (this.ending) return
    const { _tag, reason } = Object(Result.merge(result)) as Partial<ClientError> & { reason?: string }
    const isAwaited = reason === "not found" && this.follow.confirm && this.follow.after + this.items.length === 0
    if (isAwaited) this.#setStatus("not started")
    const isTemporary = isAwaited || !_tag || _tag === "NotStarted" || _tag === "OutcomeUnknown"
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
