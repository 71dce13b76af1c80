// Appends, reads and watches logs. A member list has its position in the same table, and is read and kept the same way.
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import { makeStaggeredPoller, type TimerClock } from "#runtime"
import type { Queries, Values } from "#sql"
import type { Broker, Listener, Log, Sequence } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { AnnouncementReader } from "./AnnouncementReader.ts"
import type { Database } from "./Database.ts"
import { idName, logName } from "./format/names.ts"
import type { Append, EventsBody, PositionResult } from "./format/operations.ts"
import type { Writer } from "./Writer.ts"

/** How long a log that was read but never written is kept, and a list that has no members. Neither holds anything. */
export const UNUSED_MILLIS = 10 * 60_000
/** How often the expiry of a watched log is put off. */
const KEEP_ALIVE_MILLIS = 60_000
/** A log that expires sooner than this is extended when it is read, so that it lasts until a watch first keeps it. */
const SOON_MILLIS = 2 * KEEP_ALIVE_MILLIS
const KEEP_ALIVE_LOGS = 256
/** How many reads run at once. It leaves most of PostgreSQL's pool to writes and polls. */
const READ_CONCURRENCY = 4
/** Stands in for "for ever". */
const CENTURY_MILLIS = 100 * 365 * 24 * 60 * 60_000

/** SQL has neither Infinity nor, in its integers, fractions. */
export const wholeMillis = (millis: number): number => Math.ceil(Math.min(millis, CENTURY_MILLIS))
export const finite = (count: number): number => Math.max(0, Math.min(Math.floor(count), 2 ** 48))

/** A log or a member list that someone on this node watches. */
interface Watch {
  readonly name: string
  readonly keepMillis: number
  readonly check: () => void
}

export type Logs = Effect.Success<ReturnType<typeof makeLogs>>

export const makeLogs = Effect.fnUntraced(function* (
  { hub, prepare, isPostgres }: Database,
  reader: AnnouncementReader,
  writer: Writer,
  queries: Queries<BrokerError>,
  { positionMillis, clock }: { readonly positionMillis: number; readonly clock: TimerClock }
) {
  const fork = yield* FiberSet.makeRuntime()
  const greatest = isPostgres ? "greatest" : "max"
  // The first event that has not expired is the oldest. OFFSET keeps each database from working that out more than once,
  // and `+ 0` from searching by the index on the expiry, which holds the events of every key.
  const selectPage = prepare(`SELECT log.expires_at - $now, epoch, newest, oldest, inherited, top, number, body FROM (
      SELECT log.id, log.expires_at, hub.generation || log.id AS epoch, newest,
        coalesce((SELECT number FROM ${hub}_events AS event
          WHERE log_id = log.id AND number >= log.oldest AND event.expires_at + 0 >= $now ORDER BY number LIMIT 1), newest + 1) AS oldest,
        CASE WHEN log.generation = hub.generation THEN inherited ELSE newest END AS inherited,
        (SELECT max(number) FROM ${hub}_announcements) AS top
      FROM ${hub} AS hub, ${hub}_logs AS log WHERE name = $name::text LIMIT 1 OFFSET 0
    ) AS log LEFT JOIN ${hub}_events ON log_id = log.id
      AND number >= ${greatest}(oldest, coalesce($after::bigint, newest - $limit::bigint) + 1)
      AND number < ${greatest}(oldest, coalesce($after::bigint, newest - $limit::bigint) + 1) + $limit::bigint
    ORDER BY number`)
  const isNamed = isPostgres
    ? "= ANY (ARRAY(SELECT jsonb_array_elements_text($names::text::jsonb)))"
    : "IN (SELECT value FROM json_each($names))"
  const selectExpiries = prepare(`SELECT name, newest, expires_at - $now FROM ${hub}_logs WHERE name ${isNamed}`)
  const reads = yield* queries.batcher((selects: ReadonlyArray<Effect.Effect<ReadonlyArray<Values>, BrokerError>>) =>
    Effect.all(selects, { concurrency: isPostgres ? READ_CONCURRENCY : 1 })
  )

  const keepMillisOf = (log: Log): number => wholeMillis(Math.max(positionMillis, log.history.ttlMillis))

  const appendOf = (log: Log, json: string, id: string | Sequence | undefined): Append => ({
    kind: "append",
    name: logName(log),
    keepMillis: keepMillisOf(log),
    size: finite(log.history.size),
    ttlMillis: wholeMillis(log.history.ttlMillis),
    events: [json],
    id: id === undefined ? undefined : idName(id),
    sequence: id === undefined ? undefined : typeof id === "string" ? 0 : id.sequence
  })

  /**
   * Runs a query whose rows start with the time that the log has left. If there is no such log, or it is about to
   * expire, it is opened first.
   */
  const selectOpen = Effect.fnUntraced(function* (
    name: string,
    select: Effect.Effect<ReadonlyArray<Values>, BrokerError>
  ) {
    for (;;) {
      const rows = yield* reads.request(undefined, select)
      if (rows.length > 0 && Number(rows[0][0]) >= SOON_MILLIS) return rows
      yield* writer.write({ kind: "open", name, keepMillis: UNUSED_MILLIS })
    }
  })

  // It runs by the program's clock, which is the one that a TestClock moves expiries by.
  const keepAlive = Effect.fnUntraced(function* (watches: ReadonlyArray<Watch>) {
    const rows = yield* reads.request(
      undefined,
      selectExpiries({ names: JSON.stringify(watches.map(({ name }) => name)) })
    )
    const found = new Map(
      rows.map(([name, newest, left]) => [name, { isUsed: Number(newest) > 0, left: Number(left) }])
    )
    for (const { name, keepMillis: wanted, check } of watches) {
      const log = found.get(name)
      const keepMillis = Math.max(UNUSED_MILLIS, log?.isUsed ? wanted : 0)
      // It can have expired only during a long outage. A read makes a new one.
      if (log === undefined) check()
      else if (log.left < keepMillis - SOON_MILLIS) fork(writer.write({ kind: "open", name, keepMillis }))
    }
  })
  const watched = yield* Effect.acquireRelease(
    Effect.sync(() =>
      makeStaggeredPoller<Watch>(KEEP_ALIVE_MILLIS, KEEP_ALIVE_LOGS, (batch) => fork(keepAlive(batch)), clock)
    ),
    (poller) => Effect.sync(poller.close)
  )

  /** Listens for the announcements of a log or a member list, and keeps it from expiring meanwhile. */
  const follow = <Body>(name: string, keepMillis: number, listener: Listener<Body>): (() => void) => {
    let isOpen = true
    const watch = { name, keepMillis, check: () => (isOpen ? listener.check() : undefined) }
    const unlisten = reader.listen(name, listener)
    watched.add(watch)
    return () => {
      isOpen = false
      watched.remove(watch)
      unlisten()
    }
  }

  const append: Broker["Service"]["append"] = (log, json, id) =>
    Effect.map(writer.write(appendOf(log, json, id)), (result) => {
      const [epoch, offset] = result as PositionResult
      return { epoch, offset }
    })

  const read: Broker["Service"]["read"] = Effect.fnUntraced(function* (log, range) {
    const name = logName(log)
    const [after, limit] = "last" in range ? [null, range.last] : [finite(range.after), range.limit]
    const rows = yield* selectOpen(name, selectPage({ name, after, limit: finite(limit) }))
    const epoch = rows[0][1] as string
    const [offset, oldest, inherited, top] = rows[0].slice(2, 6).map(Number)
    yield* reader.reach(name, top)
    const events =
      rows[0][6] === null ? [] : rows.map((row) => ({ epoch, offset: Number(row[6]), json: row[7] as string }))
    return { epoch, offset, oldest, events, ...(inherited > 0 && { inherited }) }
  })

  const watch: Broker["Service"]["watch"] = (log, listener) => {
    let isOpen = true
    const stop = follow<EventsBody>(logName(log), keepMillisOf(log), {
      receive([epoch, last, events]) {
        let offset = last - events.length
        for (const json of events) if (isOpen) listener.receive({ epoch, offset: ++offset, json })
      },
      check: () => listener.check()
    })
    return () => {
      isOpen = false
      stop()
    }
  }

  return { append, read, watch, appendOf, selectOpen, follow }
})
