import { randomUUID } from "node:crypto"
import { assert, describe, it } from "@effect/vitest"
import { Effect, Exit, Queue, Schedule, Scope } from "effect"
import type { Broker } from "weft/hub"
import type { Message } from "#rpc"

type Service = Broker.Broker["Service"]

const makeLog = (size = 100, ttlMillis = 60_000): Broker.Log => ({
  topic: "suite",
  key: randomUUID(),
  history: { size, ttlMillis }
})

const makeListener = Effect.fnUntraced(function* <A>() {
  const queue = yield* Queue.unbounded<A>()
  const listener: Broker.Listener<A> = { receive: (item) => void Queue.offerUnsafe(queue, item), check: () => {} }
  return { listener, next: Queue.take(queue) }
})

const offsets = (page: Broker.Page) => page.events.map((event) => event.offset)

const listed = (node: Broker.Members, address: Broker.Address) =>
  Effect.map(node.read(address), ({ members }) => members.map(({ id, json }) => `${id}=${json}`).sort())

/** What every broker must do while it is healthy. It runs on the real clock, which is all that a server knows. */
export const brokerSuite = (name: string, make: Effect.Effect<Service, unknown, Scope.Scope>) => {
  const test = (title: string, body: (broker: Service) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>) =>
    it.live(title, () => Effect.flatMap(make, (broker) => Effect.gen(() => body(broker))))
  const fill = (broker: Service, log: Broker.Log, count: number) =>
    Effect.forEach(Array.from({ length: count }).keys(), (n) => broker.append(log, `${n + 1}`))

  describe(name, () => {
    test("numbers events from 1, in the epoch that a read of the empty log gave", function* (broker) {
      const log = makeLog()
      const { epoch, ...empty } = yield* broker.read(log, { last: 10 })
      assert.deepEqual(empty, { offset: 0, oldest: 1, events: [] })
      assert.deepEqual(yield* fill(broker, log, 2), [
        { epoch, offset: 1 },
        { epoch, offset: 2 }
      ])
    })

    test("gives each key of each topic its own numbers and epoch", function* (broker) {
      const log = makeLog()
      const logs = [log, { ...log, topic: "other" }, { ...log, key: `${log.key}.{é}` }]
      const positions = yield* Effect.forEach(logs, (each) => broker.append(each, "0"))
      assert.deepEqual(
        positions.map(({ offset }) => offset),
        [1, 1, 1]
      )
      assert.strictEqual(new Set(positions.map(({ epoch }) => epoch)).size, 3)
    })

    test("puts concurrent appends in one order", function* (broker) {
      const log = makeLog()
      const texts = Array.from({ length: 50 }, (_, n) => `"é😀${n}"`)
      const positions = yield* Effect.forEach(texts, (text) => broker.append(log, text), { concurrency: "unbounded" })
      const { events } = yield* broker.read(log, { last: 100 })
      assert.deepEqual(
        positions.map(({ offset }) => events[offset - 1].json),
        texts
      )
    })

    test("keeps the newest events, and reads them by either kind of range", function* (broker) {
      const log = makeLog(5)
      yield* fill(broker, log, 8)
      const cases: Array<[Broker.Range, Array<number>]> = [
        [{ last: 0 }, []],
        [{ last: 2 }, [7, 8]],
        [{ last: 9 }, [4, 5, 6, 7, 8]],
        [{ after: 0, limit: 2 }, [4, 5]],
        [{ after: 6, limit: 9 }, [7, 8]],
        [{ after: 8, limit: 9 }, []],
        [{ after: 99, limit: 9 }, []]
      ]
      for (const [range, expected] of cases) {
        const page = yield* broker.read(log, range)
        assert.deepEqual([page.oldest, page.offset, offsets(page)], [4, 8, expected], JSON.stringify(range))
      }
    })

    test("keeps the position when events expire", function* (broker) {
      const log = makeLog(5, 10)
      const position = yield* broker.append(log, "1")
      const page = yield* Effect.repeat(broker.read(log, { last: 5 }), {
        schedule: Schedule.spaced(5),
        until: ({ events }) => events.length === 0
      })
      assert.deepEqual(page, { ...position, oldest: 2, events: [] })
    })

    test("answers a repeated id with its first position, even with no history", function* (broker) {
      const log = makeLog(0)
      const first = yield* broker.append(log, "1", "a")
      yield* broker.append(log, "2", "b")
      assert.deepEqual(yield* broker.append(log, "3", "a"), first)
      assert.strictEqual((yield* broker.read(log, { last: 0 })).offset, 2)
      assert.notStrictEqual((yield* broker.append(makeLog(), "1", "a")).epoch, first.epoch)
    })

    test("takes only a sequence above its sender's latest, and answers any other with the latest position", function* (broker) {
      const log = makeLog()
      const append = (sequence: number) => broker.append(log, `${sequence}`, { sender: "a", sequence })
      yield* append(2)
      const latest = yield* append(10)
      assert.deepEqual(yield* Effect.forEach([10, 9, 2], append), [latest, latest, latest])
      yield* append(11)
      const { events } = yield* broker.read(log, { last: 9 })
      assert.deepEqual(
        events.map(({ json }) => json),
        ["2", "10", "11"]
      )
    })

    test("still ignores a repeat of a sequence above the one that was released", function* (broker) {
      const log = makeLog()
      yield* broker.append(log, "1", { sender: "a", sequence: 1 })
      const latest = yield* broker.append(log, "2", { sender: "a", sequence: 2 })
      broker.release?.(log, { sender: "a", sequence: 1 })
      assert.deepEqual(yield* broker.append(log, "2", { sender: "a", sequence: 2 }), latest)
    })

    test("keeps sequences apart by sender and by log, and from plain ids, even with no history", function* (broker) {
      const log = makeLog(0)
      const ids = [{ sender: "a", sequence: 5 }, { sender: "b", sequence: 1 }, "a"]
      const positions = yield* Effect.forEach([...ids, ...ids], (id) => broker.append(log, "0", id))
      assert.deepEqual(
        positions.map(({ offset }) => offset),
        [1, 2, 3, 1, 2, 3]
      )
      const other = makeLog()
      yield* broker.append(other, "0", { sender: "a", sequence: 1 })
      assert.deepEqual(offsets(yield* broker.read(other, { last: 9 })), [1])
    })

    test("announces to every watcher until it stops", function* (broker) {
      const log = makeLog(0)
      const heard: Array<Broker.Stored> = []
      const stays = yield* makeListener<Broker.Stored>()
      const stop = broker.watch(log, { receive: (event) => void heard.push(event), check: () => {} })
      broker.watch(log, stays.listener)
      // A watch may take a moment to come into force.
      yield* Effect.repeat(broker.append(log, "0"), { schedule: Schedule.spaced(5), until: () => heard.length > 0 })
      stop()
      const position = yield* broker.append(log, "1")
      const last = yield* Effect.repeat(stays.next, { until: (event) => event.json === "1" })
      assert.deepEqual(last, { ...position, json: "1" })
      assert.notDeepInclude(heard, last)
    })

    test("shares members between nodes, and refuses only new ids at the limit", function* (broker) {
      const [log, a, b] = [makeLog(), yield* broker.members, yield* broker.members]
      assert.isTrue(yield* a.set(log, { id: "x", json: "1" }, 2))
      assert.isTrue(yield* b.set(log, { id: "y", json: `"é"` }, 2))
      assert.isFalse(yield* b.set(log, { id: "z", json: "3" }, 2))
      assert.isTrue(yield* a.set(log, { id: "x", json: "4" }, 2))
      assert.deepEqual(yield* listed(b, log), ["x=4", `y="é"`])
      assert.isEmpty(yield* listed(b, { ...log, topic: "other" }))
    })

    test("numbers and announces each change of members, to the node that made it too", function* (broker) {
      const [log, node] = [makeLog(), yield* broker.members]
      const heard: Array<Broker.MemberChange> = []
      node.watch(log, { receive: (change) => void heard.push(change), check: () => {} })
      const soon = Schedule.spaced(5)
      yield* Effect.repeat(node.set(log, { id: "x", json: "0" }, 9), { schedule: soon, until: () => heard.length > 0 })
      const { epoch, offset } = yield* node.read(log)
      yield* node.set(log, { id: "y", json: "1" }, 9)
      node.remove(log, "y")
      yield* Effect.repeat(Effect.void, { schedule: soon, until: () => heard.at(-1)!.json === undefined })
      assert.deepEqual(heard.slice(-2), [
        { epoch, offset: offset + 1, id: "y", json: "1" },
        { epoch, offset: offset + 2, id: "y", json: undefined }
      ])
    })

    test("keeps a member that is set again right after its removal", function* (broker) {
      const [log, node] = [makeLog(), yield* broker.members]
      yield* node.set(log, { id: "x", json: "1" }, 9)
      node.remove(log, "x")
      yield* node.set(log, { id: "x", json: "2" }, 9)
      assert.deepEqual(yield* listed(node, log), ["x=2"])
    })

    test("removes a closed node's members, but none that another node took over", function* (broker) {
      const scope = yield* Scope.make()
      const [log, old, stays] = [makeLog(), yield* Scope.provide(broker.members, scope), yield* broker.members]
      for (const id of ["x", "y", "z"]) yield* old.set(log, { id, json: "1" }, 9)
      for (const id of ["x", "y"]) yield* stays.set(log, { id, json: "2" }, 9)
      old.remove(log, "x")
      yield* Scope.close(scope, Exit.void)
      assert.deepEqual(yield* listed(stays, log), ["x=2", "y=2"])
    })

    test("carries text and bytes to the other nodes on a channel, in order", function* (broker) {
      const channel = randomUUID()
      const [a, b] = [yield* broker.control, yield* broker.control]
      const [atA, atB] = [yield* makeListener<Message>(), yield* makeListener<Message>()]
      a.listen(channel, atA.listener)
      const stop = b.listen(channel, atB.listener)
      yield* Effect.all([a.ready, b.ready])
      yield* a.send(`${channel}!`, "elsewhere")
      yield* a.send(channel, "é")
      yield* a.send(channel, Uint8Array.of(0, 255))
      assert.strictEqual(yield* atB.next, "é")
      assert.deepEqual(Array.from((yield* atB.next) as Uint8Array), [0, 255])
      stop()
      yield* b.send(channel, "from b")
      assert.strictEqual(yield* atA.next, "from b")
    })
  })
}
