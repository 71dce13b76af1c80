// The broker suite's cases for logs: numbering, history, repeats and announcements.
import * as Effect from "effect/Effect"
import { deepStrictEqual as same, notStrictEqual, ok } from "node:assert"
import type { Broker } from "weft/hub"
import { atOnce, type Cases, LONG_JSON, newListener, newLog, ODD_JSON, ODD_TEXTS, positionOf } from "./Case.ts"
import type { Service } from "./Case.ts"

const append = (broker: Service, log: Broker.Log, json: string, id?: string | Broker.Sequence) =>
  Effect.map(broker.append(log, json, id), positionOf)

const fill = (broker: Service, log: Broker.Log, count: number) =>
  Effect.forEach(Array.from({ length: count }).keys(), (n) => append(broker, log, `${n + 1}`))

const copyOf = (event: Broker.Stored) => ({ ...positionOf(event), json: event.json })

const read = (broker: Service, log: Broker.Log, range: Broker.Range = { last: 100 }) =>
  Effect.map(broker.read(log, range), (page) => ({
    ...positionOf(page),
    oldest: page.oldest,
    events: page.events.map(copyOf)
  }))

const offsetsOf = (items: ReadonlyArray<{ readonly offset: number }>) => items.map(({ offset }) => offset)

export const logCases: Cases = {
  *"numbers events from 1, in the epoch that a read of the empty log gave"({ broker }) {
    const log = newLog()
    const { epoch, ...empty } = yield* read(broker, log)
    same(empty, { offset: 0, oldest: 1, events: [] })
    same(yield* fill(broker, log, 2), [
      { epoch, offset: 1 },
      { epoch, offset: 2 }
    ])
  },

  *"lets another broker read an event as soon as it is appended"({ broker, other }) {
    const log = newLog()
    for (const json of ["1", "2"]) {
      const position = yield* append(broker, log, json)
      const { events } = yield* read(other, log, { last: 1 })
      same(
        events,
        [{ ...position, json }],
        "A second broker from the layer did not read the event. If they are not meant to share data, pass `shared: false`."
      )
    }
  },

  *"gives each key of each topic its own numbers and epoch"({ broker }) {
    const log = newLog()
    const logs = [log, { ...log, topic: "other" }, ...ODD_TEXTS.map((text) => ({ ...log, key: log.key + text }))]
    const positions = yield* Effect.forEach(logs, (each) => append(broker, each, "0"))
    same(offsetsOf(positions), Array(logs.length).fill(1))
    same(new Set(positions.map(({ epoch }) => epoch)).size, logs.length, "Two logs have the same epoch.")
  },

  *"returns an event's text unchanged"({ broker, other }) {
    const log = newLog()
    for (const json of [ODD_JSON, LONG_JSON]) yield* append(broker, log, json)
    const { events } = yield* read(other, log)
    same(events[0]?.json, ODD_JSON)
    ok(events[1]?.json === LONG_JSON, "A long event was changed.")
  },

  *"puts concurrent appends in one order"({ broker, other }) {
    const log = newLog()
    const texts = Array.from({ length: 50 }, (_, n) => `"é😀${n}"`)
    const positions = yield* Effect.forEach(texts, (text, n) => append(n % 2 ? broker : other, log, text), atOnce)
    const { events } = yield* read(broker, log)
    same(
      positions.map(({ offset }) => events[offset - 1]),
      positions.map((position, n) => ({ ...position, json: texts[n] }))
    )
  },

  *"keeps the newest events, and reads them by either kind of range"({ broker }) {
    const log = newLog(5)
    yield* fill(broker, log, 8)
    const ranges: Array<[Broker.Range, Array<number>]> = [
      [{ last: 0 }, []],
      [{ last: 2 }, [7, 8]],
      [{ last: 9 }, [4, 5, 6, 7, 8]],
      [{ after: 0, limit: 2 }, [4, 5]],
      [{ after: 4, limit: 2 }, [5, 6]],
      [{ after: 6, limit: 9 }, [7, 8]],
      [{ after: 8, limit: 9 }, []],
      [{ after: 99, limit: 9 }, []]
    ]
    for (const [range, offsets] of ranges) {
      const { oldest, offset, events } = yield* read(broker, log, range)
      same({ range, oldest, offset, offsets: offsetsOf(events) }, { range, oldest: 4, offset: 8, offsets })
    }
  },

  *"keeps the position when events expire"({ broker, until }) {
    const log = newLog(5, 10)
    const position = yield* append(broker, log, "1")
    const page = yield* until("an event to expire", ({ events }) => events.length === 0, read(broker, log))
    same(page, { ...position, oldest: 2, events: [] })
  },

  *"answers a repeated id with its first position, even with no history"({ broker, other }) {
    const log = newLog(0)
    const first = yield* append(broker, log, "1", "a")
    yield* append(broker, log, "2", "b")
    same(yield* append(other, log, "3", "a"), first)
    same((yield* read(broker, log)).offset, 2)
    notStrictEqual((yield* append(broker, newLog(), "1", "a")).epoch, first.epoch, "Two logs share their ids.")
  },

  *"stores one event for an id that is appended many times at once"({ broker, other }) {
    const log = newLog()
    const brokers = Array.from({ length: 10 }, (_, n) => (n % 2 ? broker : other))
    const positions = yield* Effect.forEach(brokers, (each) => append(each, log, "1", "a"), atOnce)
    same(offsetsOf(positions), Array(brokers.length).fill(1))
    same(offsetsOf((yield* read(broker, log)).events), [1])
  },

  *"takes only a sequence above its sender's latest, and answers any other with the latest position"({
    broker,
    other
  }) {
    const log = newLog()
    const send = (sequence: number, from = broker) => append(from, log, `${sequence}`, { sender: "a", sequence })
    yield* send(2)
    const latest = yield* send(10)
    same(yield* Effect.forEach([10, 9, 2], (sequence) => send(sequence, other)), [latest, latest, latest])
    yield* send(11)
    same(
      (yield* read(broker, log)).events.map(({ json }) => json),
      ["2", "10", "11"]
    )
  },

  *"still ignores a repeat of a sequence above the one that was released"({ broker }) {
    const log = newLog()
    yield* append(broker, log, "1", { sender: "a", sequence: 1 })
    const latest = yield* append(broker, log, "2", { sender: "a", sequence: 2 })
    broker.release?.(log, { sender: "a", sequence: 1 })
    same(yield* append(broker, log, "2", { sender: "a", sequence: 2 }), latest)
    same(offsetsOf((yield* read(broker, log)).events), [1, 2])
  },

  *"keeps sequences apart by sender and by log, and from plain ids, even with no history"({ broker }) {
    const log = newLog(0)
    const ids = [{ sender: "a", sequence: 5 }, { sender: "b", sequence: 1 }, "a"]
    const positions = yield* Effect.forEach([...ids, ...ids], (id) => append(broker, log, "0", id))
    same(offsetsOf(positions), [1, 2, 3, 1, 2, 3])
    const second = newLog()
    yield* append(broker, second, "0", { sender: "a", sequence: 1 })
    same(offsetsOf((yield* read(broker, second)).events), [1])
  },

  *"announces events to every watcher until it stops, even with no history"({ broker, other, until }) {
    const log = newLog(0)
    const [leaves, ...stay] = [0, 1, 2].map(() => newListener<Broker.Stored>())
    const stop = broker.watch(log, leaves)
    broker.watch(log, stay[0])
    other.watch(log, stay[1])
    // A watch may take a moment to come into force.
    const allHear = () => [leaves, ...stay].every(({ heard }) => heard.length > 0)
    yield* until("every watcher to receive an event", allHear, append(broker, log, "0"))
    stop()
    const heardBefore = leaves.heard.length
    for (const json of [ODD_JSON, LONG_JSON]) {
      const position = yield* append(broker, log, json)
      for (const { heard } of stay) {
        const find = () => heard.find(({ offset }) => offset === position.offset)
        yield* until(`the announcement of an event of ${json.length} characters`, () => find() !== undefined)
        same(positionOf(find()!), position)
        ok(find()!.json === json, "An event was announced with other text than was appended.")
      }
    }
    same(leaves.heard.length, heardBefore, "A watcher received an event after it had stopped.")
  },

  *"announces an event only to the watchers of its log"({ broker, other, until }) {
    const [log, listener] = [newLog(), newListener<Broker.Stored>()]
    const { heard } = listener
    other.watch(log, listener)
    yield* until("the watcher to receive an event", () => heard.length > 0, append(broker, log, "0"))
    yield* append(broker, { ...log, topic: "other" }, "1")
    yield* append(broker, newLog(), "1")
    yield* append(broker, log, "2")
    yield* until("the announcement of an event", () => heard.some(({ json }) => json === "2"))
    ok(!heard.some(({ json }) => json === "1"), "A watcher received an event of another log.")
  }
}
