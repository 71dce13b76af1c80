// Deletes what has expired, in steps so small that publishes are not held up. Every node does it. On PostgreSQL a step
// skips the rows that others have locked, so it waits for nobody.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { BrokerError } from "../../errors.ts"
import type { Database } from "./Database.ts"

const STEP_ROWS = 500
/** How long a node may be cut off and still get every announcement. After that it reads its keys again. */
const ANNOUNCEMENT_MILLIS = 30_000
/** How long a pending event that was refused is kept for someone to look at. */
const REFUSED_MILLIS = 7 * 24 * 60 * 60_000
/** Reads already ignore expired events. Deleting them later leaves no hole in a history if the clock is set back a little. */
const EVENT_GRACE_MILLIS = 5000

/** Returns an Effect that prunes until nothing expired is left. */
export const makePrune = ({ hub, prepare, isPostgres }: Database): Effect.Effect<void, BrokerError> => {
  const step = (table: string, condition: string, order: string) => {
    const rows = `FROM ${hub}_${table} AS expired WHERE ${condition} ORDER BY ${order} LIMIT ${STEP_ROWS}`
    const isChosen = isPostgres
      ? `ctid = ANY (ARRAY(SELECT ctid ${rows} FOR UPDATE SKIP LOCKED))`
      : `rowid IN (SELECT rowid ${rows})`
    return prepare(`DELETE FROM ${hub}_${table} WHERE ${isChosen} RETURNING 1`)()
  }
  const hasNoMembers = (column: string, value: string) =>
    `NOT EXISTS (SELECT 1 FROM ${hub}_members WHERE ${column} = expired.${value})`
  const number = (extreme: string) => `(SELECT ${extreme}(number) FROM ${hub}_announcements)`
  const steps = [
    // The newest is kept, because the next one's number follows from it.
    step(
      "announcements",
      `number < ${number("max")} AND number < ${number("min")} + ${STEP_ROWS} AND written_at < $now - ${ANNOUNCEMENT_MILLIS}`,
      "number"
    ),
    step("events", `expires_at < $now - ${EVENT_GRACE_MILLIS}`, "expires_at"),
    step("ids", "expires_at < $now", "expires_at"),
    step("logs", `expires_at < $now AND ${hasNoMembers("log", "name")}`, "expires_at"),
    step("leases", `expires_at < $now AND ${hasNoMembers("node", "node")}`, "node"),
    step("pending", `refusal IS NOT NULL AND written_at < $now - ${REFUSED_MILLIS}`, "written_at")
  ]
  // The tables take turns, so that a large backlog in one does not let the others grow.
  return Effect.gen(function* () {
    const unfinished = new Set(steps)
    while (unfinished.size > 0) {
      for (const next of unfinished) {
        const [took, rows] = yield* Effect.timed(next)
        if (rows.length < STEP_ROWS) unfinished.delete(next)
        // Resting twice as long as a step took leaves most of the database's time to publishes.
        yield* Effect.sleep(Duration.times(took, 2))
      }
    }
  })
}
