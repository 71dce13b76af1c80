import { assert, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Broker, Page } from "../../Broker.ts"
import { makeMemoryBroker } from "../memory/memoryBroker.ts"
import { readHistoryPage } from "./history.ts"

const range = (from: number, to: number) => Array.from({ length: Math.max(0, to - from + 1) }, (_, n) => from + n)
const offsetsOf = ({ events }: Page) => events.map(({ offset }) => offset)

const filled = Effect.fnUntraced(function* (size: number, count: number) {
  const broker = yield* makeMemoryBroker()
  const log = { topic: "t", key: "k", history: { size, ttlMillis: 60_000 } }
  const append = (count: number) => Effect.forEach(range(1, count), () => broker.append(log, "1234567890"))
  yield* append(count)
  return { broker, log, append }
})

/** The broker, with `between` run after each read. */
const disturbed = (broker: Broker["Service"], between: (page: Page) => Effect.Effect<unknown, never>) => ({
  ...broker,
  read: (...args: Parameters<typeof broker.read>) => Effect.tap(broker.read(...args), between)
})

it.effect.each([
  [0, 3],
  [5, 0],
  [5, 3],
  [5, 8],
  [1000, 1500]
])("gives the newest `last` below `before`, when a history of %i has had %i events", ([size, count]) =>
  Effect.gen(function* () {
    const { broker, log } = yield* filled(size, count)
    const numbers = [undefined, ...range(0, 10), 256, 257, 501, 502, 900, 1500, 1501, 1502, 2 ** 53 - 2, Infinity]
    for (const before of numbers) {
      const below = range(Math.max(1, count - size + 1), Math.min(count, (before ?? Infinity) - 1))
      for (const last of numbers) {
        const expected = below.slice(Math.max(0, below.length - (last ?? Infinity)))
        for (const enough of [Infinity, 1e9]) {
          const page = yield* readHistoryPage(broker, log, { last, before }, enough)
          assert.strictEqual(offsetsOf(page).join(), expected.join(), JSON.stringify({ last, before }))
        }
      }
    }
  })
)

it.effect("reads little more than is enough, however long the history", () =>
  Effect.gen(function* () {
    const { broker, log } = yield* filled(20_000, 20_000)
    let loaded = 0
    const counting = disturbed(broker, (page) => Effect.sync(() => (loaded += page.events.length)))
    const offsets = offsetsOf(yield* readHistoryPage(counting, log, {}, 6000))
    assert.deepEqual(offsets.slice(-601), range(19_400, 20_000))
    assert.isAtMost(loaded, 1200)
  })
)

it.effect("leaves no hole when old events are dropped between its reads", () =>
  Effect.gen(function* () {
    const { broker, log, append } = yield* filled(1000, 1000)
    const busy = disturbed(broker, () => Effect.orDie(append(300)))
    assert.deepEqual(offsetsOf(yield* readHistoryPage(busy, log, { before: 1001 })), range(489, 1000))
  })
)

it.effect("never joins the events of two epochs", () =>
  Effect.gen(function* () {
    const [old, fresh] = [yield* filled(1000, 1000), yield* filled(1000, 1000)]
    let reads = 0
    const read: Broker["Service"]["read"] = (...args) => (reads++ === 0 ? old : fresh).broker.read(...args)
    const { epoch, events } = yield* readHistoryPage({ ...old.broker, read }, old.log, { before: 1001 })
    assert.deepEqual([reads, ...new Set(events.map((event) => event.epoch))], [2, epoch])
  })
)

it.effect.each([-1, 1.5, NaN])("takes a `before` of %d as the caller's mistake", (before) =>
  Effect.gen(function* () {
    const { broker, log } = yield* filled(5, 5)
    assert.isTrue(Exit.hasDies(yield* Effect.exit(readHistoryPage(broker, log, { before }))))
  })
)
