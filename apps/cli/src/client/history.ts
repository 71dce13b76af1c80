// `weft history`: prints the events that a topic's history holds.
import * as Effect from "effect/Effect"
import { Failure } from "../Failure.ts"
import { print } from "../output.ts"
import type { HistoryInput } from "./flags.ts"
import { type Fields, fieldsOf, listOf, showJson } from "./json.ts"
import { request, withTimeout } from "./request.ts"

const fetchPage = Effect.fnUntraced(function* (flags: HistoryInput, last?: number, before?: number) {
  const params = { topic: flags.topic, key: flags.key, last, before }
  const { epoch, events } = fieldsOf(yield* request(flags, { method: "rpc.history", params }).pipe(withTimeout(30)))
  return { epoch, events: listOf(events).map(fieldsOf) }
})

export const run = Effect.fnUntraced(function* (flags: HistoryInput) {
  let { last, before } = flags
  let epoch: unknown
  // A reply holds the newest events that fit in one message, so the pages come newest first.
  const pages: Array<ReadonlyArray<Fields>> = []
  while (last !== 0 && before !== 1) {
    const page = yield* fetchPage(flags, last, before)
    if (page.epoch !== (epoch ??= page.epoch)) {
      return yield* new Failure({ message: "The key's numbering started again while its history was read. Try again." })
    }
    if (page.events.length === 0) break
    if (!(Number(page.events.at(-1)!.offset) < (before ?? Infinity))) {
      // The server ignores `before`, as the first release does. So it has no older page to give.
      if (pages.length > 0) break
      return yield* new Failure({ message: "This server cannot page its history. Leave out --before, or upgrade it." })
    }
    pages.unshift(page.events)
    before = Number(page.events[0].offset)
    if (last !== undefined) last -= page.events.length
  }
  for (const { offset, value = null } of pages.flat()) {
    yield* print(showJson(flags.positions ? { epoch, offset, value } : value))
  }
})
