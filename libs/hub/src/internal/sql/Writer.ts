// Gathers this node's operations into batches, so that many publishes share one statement and one commit.
import * as Effect from "effect/Effect"
import type { Queries } from "#sql"
import { BrokerError } from "../../errors.ts"
import type { AnnouncementReader } from "./AnnouncementReader.ts"
import type { Database } from "./Database.ts"
import type { Append, Operation, PositionResult, Result } from "./format/operations.ts"

/** How much may wait for the database. Beyond it, an operation fails at once. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024
/** Roughly what an operation takes besides its text. */
const OPERATION_BYTES = 256

export interface Writer {
  /** Carries out an operation with the next batch. Operations take effect in the order in which they began. */
  readonly write: (operation: Operation) => Effect.Effect<Result, BrokerError>
  /** Carries out operations in a transaction of their own. */
  readonly writeTogether: (operations: ReadonlyArray<Operation>) => Effect.Effect<ReadonlyArray<Result>, BrokerError>
}

const bytesOf = (op: Operation): number =>
  OPERATION_BYTES +
  (op.kind === "append" ? op.events[0] : op.kind === "set" ? op.json : op.kind === "send" ? op.message[2] : "").length

/**
 * Joins each run of a log's appends that have no id into one operation, which costs the database little more than one
 * event does. `resultsOf` turns the results of the joined operations into those of the original ones.
 */
const joinAppends = (operations: ReadonlyArray<Operation>) => {
  const joined: Array<Operation> = []
  const runs = new Map<string, { readonly index: number; readonly first: Append; readonly events: Array<string> }>()
  const places = operations.map((op) => {
    if (op.kind !== "append" || op.id !== undefined) {
      if (op.kind === "append") runs.delete(op.name)
      return { index: joined.push(op) - 1, run: undefined, count: 0 }
    }
    let run = runs.get(op.name)
    if (run === undefined || run.first.size !== op.size || run.first.ttlMillis !== op.ttlMillis) {
      const events: Array<string> = []
      runs.set(op.name, (run = { index: joined.push({ ...op, events }) - 1, first: op, events }))
    }
    return { index: run.index, run, count: run.events.push(op.events[0]) }
  })
  const resultsOf = (results: ReadonlyArray<Result>): Array<Result> =>
    places.map(({ index, run, count }) => {
      if (run === undefined) return results[index]
      const [epoch, last] = results[index] as PositionResult
      return [epoch, last - run.events.length + count]
    })
  return { joined, resultsOf }
}

export const makeWriter = Effect.fnUntraced(function* (
  database: Database,
  reader: AnnouncementReader,
  queries: Queries<BrokerError>
) {
  const writeTogether: Writer["writeTogether"] = (operations) =>
    Effect.suspend(() =>
      Effect.map(database.write(operations, reader.mark), (written) => {
        reader.wrote(written)
        return written.results
      })
    )
  const batches = yield* queries.batcher((operations: ReadonlyArray<Operation>) => {
    const { joined, resultsOf } = joinAppends(operations)
    return Effect.map(writeTogether(joined), resultsOf)
  })
  const write: Writer["write"] = (operation) =>
    Effect.suspend(() => {
      if (batches.waitingBytes <= MAX_WAITING_BYTES) return batches.request(undefined, operation, bytesOf(operation))
      const detail = "over 64 MiB of writes are waiting for the database. Publish more slowly."
      return Effect.fail(new BrokerError({ reason: "unavailable", detail }))
    })
  return { write, writeTogether }
})
