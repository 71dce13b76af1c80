// The part of a client that starts, follows and cancels jobs.
import * as Result from "effect/Result"
import type { Job } from "weft"
import { noError, noOutput } from "#contract"
import { ToServer } from "#rpc"
import type { ClientStopped } from "../../errors.ts"
import type { CallOptions } from "../../options.ts"
import { type CallbackClient, encode, type Operation } from "../CallbackClient.ts"
import type { Settle } from "../calls/PendingCall.ts"
import type { ClientPart } from "../ClientPart.ts"
import { type Follow, Follower } from "./Follower.ts"

/** The key makes a start or a cancel safe to send again. */
const call = { output: noOutput, error: noError, idempotent: true }

export class Jobs implements ClientPart {
  readonly #followers = new Set<Follower>()
  readonly #client: CallbackClient

  constructor(client: CallbackClient) {
    this.#client = client
  }

  /** Starts a job, and has the followers that wait for it pick it up. */
  start(job: Job.Any, key: string, value: unknown, options?: CallOptions): Operation {
    return (settle, traceparent) => {
      const input = encode(job.input, value)
      if (input._tag === "Failure") return settle(input)
      const body = ToServer.changeJob(job.name, "start", { key, input: input.success }, traceparent)
      return this.#send(job, key, body, options, (result) => {
        for (const follower of result._tag === "Success" ? this.#followers : []) {
          if (follower.follow.job.name === job.name && follower.follow.key === key) follower.onStarted()
        }
        settle(result)
      })
    }
  }

  cancel(job: Job.Any, key: string, options?: CallOptions): Operation {
    return (settle, traceparent) =>
      this.#send(job, key, ToServer.changeJob(job.name, "cancel", { key }, traceparent), options, settle)
  }

  follow(follow: Follow): Follower {
    return new Follower(this.#client, follow, this.#followers)
  }

  /** Fails every follower, including those that wait to ask again. */
  stop(error: ClientStopped): void {
    for (const follower of this.#followers) follower.end(Result.fail(error))
  }

  /** A job's requests share a sequence, so that a cancel never overtakes the start before it. */
  #send(job: Job.Any, key: string, body: ToServer.Body, options: CallOptions | undefined, settle: Settle) {
    const client = this.#client
    return client.canceller(client.send({ body, call, settle, sequence: `${job.name}.${key}` }, options))
  }
}
