// Splits the read of a long history into several short commands.
import * as Effect from "effect/Effect"
import type { Broker, BrokerError } from "weft/hub"
import { monotonicMillis } from "#runtime"
import { realClock } from "../connection/Connection.ts"
import { unavailable } from "../connection/target.ts"

/**
 * Reads a range of a log with as many calls to `readPart` as it takes. Redis runs one script at a time, and a node has
 * one connection for commands, so a large history in one reply would hold up every other key.
 *
 * The result is the log as it was at the first call. If events are dropped before they are reached, it starts again.
 */
export const readInParts = Effect.fnUntraced(function* (
  readPart: (range: Broker.Range) => Effect.Effect<Broker.Page, BrokerError>,
  range: Broker.Range,
  timeoutMillis: number
): Effect.fn.Return<Broker.Page, BrokerError> {
  const dueAt = monotonicMillis(realClock) + timeoutMillis
  const limit = "last" in range ? range.last : range.limit
  let page = yield* readPart(range)
  for (;;) {
    const after = page.events.at(-1)?.offset ?? page.offset
    const missing = Math.min(limit - page.events.length, page.offset - after)
    if (missing <= 0) return page
    if (monotonicMillis(realClock) >= dueAt) {
      return yield* unavailable(
        `a history took over ${timeoutMillis} ms to read. Ask for fewer events, or raise timeout`
      )
    }
    const next = yield* readPart({ after, limit: missing })
    // Nothing was dropped and nothing more is stored, so reading again would find the same.
    if (next.epoch === page.epoch && next.events.length === 0 && next.oldest <= after) return page
    const follows = next.epoch === page.epoch && next.events[0]?.offset === after + 1
    page = follows ? { ...page, events: page.events.concat(next.events) } : yield* readPart(range)
  }
})
