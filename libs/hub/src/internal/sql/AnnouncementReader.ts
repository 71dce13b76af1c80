// Follows the table of announcements, and passes each to whoever listens for its name on this node. It polls, and is
// woken early by this node's own writes and by PostgreSQL's notifications.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { backoffMillis, systemClock, Timer } from "#runtime"
import type { Values } from "#sql"
import type { Listener } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Database } from "./Database.ts"
import type { Mark } from "./format/operations.ts"

const PAGE_ROWS = 1000
/** A longer body is fetched by a second query, and only if someone on this node listens for it. */
const INLINE_BYTES = 2048
/** About how much one such query fetches. */
const FETCH_BYTES = 8 * 1024 * 1024
const RETRY = { minMillis: 50, maxMillis: 1000, jitter: 0.5 }

export const NO_MARK: Mark = { generation: "", number: 0, writtenAt: 0 }

/** A read that waits for the cursor to reach a number. */
interface Waiter {
  readonly number: number
  readonly resume: () => void
}

export class AnnouncementReader {
  /** False from a failed poll until the next one that succeeds. */
  isUp = true
  mark = NO_MARK
  /** Called when the database has a new generation, and so may have lost anything. */
  readonly onNewGeneration = new Set<() => void>()
  /** The number of the last announcement that was passed on, in the generation of `mark`. */
  private cursor = 0
  private readonly listeners = new Map<string, Set<Listener<unknown>>>()
  private readonly waiting = new Set<Waiter>()
  private readonly due = Latch.makeUnsafe()
  private readonly database: Database
  private readonly page: ReturnType<Database["prepare"]>
  private readonly bodies: ReturnType<Database["prepare"]>

  constructor(database: Database) {
    const { hub, prepare, isPostgres } = database
    this.database = database
    const top = `(SELECT coalesce(max(number), 0) FROM ${hub}_announcements)`
    // Without the needless `number <= top`, PostgreSQL plans to read a new table whole, and keeps that plan as it grows.
    this.page = prepare(`SELECT generation, origin, ${top},
        (SELECT written_at FROM ${hub}_announcements ORDER BY number DESC LIMIT 1),
        (SELECT written_at FROM ${hub}_announcements WHERE number = $marked::bigint), page.*
      FROM (SELECT * FROM ${hub} LIMIT 1) AS hub LEFT JOIN (
        SELECT number, written_at, name, bytes, CASE WHEN bytes <= ${INLINE_BYTES} THEN body END AS body
        FROM ${hub}_announcements WHERE number > $cursor::bigint AND number <= ${top}
        ORDER BY number LIMIT ${PAGE_ROWS}
      ) AS page ON true ORDER BY page.number`)
    const isWanted = isPostgres
      ? "= ANY (translate($numbers::text, '[]', '{}')::bigint[])"
      : "IN (SELECT value FROM json_each($numbers))"
    this.bodies = prepare(`SELECT number, body FROM ${hub}_announcements WHERE number ${isWanted}`)
  }

  /** Passes the bodies of announcements with this name to the listener, until the returned function is called. */
  listen<Body>(name: string, listener: Listener<Body>): () => void {
    const listeners = this.listeners.get(name) ?? new Set()
    this.listeners.set(name, listeners.add(listener))
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.listeners.delete(name)
    }
  }

  /** Takes note of an announcement that some node has committed. */
  notice(generation: string, number: number): void {
    if (generation !== this.mark.generation || number > this.cursor) this.due.openUnsafe()
  }

  /** Takes note of a write by this node. */
  wrote({ generation, number, writtenAt }: Mark): void {
    if (generation === this.mark.generation && number > this.mark.number) this.mark = { generation, number, writtenAt }
    this.notice(generation, number)
  }

  /**
   * Waits until the listeners for `name` have had the announcements up to `number`, or a poll has failed. A read waits
   * for this, because the hub takes whatever a read finds ahead of the announcements to be lost.
   */
  reach(name: string, number: number): Effect.Effect<void> {
    return Effect.callback((done) => {
      if (number <= this.cursor || !this.listeners.has(name)) return done(Effect.void)
      const waiter = { number, resume: () => done(Effect.void) }
      this.waiting.add(waiter)
      this.due.openUnsafe()
      return Effect.sync(() => this.waiting.delete(waiter))
    })
  }

  /** Polls until it is interrupted. */
  run(pollMillis: number): Effect.Effect<never> {
    const timer = new Timer(systemClock, () => this.due.openUnsafe())
    let failures = 0
    const succeeded = () => {
      this.isUp = true
      timer.setIn(pollMillis)
      const wasDown = failures > 0
      failures = 0
      return wasDown ? Effect.logInfo("The hub's database is back.") : this.due.await
    }
    const failed = (error: BrokerError) => {
      this.isUp = false
      this.release(Infinity)
      const warning =
        failures === 0
          ? Effect.logWarning(`The hub has lost its database, and keeps trying. ${error.detail}`)
          : Effect.void
      return Effect.andThen(warning, Effect.sleep(backoffMillis(RETRY, failures++)))
    }
    // The cursor is past whatever threw, and the listeners read what they have missed.
    const died = (defect: unknown) =>
      Effect.logError("The hub could not pass on an announcement.", Cause.die(defect)).pipe(
        Effect.andThen(Effect.sleep(RETRY.maxMillis)),
        Effect.andThen(Effect.exit(Effect.sync(() => this.checkAll())))
      )
    const stop = Effect.sync(() => {
      timer.clear()
      this.listeners.clear()
      this.release(Infinity)
    })
    return Effect.matchEffect(this.poll(), { onSuccess: succeeded, onFailure: failed }).pipe(
      Effect.catchDefect(died),
      Effect.forever,
      Effect.ensuring(stop)
    )
  }

  /** Reads one page of announcements and passes them on. The first poll only finds the end of the table. */
  poll(): Effect.Effect<void, BrokerError> {
    return Effect.suspend(() => {
      this.due.closeUnsafe()
      const { mark } = this
      const cursor = mark === NO_MARK ? Number.MAX_SAFE_INTEGER : this.cursor
      const waiters = [...this.waiting]
      return Effect.flatMap(this.page({ cursor, marked: mark.number }), (rows) => this.onPage(rows, mark, waiters))
    })
  }

  /** `mark` and `waiters` are those from before the page was read. */
  private onPage(
    rows: ReadonlyArray<Values>,
    mark: Mark,
    waiters: ReadonlyArray<Waiter>
  ): Effect.Effect<void, BrokerError> {
    const [generation, origin, newest, newestAt, markedAt, first] = rows[0]
    const top = Number(newest)
    const isSame = generation === mark.generation
    const wentBack = isSame && (top < mark.number || Number(markedAt ?? mark.writtenAt) !== mark.writtenAt)
    // A write notices the same, and starts a new generation.
    if (wentBack || origin === "") return Effect.map(this.database.write([], mark), () => void this.due.openUnsafe())
    if (!isSame) this.startAt({ generation: generation as string, number: top, writtenAt: Number(newestAt) })
    const delivered = isSame && first !== null ? this.fetchAndDeliver(rows.map((row) => row.slice(5))) : Effect.void
    return Effect.map(delivered, () => {
      this.release(this.cursor)
      if (this.cursor < top) this.due.openUnsafe()
      // Any of these that is left waits for an announcement that a restore has taken back.
      else for (const waiter of waiters) if (this.waiting.delete(waiter)) waiter.resume()
    })
  }

  /** Fetches the long bodies that someone listens for. Rows beyond `FETCH_BYTES` of them are left to the next poll. */
  private fetchAndDeliver(rows: ReadonlyArray<Values>): Effect.Effect<void, BrokerError> {
    const wanted: Array<number> = []
    let bytesWanted = 0
    const page: Array<Values> = []
    for (const row of rows) {
      if (bytesWanted > FETCH_BYTES) break
      page.push(row)
      const [number, , name, bytes, body] = row
      if (body !== null || !this.listeners.has(name as string)) continue
      wanted.push(Number(number))
      bytesWanted += Number(bytes)
    }
    const fetch = wanted.length === 0 ? Effect.succeed([]) : this.bodies({ numbers: JSON.stringify(wanted) })
    return Effect.map(fetch, (fetched) => {
      // Announcements are pruned after a while, so a node that was cut off for longer has missed some.
      const missedSome = Number(page[0][0]) !== this.cursor + 1 || fetched.length < wanted.length
      this.deliver(page, new Map(fetched.map(([number, body]) => [Number(number), body])))
      if (missedSome) this.checkAll()
    })
  }

  private deliver(page: ReadonlyArray<Values>, bodies: ReadonlyMap<number, unknown>): void {
    const [last, writtenAt] = page.at(-1)!.slice(0, 2).map(Number)
    this.cursor = last
    if (last > this.mark.number) this.mark = { generation: this.mark.generation, number: last, writtenAt }
    for (const [number, , name, , inline] of page) {
      const listeners = this.listeners.get(name as string)
      const text = inline ?? bodies.get(Number(number))
      if (listeners === undefined || text === undefined) continue
      const body: unknown = JSON.parse(text as string)
      for (const listener of listeners) listener.receive(body)
    }
  }

  private startAt(mark: Mark): void {
    this.mark = mark
    this.cursor = mark.number
    this.release(Infinity)
    for (const notify of this.onNewGeneration) notify()
    this.checkAll()
  }

  private checkAll(): void {
    for (const listeners of this.listeners.values()) for (const listener of listeners) listener.check()
  }

  private release(reached: number): void {
    for (const waiter of this.waiting) if (waiter.number <= reached && this.waiting.delete(waiter)) waiter.resume()
  }
}
