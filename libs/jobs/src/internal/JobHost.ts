// Starts, follows and cancels the jobs of one type, from this node, wherever they run. Server code and routes both use it.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Job } from "weft"
import { type ActorError, Actors } from "weft/actors"
import { encodeOrThrow, type Host, hostOf } from "#actors"
import { currentTraceparent } from "#runtime"
import { JobConflict, JobNotFound, TooManyJobs } from "../errors.ts"
import { type JobActor, type JobState, makeRequest, type Starter } from "./actor/protocol.ts"
import { Follower, openReplica, stateOf, type StoredUpdate } from "./follow.ts"
import type { JobReporter } from "./JobReporter.ts"
import type { Settings } from "./settings.ts"
import type { StoredJobs } from "./stored.ts"

/** What an access rule may know of the job under a key. */
export interface StartedJob {
  /** The user who started it. Undefined if that was an anonymous client, or server code that named no user. */
  readonly userId: string | undefined
}

/**
 * Decides whether a request may go on, and fails if not. It is given the job under the key, or undefined if there is
 * none, before anything else is revealed or changed. The request then acts only on what the check saw. If another start
 * takes the key meanwhile, the check runs again.
 */
export type AccessCheck<E, R> = (job: StartedJob | undefined) => Effect.Effect<unknown, E, R>

/** How often a start looks at its key again, because the job there changed while it was being checked. */
const MAX_START_RETRIES = 3
const RETRY_AFTER_MILLIS = 1000

export class JobHost {
  readonly job: Job.Any
  /** The limits that a route tells its clients of, or checks against its own. */
  readonly limits: Pick<Settings, "maxRunning" | "maxRunningPerUser" | "maxItemBytes">
  /** The host of the actors that keep the jobs. */
  readonly actors: Host
  private readonly actor: JobActor
  private readonly stored: StoredJobs
  private readonly reporter: JobReporter

  constructor(settings: Settings, actor: JobActor, actors: Host, reporter: JobReporter) {
    this.job = settings.job
    this.limits = settings
    this.actor = actor
    this.stored = settings.stored
    this.actors = actors
    this.reporter = reporter
  }

  /** Succeeds once the start is stored, or if the same user has started the key with equal input. `input` is decoded. */
  start<E, R>(
    key: string,
    input: unknown,
    starter: Starter,
    check: AccessCheck<E, R>
  ): Effect.Effect<void, E | JobConflict | TooManyJobs | ActorError, R> {
    const { name: job, input: codec } = this.job
    const { actor, actors, reporter } = this
    const { stamp } = this.stored.schemas.input.versioning
    return Effect.gen(function* () {
      const traceparent = yield* Effect.withFiber((fiber) => Effect.succeed(currentTraceparent(fiber)))
      const request = makeRequest(encodeOrThrow(codec, input, `The input of ${job}`), stamp, starter, traceparent)
      for (let retries = 0; retries <= MAX_START_RETRIES; retries++) {
        const seen = (yield* find(actors, key, check))?.id ?? null
        const reply = yield* send(actors, Actors.ask(actor, key).Start({ request, seen }))
        if (reply === "started") return
        if (reply === "changed") continue
        if (reply === "user" || reply === "input") return yield* new JobConflict({ job, reason: reply })
        reporter.refusals[reply]++
        return yield* new TooManyJobs({ job, limit: reply, retryAfterMillis: RETRY_AFTER_MILLIS })
      }
      return yield* actors.unavailable("contended")
    })
  }

  /**
   * Emits the stored items after an offset, then each new one once it is stored, and last the end. `after` must be a
   * whole number of 0 or more. If this node stops or loses its store, it fails with `ActorUnavailable`, and the follower
   * may go on from its last offset.
   */
  follow<E, R>(
    key: string,
    after: number,
    check: AccessCheck<E, R>
  ): Stream.Stream<StoredUpdate, E | JobNotFound | ActorError, R> {
    const { name: job } = this.job
    const { actors, stored } = this
    return Stream.unwrap(
      Effect.gen(function* () {
        const follower = new Follower(actors, stored, job, key, after)
        yield* Effect.addFinalizer(() => Effect.sync(() => follower.close()))
        const replica = yield* openReplica(actors, key, follower)
        const state = stateOf(replica)
        yield* check(startedJob(state))
        if (state === null) return yield* new JobNotFound({ job })
        return Stream.fromPull(Effect.succeed(follower.pull(replica, state.id)))
      })
    ) as Stream.Stream<StoredUpdate, E | JobNotFound | ActorError, R>
  }

  /** Succeeds once the job's end is stored. A job that has ended already keeps its end. */
  cancel<E, R>(key: string, check: AccessCheck<E, R>): Effect.Effect<void, E | JobNotFound | ActorError, R> {
    const { job, actor, actors } = this
    return Effect.gen(function* () {
      const state = yield* find(actors, key, check)
      const isFound = state !== null && (yield* send(actors, Actors.ask(actor, key).Cancel({ id: state.id })))
      if (!isFound) return yield* new JobNotFound({ job: job.name })
    })
  }
}

/** Returns the job under a key, once the check has passed. */
const find = <E, R>(
  actors: Host,
  key: string,
  check: AccessCheck<E, R>
): Effect.Effect<JobState | null, E | ActorError, R> => {
  const opened = openReplica(actors, key, { onChange: () => {}, onOutage: () => {} })
  return Effect.tap(Effect.scoped(Effect.map(opened, stateOf)), (state) => check(startedJob(state)))
}

/** Runs an ask of a job's actor. It provides the actor's host, because `Jobs.layer` does not give that to callers. */
const send = <A>(actors: Host, ask: Effect.Effect<A, ActorError, Actors.Hosted<JobActor["name"]>>) =>
  Effect.provideService(ask, hostOf(actors.name as JobActor["name"]), actors)

const startedJob = (state: JobState | null): StartedJob | undefined =>
  state === null ? undefined : { userId: state.userId }
