// The actor that keeps one job. Every change to a job is one of its turns, so the store's version check orders them all,
// on any number of nodes. It does none of the work: it gives each attempt to a worker, and takes only that one's items.
//
// A job has one alarm until it is removed, so none is forgotten after a crash, even if nobody touches it again.
import { randomBytes } from "node:crypto"
import { isDeepStrictEqual } from "node:util"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Call } from "weft"
import { Actors, type Self, type WithCollections } from "weft/actors"
import { Nested, PlainState, type Turn } from "#actors"
import { backoffMillis } from "#runtime"
import { JobConflict } from "../../errors.ts"
import type { JobReporter } from "../JobReporter.ts"
import { LimitExceeded } from "../LimitExceeded.ts"
import type { Settings } from "../settings.ts"
import type { Workers } from "../worker/Workers.ts"
import { type Batch, type JobActor, type JobState, Listener, Page, Request } from "./protocol.ts"
import { StateOrNull, type StoredEnd } from "./protocol.ts"

type JobSelf = Self<JobActor, JobState | null> & WithCollections<{ pages: Page; start: Start }>

/** What a job needs only at its start and its end. It is the one entry of the collection `start`. */
const Start = Schema.Struct({ request: Request, listeners: Schema.Array(Listener) })
type Start = typeof Start.Type
const ONLY_ENTRY = 0

const ALARM = "next"
/** A lease is renewed once less than this share of it is left. */
const RENEW_BELOW = 0.8
/** How often a job that has no worker looks for room. */
const BACKOFF = { minMillis: 250, maxMillis: 10_000 }
// The latest items are kept in the state, as its tail. Older ones are moved to the collection `pages`.
/** A tail that would grow past this length becomes a page. Most commits of small items thus write only the state. */
const TAIL_LENGTH = 256
/** A batch that is longer than this becomes a page at once, and followers read it from the store. */
const MAX_TAIL_LENGTH = 4096
const MAX_LISTENERS = 64

/** Passes on JSON as it is. The actor that is told checks it against its own schema. */
const AnyMessage = Call.make({ input: { decode: (json: unknown) => json, encode: (json: unknown) => json } })

export const jobActorLayer = (actor: JobActor, settings: Settings, workers: Workers, reporter: JobReporter) => {
  const { job, stored, lease, keepFor, timeout, maxAttempts } = settings

  /**
   * Gives the next attempt to a worker on this node, which begins once the turn has committed. If the node has no room,
   * or cannot read the job, the job waits. `retries` is how often it has looked for a worker already.
   */
  const assign = Effect.fnUntraced(function* (self: JobSelf, state: JobState, request: Request, retries: number) {
    if (!workers.hasRoom(request) || !isRunnable(self.key, state, request))
      return yield* awaitWorker(self, state, retries)
    const next = { ...stored.withItemVersion(state), attempt: state.attempt + 1, hasWorker: true }
    turnOf(self).onSettled = workers.reserve(self.key, next, request)
    yield* self.set(next)
    yield* self.setAlarm(ALARM, lease).Recover({ retries: 0 })
  })

  /** Another version of the program may be able to run a job that this one cannot, so that is no reason to end it. */
  const isRunnable = (key: string, state: JobState, request: Request): boolean => {
    try {
      stored.checkRunnable(state, request)
      return true
    } catch (error) {
      reporter.log(
        "Error",
        key,
        "A job cannot be read, so it waits for other code until its timeout.",
        Cause.die(error)
      )
      return false
    }
  }

  const conflictBetween = (first: Request, again: Request): JobConflict["reason"] | undefined => {
    if (first.userId !== again.userId) return "user"
    const inputOf = (request: Request): unknown =>
      JSON.parse(first.version === again.version ? request.input : stored.currentInput(request))
    return isDeepStrictEqual(inputOf(first), inputOf(again)) ? undefined : "input"
  }

  const awaitWorker = Effect.fnUntraced(function* (self: JobSelf, state: JobState, retries: number) {
    yield* self.set({ ...state, hasWorker: false })
    yield* self.setAlarm(ALARM, backoffMillis(BACKOFF, retries)).Recover({ retries: retries + 1 })
  })

  const create = Effect.fnUntraced(function* (self: JobSelf, start: Start) {
    const { userId } = start.request
    const identity = { id: randomBytes(9).toString("base64url"), ...(userId !== undefined && { userId }) }
    const startedAt = yield* Clock.currentTimeMillis
    const state = { ...identity, startedAt, attempt: 0, hasWorker: false, count: 0, bytes: 0, tail: "", paged: 0 }
    yield* self.collections.start.set(ONLY_ENTRY, start)
    yield* assign(self, state, start.request, 0)
  })

  const finish = Effect.fnUntraced(function* (self: JobSelf, state: JobState, end: StoredEnd) {
    for (const listener of (yield* readStart(self)).listeners) yield* tellEnd(self, listener, end)
    yield* self.set({ ...stored.withEnd(state, end), hasWorker: false })
    yield* keepFor === Infinity ? self.cancelAlarm(ALARM) : self.setAlarm(ALARM, keepFor).Remove()
    const millis = Math.max(0, (yield* Clock.currentTimeMillis) - state.startedAt)
    turnOf(self).onSettled = (isCommitted) => {
      if (!isCommitted) return
      reporter.ends[end.status]++
      reporter.durations.took(millis)
    }
  })

  const endAttempt = Effect.fnUntraced(function* (self: JobSelf, end: StoredEnd) {
    const state = self.state!
    const resumes = end.status === "interrupted" && state.attempt < maxAttempts
    yield* resumes ? awaitWorker(self, state, 0) : finish(self, state, end)
  })

  /** Leaves a lease that is nearly new as it is, so that most commits need not write the alarm. */
  const renewLease = (self: JobSelf): Effect.Effect<void> =>
    Clock.clockWith((clock) => {
      const millisLeft = turnOf(self).alarmList[0].at - clock.currentTimeMillisUnsafe()
      return millisLeft < RENEW_BELOW * lease ? self.setAlarm(ALARM, lease).Recover({ retries: 0 }) : Effect.void
    })

  /**
   * Handles an actor's start of a job that exists. The listener is told of the end, now or when it comes. If the start
   * conflicts with the job, the listener is told at once that it failed, because it would otherwise wait for ever.
   */
  const join = Effect.fnUntraced(function* (self: JobSelf, state: JobState, request: Request, listener?: Listener) {
    const start = yield* readStart(self)
    const refuse = (why: string): Effect.Effect<void> => {
      const end = reporter.failed(self.key, `An actor could not start a job. ${why}`)
      return listener === undefined ? Effect.void : tellEnd(self, listener, end)
    }
    const reason = conflictBetween(start.request, request)
    if (reason !== undefined) return yield* refuse(new JobConflict({ job: job.name, reason }).message)
    if (listener === undefined) return
    if (state.end !== undefined) return yield* tellEnd(self, listener, JSON.parse(stored.currentEnd(state)))
    if (start.listeners.some((other) => isDeepStrictEqual(other, listener))) return
    if (start.listeners.length >= MAX_LISTENERS) return yield* refuse(`${MAX_LISTENERS} actors wait for it already.`)
    yield* self.collections.start.set(ONLY_ENTRY, { ...start, listeners: [...start.listeners, listener] })
  })

  // Only weft may give these, so the public type of a definition does not have them.
  const internalOptions = { [PlainState]: true, [Nested]: stored }

  return Actors.layer(actor, {
    ...internalOptions,
    state: StateOrNull,
    initial: () => null,
    collections: { pages: Page, start: Start },
    views: { state: (state) => state },
    // The job's own limits bound these.
    maxStateBytes: Infinity,
    maxEntryBytes: Infinity,
    maxWriteBytes: Infinity,
    on: {
      Start: Effect.fnUntraced(function* ({ request, seen }, self) {
        if ((self.state?.id ?? null) !== seen) return "changed"
        if (self.state !== null) return conflictBetween((yield* readStart(self)).request, request) ?? "started"
        const limit = workers.limitReached(request)
        if (limit !== undefined) return limit
        yield* create(self, { request, listeners: [] })
        return "started"
      }),

      Enqueue: ({ request, listener }, self) =>
        self.state === null
          ? create(self, { request, listeners: listener === undefined ? [] : [listener] })
          : join(self, self.state, request, listener),

      Append: (batch, self) => {
        const { state } = self
        if (state?.id !== batch.id || state.attempt !== batch.attempt || !state.hasWorker) return Effect.succeed(false)
        // A worker sends a batch again if it does not know whether it was stored.
        const adding = batch.count > state.count ? addItems(self, state, batch) : Effect.void
        const next = batch.end === undefined ? renewLease(self) : endAttempt(self, JSON.parse(batch.end))
        return Effect.as(Effect.andThen(adding, next), true)
      },

      Cancel: Effect.fnUntraced(function* ({ id }, self) {
        if (self.state?.id !== id) return false
        if (self.state.end === undefined) yield* finish(self, self.state, { status: "cancelled" })
        return true
      }),

      Recover: Effect.fnUntraced(function* ({ retries }, self) {
        const state = self.state!
        // The worker is on this node, so it is only late, as after a pause of the process or a jump of the date.
        if (state.hasWorker && workers.isWorkingOn(state))
          return yield* self.setAlarm(ALARM, lease).Recover({ retries })
        if (state.attempt >= maxAttempts) return yield* finish(self, state, { status: "interrupted" })
        if ((yield* Clock.currentTimeMillis) >= state.startedAt + timeout)
          return yield* finish(self, state, reporter.rejected(self.key, new LimitExceeded(settings, "timeout")))
        yield* assign(self, state, (yield* readStart(self)).request, retries)
      }),

      Remove: (_, self) => self.delete
    }
  })
}

const turnOf = (self: JobSelf): Turn => self as unknown as Turn

const readStart = (self: JobSelf): Effect.Effect<Start> =>
  self.collections.start.get(ONLY_ENTRY) as Effect.Effect<Start>

const tellEnd = (self: JobSelf, { actor, key, message }: Listener, end: StoredEnd): Effect.Effect<void> =>
  self.tell(Actor.make(actor, { [message]: AnyMessage }), key)[message]({ key: self.key, end })

/**
 * Adds a batch's items to the job. The latest batch stays in the tail unless it is large, so that followers who keep up
 * get it with the state, and read nothing.
 */
const addItems = (self: JobSelf, state: JobState, { lines, count, bytes }: Batch): Effect.Effect<void> => {
  const { id, tail } = state
  const setPage = (last: number, text: string) => self.collections.pages.set(last, { id, lines: text })
  const setState = (newTail: string, paged: number) => self.set({ ...state, count, bytes, tail: newTail, paged })
  if (lines.length > MAX_TAIL_LENGTH) return Effect.andThen(setPage(count, tail + lines), setState("", count))
  if (tail === "" || tail.length + lines.length <= TAIL_LENGTH) return setState(tail + lines, state.paged)
  return Effect.andThen(setPage(state.count, tail), setState(lines, state.count))
}
