// Retries the dead letters of one type of actor that this program can read. That is how an alarm which only newer code
// understands outlasts a rolling deploy or a rollback: older code sets it aside, and newer code picks it up. It looks
// when the type starts, and then every few seconds, which also keeps the count of letters up to date.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { backoffMillis, Timer } from "#runtime"
import type { StoreError } from "../../errors.ts"
import type { Environment } from "../Environment.ts"
import { decodeRequest } from "../turn/request.ts"
import type { StoredLetter } from "./DeadLetter.ts"
import { lettersIn, type LetterStore } from "./LetterStore.ts"
import { retryLetter } from "./operations.ts"

const POLL_MILLIS = 5000
/** The delays after an actor has not taken a letter. */
const BACKOFF = { minMillis: POLL_MILLIS, maxMillis: 5 * 60_000 }
/** How many actors are sent their letters at once, and how many letters are read at once. */
const CONCURRENCY = 16
/** At shutdown, how long the letters that have just been taken get to leave the store. */
const STOP_MILLIS = 1000

/** What is remembered of a letter that this program can read. */
interface Readable extends Pick<StoredLetter, "key" | "from" | "sequence"> {
  readonly id: string
  failures: number
  /** On the monotonic clock. */
  retryAt: number
}

/** A tell that is retried arrives out of order. A program accepts that only by setting `unreachableTimeout`. */
const isRetriedUnasked = ({ kind, reason }: StoredLetter): boolean => kind === "alarm" || reason === "unreachable"

export class Redelivery {
  /** The letters that have been read, by id. Those that only an operator or another program can help are undefined. */
  private readonly seen = new Map<string, Readable | undefined>()
  private polling: Fiber.Fiber<void> | undefined = undefined
  private retrying = 0
  private isStopped = false
  private readonly timer: Timer
  private readonly letters: LetterStore
  private readonly environment: Environment
  private readonly owns: (key: string) => boolean

  /** `owns` says whether this node runs an actor. Another node may have other code, so it decides for its own. */
  constructor(environment: Environment, owns: (key: string) => boolean) {
    this.environment = environment
    this.owns = owns
    this.letters = lettersIn(environment.store)
    this.timer = new Timer(environment.clock, () => this.poll())
  }

  start(): void {
    this.letters.listeners.set(this.environment.behavior.name, () => this.pollSoon())
    this.poll()
  }

  /** Stops at once, and returns a wait for the retries that are under way. */
  stop(): Effect.Effect<unknown> {
    this.isStopped = true
    this.timer.clear()
    this.letters.listeners.delete(this.environment.behavior.name)
    return Effect.suspend(() =>
      this.retrying === 0
        ? Effect.void
        : Effect.timeoutOption(Effect.interruptible(Fiber.await(this.polling!)), STOP_MILLIS)
    )
  }

  private pollSoon(): void {
    if (!this.isStopped && this.timer.at === Infinity) this.timer.setIn(POLL_MILLIS)
  }

  private poll(): void {
    if (this.polling !== undefined && this.polling.pollUnsafe() === undefined) return this.pollSoon()
    const { fork, reporter, store } = this.environment
    const work = Effect.matchCause(
      Effect.flatMap(this.findReadable(), (found) => this.retryAll(found)),
      {
        // Only this process can add letters to a store that is not shared.
        onSuccess: () => (store.shared || [...this.seen.values()].some(Boolean) ? this.pollSoon() : undefined),
        onFailure: (cause) => {
          if (!this.isStopped) reporter.log("Error", "The actors' store failed.", undefined, cause)
          this.pollSoon()
        }
      }
    )
    this.polling = fork(work)
  }

  /** Reads each letter only the first time that it is listed. */
  private findReadable(): Effect.Effect<Array<Readable>, StoreError> {
    const { behavior, clock } = this.environment
    const read = (id: string): Effect.Effect<unknown, StoreError> =>
      this.isStopped
        ? Effect.void
        : Effect.map(this.letters.load(id), (loaded) => loaded && this.seen.set(id, this.ifReadable(id, loaded.letter)))
    return Effect.flatMap(this.letters.allIds(behavior.name, clock.currentTimeMillisUnsafe()), (ids) => {
      const listed = new Set(ids)
      for (const id of this.seen.keys()) if (!listed.has(id)) this.seen.delete(id)
      const reading = Effect.forEach(
        ids.filter((id) => !this.seen.has(id)),
        read,
        { concurrency: CONCURRENCY }
      )
      return Effect.map(reading, () => [...this.seen.values()].filter((each) => each !== undefined))
    })
  }

  private ifReadable(id: string, letter: StoredLetter): Readable | undefined {
    if (!isRetriedUnasked(letter)) return undefined
    const { key, from, sequence, message: name, input, version } = letter
    const request = decodeRequest(this.environment.behavior, { name, input, version, told: true }, undefined)
    return request instanceof Error ? undefined : { id, key, from, sequence, failures: 0, retryAt: -Infinity }
  }

  private retryAll(found: ReadonlyArray<Readable>): Effect.Effect<void> {
    const bySender = new Map<string, Array<Readable>>()
    for (const letter of found.toSorted((a, b) => a.sequence - b.sequence)) {
      const pair = JSON.stringify([letter.key, letter.from])
      if (bySender.get(pair)?.push(letter) === undefined) bySender.set(pair, [letter])
    }
    return Effect.forEach(bySender.values(), (queue) => this.retryInOrder(queue), {
      concurrency: CONCURRENCY,
      discard: true
    })
  }

  /** Retries one sender's letters for one actor, from an index up to the first that is not taken. */
  private retryInOrder(queue: ReadonlyArray<Readable>, index = 0): Effect.Effect<void> {
    const letter = queue.at(index)
    if (letter === undefined || this.isStopped || !this.owns(letter.key) || letter.retryAt > this.timer.now())
      return Effect.void
    const { id, key } = letter
    this.retrying++
    return Effect.flatMap(Effect.exit(this.retry(id)), (exit) => {
      this.retrying--
      if (exit._tag === "Failure") {
        letter.retryAt = this.timer.now() + backoffMillis(BACKOFF, letter.failures++)
        return Effect.void
      }
      this.seen.delete(id)
      if (exit.value)
        this.environment.reporter.log("Info", "A dead letter has been delivered.", key, Cause.empty, { deadLetter: id })
      return this.retryInOrder(queue, index + 1)
    })
  }

  /** Returns whether the letter was delivered. One whose turn has failed meanwhile, on any node, is left alone. */
  private retry(id: string): Effect.Effect<boolean, unknown> {
    return Effect.flatMap(this.letters.load(id), (loaded) =>
      loaded === undefined || !isRetriedUnasked(loaded.letter)
        ? Effect.succeed(false)
        : Effect.map(retryLetter(this.environment, id), (result) => result === "retried")
    )
  }
}
