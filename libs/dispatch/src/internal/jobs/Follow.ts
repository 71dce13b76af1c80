// One request that follows a job. It sends the job's stored updates as the items of a stream call, until the job ends
// or the follower loses access.
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import { listFollow } from "#hub"
import type { StartedJob, StoredUpdate } from "#jobs"
import { errors, JOB_FOUND_JSON, jobMethodName, jobUpdateJson } from "#rpc"
import { sendItems } from "../calls/items.ts"
import type { Connection } from "../Connection.ts"
import type { MethodRequest, Work } from "../Method.ts"
import { againThroughMiddleware, type RequestDescription, throughMiddleware } from "../middleware/middleware.ts"
import { withJobErrors } from "./failures.ts"
import type { ServedJob } from "./ServedJob.ts"

const encode = (update: unknown): string => jobUpdateJson(update as StoredUpdate)

export class Follow {
  /** Fails with the reason why the follow may not go on. */
  private readonly stopped = Deferred.makeUnsafe<never, unknown>()
  /** Runs the rule for the job that is being followed. It is undefined until that job has been read. */
  private authorize: (() => Work) | undefined = undefined
  private readonly description: RequestDescription
  private readonly connection: Connection
  private readonly served: ServedJob
  private readonly key: string

  constructor(connection: Connection, served: ServedJob, key: string) {
    this.description = { kind: "job", method: jobMethodName(served.job.name, "follow"), key, input: undefined }
    this.connection = connection
    this.served = served
    this.key = key
  }

  /**
   * Sends the updates after an offset. With `confirm`, it first tells the client that the job exists. It listens for
   * `Hub.revoke` before the rule runs, so that a revocation that arrives meanwhile is not missed.
   */
  run(after: number, confirm: boolean, request: MethodRequest): Work {
    const { connection, served, key } = this
    const { job, host } = served
    const check = (started: StartedJob | undefined): Work => {
      this.authorize = () => served.authorize(connection, "follow", key, started)
      if (!confirm || started === undefined) return this.authorize()
      return Effect.andThen(this.authorize(), sendItems(Stream.succeed(JOB_FOUND_JSON), String, request, connection))
    }
    const send = (): Work => withJobErrors(host, sendItems(host.follow(key, after, check), encode, request, connection))
    const hub = connection.route.hub ?? host.actors.hub
    const onRevoked = (reason: string): void => this.stop(Cause.fail(errors.denied(reason)))
    return Effect.acquireUseRelease(
      Effect.sync(() => listFollow(hub, job.name, key, connection.auth?.identity?.id, onRevoked)),
      () => Effect.raceFirst(throughMiddleware(connection, this.description, send), Deferred.await(this.stopped)),
      (unlist) => Effect.sync(unlist)
    )
  }

  /** Runs the route's middleware and rule again, for a renewed token. Unless they allow the follow, it is stopped. */
  reauthorize(): Effect.Effect<void, never, unknown> {
    const check = Effect.suspend(() =>
      againThroughMiddleware(this.connection, this.description, () => this.authorize?.() ?? Exit.void)
    )
    const onFailure = (cause: Cause.Cause<unknown>) =>
      Effect.sync(() => this.stop(Cause.hasInterruptsOnly(cause) ? Cause.fail(errors.followInterrupted) : cause))
    return Effect.ignoreCause(Effect.onError(check, onFailure))
  }

  private stop(cause: Cause.Cause<unknown>): void {
    Deferred.doneUnsafe(this.stopped, Exit.failCause(cause))
  }
}
