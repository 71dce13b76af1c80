// Reads a page of a key's history, from the newest event backwards. Offsets have no holes, so a broker's forward reads
// are enough for that.
import * as Effect from "effect/Effect"
import type { HistoryOptions } from "weft"
import type { Broker, Log, Page } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { checkLast } from "./EventSubscriber.ts"

/** How many events the first read asks for, when the caller may not want them all. Each later read doubles the total. */
const FIRST_READ = 256

const checkBefore = (before: number): number => {
  if (before >= 0 && Math.floor(before) === before) return before
  throw new RangeError(`before is ${before}. Give the offset of an event, which is a whole number from 0 up.`)
}

/** The events that are kept among the `count` offsets below `end`. */
const readBelow = (broker: Broker["Service"], log: Log, end: number, count: number) => {
  const after = Math.max(0, end - 1 - count)
  const limit = end - 1 - after
  return Effect.map(broker.read(log, limit > 0 ? { after, limit } : { last: 0 }), (page) => ({
    ...page,
    // If the first of them are gone, the broker fills the limit with later events.
    events: page.events.filter(({ offset }) => offset < end)
  }))
}

const lengthOf = ({ events }: Page): number => events.reduce((sum, { json }) => sum + json.length, 0)

/**
 * Reads the newest `last` events below `before`, oldest first. It stops early once their JSON is longer than `enough`,
 * so that a caller who can send only one message does not load days of history.
 */
export const readHistoryPage = Effect.fnUntraced(function* (
  broker: Broker["Service"],
  log: Log,
  range: HistoryOptions,
  enough = Infinity
): Effect.fn.Return<Page, BrokerError> {
  const wanted = Math.min(checkLast(range.last ?? Infinity), log.history.size)
  const before = checkBefore(range.before ?? Infinity)
  const isNewest = before >= Number.MAX_SAFE_INTEGER
  if (isNewest && enough === Infinity) return yield* broker.read(log, { last: wanted })

  const first = Math.min(wanted, FIRST_READ)
  let page = yield* isNewest ? broker.read(log, { last: first }) : readBelow(broker, log, before, first)
  // The log has not reached `before`, so its newest events start lower than was assumed.
  if (!isNewest && page.offset + 1 < before) page = yield* readBelow(broker, log, page.offset + 1, first)

  for (;;) {
    const { epoch, events, oldest } = page
    const end = events[0]?.offset ?? oldest
    if (end <= oldest || events.length >= wanted || lengthOf(page) > enough) return page
    const older = yield* readBelow(broker, log, end, Math.min(events.length, wanted - events.length))
    // The older events were dropped meanwhile, or lost with their epoch.
    if (older.epoch !== epoch || older.events.length === 0) return page
    page = { ...page, oldest: older.oldest, events: older.events.concat(events) }
  }
})
