// The public functions that run jobs, and that start, follow and cancel them. To see how a job runs, read
// `internal/actor/jobActor.ts`, then `internal/worker/Worker.ts`, then `internal/follow.ts`.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Actor, Call, Job } from "weft"
import type { ActorError, ActorStore, Self, StoreError } from "weft/actors"
import type { Hub } from "weft/hub"
import { encodeOrThrow, type Turn } from "#actors"
import { endCodec, type Inferred } from "#contract"
import { currentTraceparent } from "#runtime"
import type { JobConflict, JobNotFound, TooManyJobs } from "./errors.ts"
import { actorOf, makeRequest } from "./internal/actor/protocol.ts"
import { decodeOrThrow } from "./internal/decode.ts"
import type { Definition, Limits, Running, Work } from "./internal/Definition.ts"
import { type Hosted, partsOf, runJobs } from "./internal/registry.ts"
import { settingsOf } from "./internal/settings.ts"
import { inputStampOf } from "./internal/stored.ts"

export type { Definition, Hosted, Limits, Running, Work }

/** Settings of one start. */
export interface StartOptions {
  /** The user that the job is for. It is `job.userId`, and counts for access rules and `maxRunningPerUser`. */
  readonly userId?: string | undefined
}

// The names of an actor's messages that can take a job's end.
type EndMessage<A extends Actor.Any, J extends Job.Any> = {
  [Name in keyof A["messages"] & string]: Job.Ended<J> extends Call.Input<A["messages"][Name]> ? Name : never
}[keyof A["messages"] & string]

/** No route's rule applies to server code. */
const allow = (): Effect.Effect<void> => Effect.void

/**
 * Runs the jobs of one type, and keeps them in the actors' store. When it closes, the jobs that run on this node are
 * interrupted. It fails if the store cannot keep collections.
 */
export const layer = <J extends Job.Any, R = never>(
  job: J,
  definition: Definition<Inferred<J>, R>
): Layer.Layer<Hosted<J["name"]>, StoreError, ActorStore.ActorStore | Hub.Hub | Exclude<Inferred<R>, Scope.Scope>> => {
  const settings = settingsOf(job, definition as unknown as Definition<Job.Any, unknown>)
  return Layer.effect(partsOf<J["name"]>(job.name), runJobs(settings))
}

/** Starts a job, and succeeds once that is stored. Starting it again with equal input, for the same user, does nothing. */
export const start = <J extends Job.Any>(
  job: J,
  key: string,
  input: Job.Input<J>,
  options: StartOptions = {}
): Effect.Effect<void, JobConflict | TooManyJobs | ActorError, Hosted<J["name"]>> =>
  partsOf<J["name"]>(job.name).use(({ host }) => host.start(key, input, { userId: options.userId }, allow))

/**
 * Starts a job as part of an actor's turn: if the turn commits, the job starts, even after a crash. At a limit on running
 * jobs it waits for room. It is for the turn's caller, unless `userId` names another user.
 */
export const startOnCommit = <A extends Actor.Any, State, J extends Job.Any>(
  self: Self<A, State>,
  job: J,
  key: string,
  input: Job.Input<J>,
  options: StartOptions & {
    /** The message that this actor is told, once, when the job ends. Define it with `Job.onEnd`. */
    readonly onEnd?: EndMessage<Inferred<A>, Inferred<J>> | undefined
  } = {}
): Effect.Effect<void> =>
  Effect.withFiber((fiber) => {
    const { onEnd, userId = self.caller?.id } = options
    const { name: actor, messages } = (self as unknown as Turn).definition
    if (onEnd !== undefined && !Object.hasOwn(messages, onEnd))
      throw new TypeError(`${actor} has no message "${onEnd}" for onEnd. Add one with Job.onEnd(${job.name}).`)
    const encoded = encodeOrThrow(job.input, input, `The input of ${job.name}`)
    const request = makeRequest(encoded, inputStampOf(job), { userId }, currentTraceparent(fiber))
    const listening = onEnd !== undefined && { listener: { actor, key: self.key, message: onEnd } }
    return self.tell(actorOf(job), key).Enqueue({ request, ...listening })
  })

/**
 * Emits a job's stored items, then each new one once it is stored, and last its end. Stopping it does not cancel the job.
 * It fails with `ActorUnavailable` if this node stops or loses its store. Follow again from the last offset to go on.
 */
export const follow = <J extends Job.Any>(
  job: J,
  key: string,
  options: {
    /** Only items with a greater offset. Default 0. */
    readonly after?: number | undefined
  } = {}
): Stream.Stream<Job.Update<J>, JobNotFound | ActorError, Hosted<J["name"]>> => {
  const { after = 0 } = options
  if (!Number.isSafeInteger(after) || after < 0)
    return Stream.die(new RangeError(`after is ${after}. Give the offset of an item, or 0 for all of them.`))
  const stored = Stream.unwrap(partsOf<J["name"]>(job.name).useSync(({ host }) => host.follow(key, after, allow)))
  const itemName = `A stored item of ${job.name}`
  return Stream.map(stored, (update): Job.Update<Job.Any> =>
    "end" in update
      ? { _tag: "End", end: decodeOrThrow(endCodec(job), update.end, `The stored end of ${job.name}`) }
      : { _tag: "Item", offset: update.offset, item: decodeOrThrow(job.item, update.item, itemName) }
  ) as Stream.Stream<Job.Update<J>, JobNotFound | ActorError, Hosted<J["name"]>>
}

/** Ends a job as `cancelled`, and interrupts its work on whichever node that runs. A job that has ended keeps its end. */
export const cancel = <J extends Job.Any>(
  job: J,
  key: string
): Effect.Effect<void, JobNotFound | ActorError, Hosted<J["name"]>> =>
  partsOf<J["name"]>(job.name).use(({ host }) => host.cancel(key, allow))
