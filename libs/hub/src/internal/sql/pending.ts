// Events that are published inside someone else's transaction. That only inserts a pending row. Once the row is
// committed, a node that knows its topic checks it, and then numbers the event and deletes the row in one step.
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as SqlClient from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { Topic } from "weft"
import { clip, RateLimitedLog } from "#runtime"
import { InvalidEvent } from "../../errors.ts"
import { logOf } from "../address.ts"
import { encodeEvent } from "../topics/codec.ts"
import type { Database } from "./Database.ts"
import type { Append } from "./format/operations.ts"
import { finite, type Logs } from "./logs.ts"
import type { Writer } from "./Writer.ts"

const STEP_ROWS = 128
const STEP_BYTES = 8 * 1024 * 1024
/** How long a row may wait for a node that knows its topic before that is logged. */
const UNCLAIMED_MILLIS = 60_000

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

/** Takes pending rows until the scope closes. */
export const followPending = Effect.fnUntraced(function* (
  { hub, prepare, isPostgres }: Database,
  writer: Writer,
  logs: Logs,
  { topics, maxEventBytes }: EventRules,
  pollMillis: number
) {
  const log = new RateLimitedLog(yield* Effect.context<never>())
  const names = (): string => JSON.stringify([...topics.keys()])
  const known = isPostgres
    ? "SELECT jsonb_array_elements_text($names::text::jsonb)"
    : "SELECT value FROM json_each($names)"
  const isKnown = isPostgres ? `topic = ANY (ARRAY(${known}))` : `topic IN (${known})`
  const waiting = `${hub}_pending ${isPostgres ? "" : `INDEXED BY ${hub}_pending_waiting`} WHERE refusal IS NULL`
  // PostgreSQL writes JSON with spaces, so a body may be longer than its event.
  const select = prepare(`SELECT number, topic, key, id, CASE WHEN length(body) <= 2 * $maxBytes::bigint THEN body END
    FROM ${waiting} AND ${isKnown} ORDER BY number LIMIT ${STEP_ROWS}`)
  const refuse = prepare(
    `UPDATE ${hub}_pending SET refusal = $refusal::text WHERE number = $number::bigint AND refusal IS NULL RETURNING 1`
  )
  const selectUnclaimed = prepare(
    `SELECT topic FROM ${waiting} AND NOT ${isKnown} AND written_at < $now - ${UNCLAIMED_MILLIS} LIMIT 1`
  )

  /** Publishes or refuses the first rows, and returns whether more may be waiting. */
  const takeRows = Effect.gen(function* () {
    const rows = topics.size === 0 ? [] : yield* select({ names: names(), maxBytes: finite(maxEventBytes) })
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

  const warnOfUnclaimed = Effect.gen(function* () {
    const [row] = yield* selectUnclaimed({ names: names() })
    if (row === undefined) return
    const topic = JSON.stringify(clip(row[0] as string, 100))
    yield* Effect.logWarning(
      `Events on the topic ${topic} are waiting in ${hub}_pending, because no node serves or uses it. Add the topic to a contract, or delete those rows.`
    )
  })

  // After a failure the rows are still there for the next time.
  yield* takeRows.pipe(
    Effect.tap(Effect.yieldNow),
    Effect.repeat({ while: (hasMore) => hasMore }),
    Effect.catch(() => Effect.sleep(1000)),
    Effect.delay(pollMillis),
    Effect.forever,
    Effect.forkScoped
  )
  yield* warnOfUnclaimed.pipe(Effect.ignore, Effect.delay(UNCLAIMED_MILLIS), Effect.forever, Effect.forkScoped)

  const insert: InsertPending = (topic, key, json, id) =>
    SqlClient.SqlClient.use((sql) =>
      Effect.asVoid(
        sql`INSERT INTO ${sql.literal(`${hub}_pending`)} (topic, key, id, body) VALUES (${topic}, ${key}, ${id ?? null}, ${json})`
      )
    )
  return insert
})
