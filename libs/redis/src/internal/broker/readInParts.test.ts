import { Effect } from "effect"
import { expect } from "vitest"
import { redisTests } from "../../../../../test/support/redisNodes.ts"
import { makeRedisBroker } from "./redisBroker.ts"

const test = redisTests()

const log = { topic: "large", key: "k", history: { size: 50, ttlMillis: 600_000 } }
const eventAt = (offset: number): string => JSON.stringify(`${offset}`.padEnd(70_000))
const offsets = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, n) => from + n)

const filled = Effect.fnUntraced(function* (url: string, prefix: string) {
  const broker = yield* makeRedisBroker({ url, prefix, timeout: "1 minute" })
  for (const offset of offsets(1, 50)) yield* broker.append(log, eventAt(offset))
  return broker
})

test("a large history is read whole, and other commands get in between its parts", function* ({ redis, prefix }) {
  const broker = yield* filled(redis.url(), prefix)
  const done: Array<string> = []
  const noted = (name: string) => Effect.sync(() => void done.push(name))
  const [page] = yield* Effect.all(
    [Effect.tap(broker.read(log, { last: 45 }), noted("read")), Effect.tap(broker.append(log, "0"), noted("append"))],
    { concurrency: "unbounded" }
  )
  expect(done).toEqual(["append", "read"])
  expect(page.events.map(({ offset }) => offset)).toEqual(offsets(6, 50))
  expect(page.events.every(({ offset, json }) => json === eventAt(offset))).toBe(true)
  const { events } = yield* broker.read(log, { after: 3, limit: 20 })
  expect(events.map(({ offset }) => offset)).toEqual(offsets(4, 23))
})

test("a history that is trimmed between its parts has no hole", function* ({ redis, prefix }) {
  const broker = yield* filled(redis.url(), prefix)
  const trim = broker.append({ ...log, history: { ...log.history, size: 5 } }, "0")
  const [page] = yield* Effect.all([broker.read(log, { last: 50 }), trim], { concurrency: "unbounded" })
  expect([page.oldest, page.events.map(({ offset }) => offset)]).toEqual([47, offsets(47, 51)])
})
