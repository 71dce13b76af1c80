// Events that are published inside someone else's transaction. That only inserts a pending row. Once the row is
// committed, a node that knows its topic checks it, and then numbers the event and deletes the row in one step.
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as SqlClient from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { Topic } from "weft"
import { clip, logText, RateLimitedLog } from "#runtime"
import { type BrokerError, InvalidEvent } from "../../errors.ts"
import { logOf } from "../address.ts"
import { encodeEvent } from "../topics/codec.ts"
import type { AnnouncementReader } from "./AnnouncementReader.ts"
import type { Database } from "./Database.ts"
import type { Append } from "./format/operations.ts"
import { finite, type Logs } from "./logs.ts"
import type { Writer } from "./Writer.ts"

const STEP_ROWS = 128
const STEP_BYTES = 8 * 1024 * 1024
const RETRY_MILLIS = 1000
/** How long a row may wait for a node that knows its topic before that is logged. */
const UNCLAIMED_MILLIS = 60_000
/** How many such topics are logged each time. */
const UNCLAIMED_TOPICS = 10

/** Inserts a pending row through the caller's client, and so in its transaction. */
export type InsertPending = (
  topic: string,
  key: string,
  json: string,
  id: string | undefined
) => Effect.Effect<void, SqlError, SqlClient.SqlClient>

/** What the hub tells its broker, so that it can check pending events. */
export interface EventRules {
  /** The topics that this node knows so far, by name. It takes only their rows. */
  readonly topics: ReadonlyMap<string, Topic.Any>
  readonly maxEventBytes: number
}

/** Returns the event as a publish would have encoded it, or the reason why it cannot be published. */
const check = (
  topic: Topic.Any,
  key: string,
  body: string | null,
  maxBytes: number
): string | { readonly message: string } => {
  if (body === null) return { message: `An event on ${topic.name} is larger than maxEventBytes, which is ${maxBytes}.` }
  try {
    const decoded = topic.event.decode(JSON.parse(body))
    if (Result.isFailure(decoded)) return new InvalidEvent({ topic: topic.name, issues: decoded.failure })
    return encodeEvent(topic, key, decoded.success, maxBytes)
  } catch (cause) {
    // One bad row must not hold up those after it.
    return { message: `An event on ${topic.name} could not be decoded: ${String(cause)}` }
  }
}

/** A row holds its key and id unescaped. If the database changed one, the event would go to another key, or be dropped. */
const checkStorable = (what: "key" | "id", text: string): void => {
  if (!text.includes("\0") && !/\p{Cs}/u.test(text)) return
  throw new RangeError(
    `The ${what} "${logText(text)}" holds NUL or a lone surrogate, which a database cannot store. Remove it, or use Hub.publish.`
  )
}

/** SQL for the rows that have not been refused, and for the test that a row's topic is among `$names`. */
const fragmentsFor = ({ hub, isPostgres }: Database) => ({
  waiting: `${hub}_pending ${isPostgres ? "" : `INDEXED BY ${hub}_pending_waiting`} WHERE refusal IS NULL`,
  isKnown: isPostgres
    ? "topic = ANY (ARRAY(SELECT jsonb_array_elements_text($names::text::jsonb)))"
    : "topic IN (SELECT value FROM json_each($names))"
})

const namesOf = (topics: EventRules["topics"]): string => JSON.stringify([...topics.keys()])

/** Returns an Effect that logs the unknown topics whose rows no other node has taken either. */
export const makeWarnOfUnclaimed = (database: Database, topics: EventRules["topics"]) => {
  const { waiting, isKnown } = fragmentsFor(database)
  const select = database.prepare(`SELECT DISTINCT topic FROM ${waiting} AND NOT ${isKnown}
    AND written_at < $now - ${UNCLAIMED_MILLIS} ORDER BY topic LIMIT ${UNCLAIMED_TOPICS}`)
  return Effect.gen(function* () {
    for (const [topic] of yield* select({ names: namesOf(topics) })) {
      yield* Effect.logWarning(
        `Events on the topic "${logText(topic as string)}" are waiting in ${database.hub}_pending, because no node serves or uses it. Add the topic to a contract, or delete those rows.`
      )
    }
  })
}

/** Takes pending rows until the scope closes. */
export const followPending = Effect.fnUntraced(function* (
  database: Database,
  reader: AnnouncementReader,
  writer: Writer,
  logs: Logs,
  { topics, maxEventBytes }: EventRules,
  pollMillis: number
) {
  const { hub, prepare } = database
  const log = new RateLimitedLog(yield* Effect.context<never>())
  const { waiting, isKnown } = fragmentsFor(database)
  // PostgreSQL writes JSON with spaces, so a body may be longer than its event.
  const select = prepare(`SELECT number, topic, key, id, CASE WHEN length(body) <= 2 * $maxBytes::bigint THEN body END
    FROM ${waiting} AND ${isKnown} ORDER BY number LIMIT ${STEP_ROWS}`)
  const refuse = prepare(
    `UPDATE ${hub}_pending SET refusal = $refusal::text WHERE number = $number::bigint AND refusal IS NULL RETURNING 1`
  )

  /** Publishes or refuses the first rows, and returns whether more may be waiting. */
  const takeRows = Effect.gen(function* () {
    const rows = topics.size === 0 ? [] : yield* select({ names: namesOf(topics), maxBytes: finite(maxEventBytes) })
    const appends: Array<Append> = []
    let bytes = 0
    for (const [number, name, key, id, body] of rows as ReadonlyArray<
      [unknown, string, string, string | null, string | null]
    >) {
      if (bytes > STEP_BYTES) break
      bytes += body?.length ?? 0
      const topic = topics.get(name)!
      const checked = check(topic, key, body, maxEventBytes)
      if (typeof checked === "string") {
        appends.push({ ...logs.appendOf(logOf(topic, key), checked, id ?? undefined), pending: Number(number) })
        continue
      }
      // The reason may quote the event. Control characters would break a log's line, or be refused by the database.
      const refusal = clip(checked.message, 1000).replaceAll(/[\p{Cc}\p{Cs}]/gu, " ")
      if ((yield* refuse({ number: Number(number), refusal })).length === 0) continue
      log.write("refused events", "Error", `Row ${Number(number)} of ${hub}_pending was not published. ${refusal}`, {})
    }
    if (appends.length > 0) yield* writer.writeTogether(appends)
    return rows.length === STEP_ROWS || bytes > STEP_BYTES
  })

  // After a failure the rows are still there for the next time. The reader logs an outage.
  const failed = ({ detail }: BrokerError) => {
    if (reader.isUp) log.write("failures", "Warn", `Events in ${hub}_pending could not be published yet. ${detail}`, {})
    return Effect.sleep(RETRY_MILLIS)
  }
  yield* takeRows.pipe(
    Effect.tap(Effect.yieldNow),
    Effect.repeat({ while: (hasMore) => hasMore }),
    Effect.catch(failed),
    Effect.delay(pollMillis),
    Effect.forever,
    Effect.forkScoped
  )
  yield* makeWarnOfUnclaimed(database, topics).pipe(
    Effect.ignore,
    Effect.delay(UNCLAIMED_MILLIS),
    Effect.forever,
    Effect.forkScoped
  )

  const insert: InsertPending = (topic, key, json, id) =>
    SqlClient.SqlClient.use((sql) => {
      checkStorable("key", key)
      if (id !== undefined) checkStorable("id", id)
      return Effect.asVoid(
        sql`INSERT INTO ${sql.literal(`${hub}_pending`)} (topic, key, id, body) VALUES (${topic}, ${key}, ${id ?? null}, ${json})`
      )
    })
  return insert
})
