// Carries out a write's operations on SQLite, as the function in `format/postgresFunctions.ts` does on PostgreSQL.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { Values } from "#sql"
import type { Append, Mark, Operation, RemoveMember, Renew, Result, SetMember, Written } from "./format/operations.ts"
import type { Prepare } from "./statement.ts"

const ID_MILLIS = 10 * 60_000

/** An operation's result, and the body of its announcement if it makes one. */
type Outcome = readonly [result: Result, body?: unknown]
type Step<A> = Effect.fn.Return<A, unknown>

/** What all the operations of one write share. */
interface Shared {
  readonly generation: string
  readonly now: number
}

const prepareAll = (prepare: Prepare, hub: string) => ({
  start: prepare(`SELECT generation, origin, $now, (SELECT coalesce(max(number), 0) FROM ${hub}_announcements),
    (SELECT written_at FROM ${hub}_announcements WHERE number = $number) FROM ${hub}`),
  setGeneration: prepare(`UPDATE ${hub} SET generation = $generation, origin = $origin`),
  // The expiry is rounded up, so that most updates leave its index entry as it is.
  advance: prepare(`INSERT INTO ${hub}_logs VALUES ($name, lower(hex(randomblob(6))), $generation, 0,
      max(1, coalesce($count + 1 - $size, 0)), $count, $eventsExpireAt, $expiresAt)
    ON CONFLICT (name) DO UPDATE SET
      generation = excluded.generation,
      inherited = CASE WHEN generation = excluded.generation THEN inherited ELSE newest END,
      oldest = max(oldest, coalesce(newest + excluded.newest + 1 - $size, 0)),
      newest = newest + excluded.newest,
      events_expire_at = max(events_expire_at, excluded.events_expire_at),
      expires_at = max(expires_at, excluded.expires_at)
    RETURNING id, oldest, newest, events_expire_at`),
  insertEvents: prepare(`INSERT INTO ${hub}_events
    SELECT $id, $first + key, $expiresAt, value FROM json_each($events) WHERE $first + key >= $oldest`),
  trim: prepare(`DELETE FROM ${hub}_events WHERE log_id = $id AND number >= $oldest - $count AND number < $oldest`),
  takePending: prepare(`DELETE FROM ${hub}_pending WHERE number = $pending RETURNING 1`),
  findId: prepare(`SELECT epoch, number FROM ${hub}_ids
    WHERE log = $name AND name = $id AND expires_at >= $now AND sequence >= $sequence`),
  setId: prepare(
    `INSERT OR REPLACE INTO ${hub}_ids VALUES ($name, $id, $sequence, $epoch, $newest, $now + ${ID_MILLIS})`
  ),
  findOwner: prepare(`SELECT node FROM ${hub}_members WHERE log = $name AND name = $member`),
  countMembers: prepare(`SELECT count(*) FROM ${hub}_members WHERE log = $name`),
  setMember: prepare(`INSERT OR REPLACE INTO ${hub}_members VALUES ($name, $member, $node, $memberId, $json)`),
  deleteMember: prepare(
    `DELETE FROM ${hub}_members WHERE log = $name AND name = $member AND node = $node RETURNING id`
  ),
  extendLease: prepare(`INSERT INTO ${hub}_leases VALUES ($node, 0, $now + $leaseMillis)
    ON CONFLICT (node) DO UPDATE SET expires_at = excluded.expires_at RETURNING intact`),
  markIntact: prepare(`UPDATE ${hub}_leases SET intact = 1 WHERE node = $node`),
  markLapsed: prepare(`UPDATE ${hub}_leases SET intact = 0 WHERE node = $node AND expires_at <= $now RETURNING 1`),
  announce: prepare(`INSERT INTO ${hub}_announcements VALUES ($number, $writtenAt, $name, $bytes, $body)`)
})

/** Returns the function that writes, which must run in a transaction. `origin` identifies the file. */
export const makeSqliteWrite = (prepare: Prepare, hub: string, origin: string) => {
  const run = prepareAll(prepare, hub)

  /** Moves a log's position on by `count`, creating the log if need be. */
  const advance = (
    op: Pick<Append, "name" | "keepMillis"> & Partial<Pick<Append, "size" | "ttlMillis">>,
    count: number,
    { generation, now }: Shared
  ) => {
    const { name, keepMillis, size, ttlMillis = 0 } = op
    const step = Math.floor(keepMillis / 8) + 1
    const expiresAt = (Math.floor((now + keepMillis) / step) + 1) * step
    const rows = run.advance({ name, generation, count, size, eventsExpireAt: now + ttlMillis, expiresAt })
    return Effect.map(rows, ([row]) => {
      const [id, oldest, newest, expiresAt] = row as [string, number, number, number]
      return { id, epoch: generation + id, oldest, newest, expiresAt }
    })
  }

  const append = Effect.fnUntraced(function* (op: Append, shared: Shared): Step<Outcome> {
    if (op.pending !== undefined && (yield* run.takePending(op)).length === 0) return [null]
    const [seen] = op.id === undefined ? [] : yield* run.findId(op)
    if (seen !== undefined) return [seen as [string, number]]
    const count = op.events.length
    const log = yield* advance(op, count, shared)
    const { epoch, oldest, newest } = log
    if (oldest <= newest) {
      yield* run.insertEvents({ ...log, first: newest - count + 1, events: JSON.stringify(op.events) })
      if (oldest > 1) yield* run.trim({ ...log, count })
    }
    if (op.id !== undefined) yield* run.setId({ ...op, epoch, newest })
    return [
      [epoch, newest],
      [epoch, newest, op.events]
    ]
  })

  const changeList = (op: SetMember | RemoveMember, change: Values, shared: Shared) =>
    Effect.map(advance(op, 1, shared), ({ epoch, newest }): Outcome => [
      [epoch, newest],
      [epoch, newest, change]
    ])

  const set = Effect.fnUntraced(function* (op: SetMember, shared: Shared): Step<Outcome> {
    yield* run.extendLease(op)
    const [owner] = yield* run.findOwner(op)
    const isRefused = owner
      ? op.yields && owner[0] !== op.node
      : Number((yield* run.countMembers(op))[0][0]) >= op.limit
    if (isRefused) return [null]
    yield* run.setMember(op)
    return yield* changeList(op, [op.memberId, op.json], shared)
  })

  const remove = Effect.fnUntraced(function* (op: RemoveMember, shared: Shared): Step<Outcome> {
    if (op.lapsed && (yield* run.markLapsed(op)).length === 0) return [null]
    const [removed] = yield* run.deleteMember(op)
    return removed === undefined ? [null] : yield* changeList(op, removed, shared)
  })

  const renew = Effect.fnUntraced(function* (op: Renew): Step<Outcome> {
    const [[intact]] = yield* run.extendLease(op)
    if (intact !== 1) yield* run.markIntact(op)
    return [intact === 1]
  })

  const perform = (op: Operation, shared: Shared): Effect.Effect<Outcome, unknown> => {
    switch (op.kind) {
      case "append":
        return append(op, shared)
      case "open":
        return Effect.map(advance(op, 0, shared), ({ epoch, newest }) => [[epoch, newest]])
      case "set":
        return set(op, shared)
      case "remove":
        return remove(op, shared)
      case "renew":
        return renew(op)
      case "send":
        return Effect.succeed([null, op.message])
    }
  }

  return Effect.fnUntraced(function* (operations: ReadonlyArray<Operation>, mark: Mark): Step<Written> {
    const [row] = yield* run.start(mark)
    const [stored, storedOrigin, now, top, markedAt] = row as [string, string, number, number, number | null]
    const wentBack =
      stored === mark.generation && (top < mark.number || (markedAt ?? mark.writtenAt) !== mark.writtenAt)
    // Only a node's first write compares the origin, so that nodes who disagree about it cannot keep changing it.
    const isElsewhere = storedOrigin === "" || (mark.generation === "" && storedOrigin !== origin)
    const generation = wentBack || isElsewhere ? randomBytes(4).toString("hex") : stored
    if (generation !== stored) yield* run.setGeneration({ generation, origin })
    const results: Array<Result> = []
    let number = top
    for (const op of operations) {
      const [result, announced] = yield* perform(op, { generation, now })
      results.push(result)
      if (announced === undefined || op.kind === "renew") continue
      const body = JSON.stringify(announced)
      yield* run.announce({ number: ++number, writtenAt: now, name: op.name, bytes: Buffer.byteLength(body), body })
    }
    return { generation, number: number > top ? number : 0, writtenAt: now, results }
  })
}
