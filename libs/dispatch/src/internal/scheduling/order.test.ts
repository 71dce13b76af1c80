import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Queue, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract } from "weft"
import type { ContractLimits } from "#dispatch"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const input = Schema.Struct({ name: Schema.String, millis: Schema.Number })
const Api = Contract.make("api", {
  calls: { Wait: Call.make({ input }), Aside: Call.make({ input, concurrent: true }), Quick: Call.make() }
})

const open = Effect.fnUntraced(function* (limits: ContractLimits = {}, capacity?: number) {
  const events: Array<string> = []
  const sleep = Effect.fnUntraced(function* ({ name, millis }: typeof input.Type) {
    events.push(`start ${name}`)
    yield* Effect.addFinalizer(() => Effect.sync(() => events.push(`end ${name}`)))
    yield* Effect.sleep(millis)
  })
  const Quick = () => (events.push("quick"), Effect.void)
  return { events, ...(yield* connect(Api, { ...limits, calls: { Wait: sleep, Aside: sleep, Quick } }, capacity)) }
})
const wait = (id: unknown, millis = 60_000) => request(id, "Wait", { name: String(id), millis })
const aside = (id: unknown, millis = 60_000) => ({ ...wait(id, millis), method: "Aside" })
const quick = (id: unknown) => request(id, "Quick")
const cancel = (id: unknown) => request(undefined, "rpc.cancel", { id })
const many = <A>(length: number, make: (id: number) => A) => Array.from({ length }, (_, id) => make(id))
const outcomes = (replies: Array<any>) =>
  replies.map(({ id, error }) => [id, error?.data?.limit ?? error?.code ?? "ok"])

it.effect("calls start in order and run one at a time, unless they are concurrent", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(wait("a", 30), aside("b", 50), wait("c", 10))
    yield* TestClock.adjust(80)
    expect(peer.events).toEqual(["start a", "end a", "start b", "start c", "end c", "end b"])
    expect((yield* peer.read).map(({ id }) => id)).toEqual(["a", "c", "b"])
  })
)

it.effect('an id is refused while it is in flight, and 1 is not "1"', () =>
  Effect.gen(function* () {
    const peer = yield* open()
    expect(outcomes(yield* peer.send(aside(1, 10), quick(1), quick("1")))).toEqual([
      [null, -32600],
      ["1", "ok"]
    ])
    yield* TestClock.adjust(10)
    expect(outcomes(yield* peer.send(quick(1)))).toEqual([
      [1, "ok"],
      [1, "ok"]
    ])
  })
)

it.effect("cancel removes a waiting call, interrupts a running one and ignores an unknown id", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    const replies = yield* peer.send(wait(1), wait(2), quick(3), cancel(9), cancel(2), cancel(1), cancel(1))
    expect(outcomes(replies)).toEqual([
      [2, -32800],
      [1, -32800],
      [3, "ok"]
    ])
    expect(peer.events).toEqual(["start 1", "end 1", "quick"])
  })
)

it.effect("a burst far above maxPendingCalls is served when its handlers are brief", () =>
  Effect.gen(function* () {
    const peer = yield* open({ maxPendingCalls: 8 })
    yield* peer.send(...many(200, (id) => wait(id, 10)))
    yield* TestClock.adjust(2000)
    expect(outcomes(yield* peer.read)).toEqual(many(200, (id) => [id, "ok"]))
  })
)

it.effect("behind a slow handler the excess is refused, and a cancel still gets through", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(wait("slow"), ...many(257, quick))
    expect(yield* peer.send(cancel("slow"))).toEqual([])
    yield* TestClock.adjust(200)
    const refused = [
      [255, "maxPendingCalls"],
      [256, "maxPendingCalls"]
    ]
    expect(outcomes(yield* peer.read)).toEqual([...refused, ["slow", -32800], ...many(255, (id) => [id, "ok"])])
  })
)

it.effect("pending calls may fill maxPendingBytes, and give it back", () =>
  Effect.gen(function* () {
    const peer = yield* open({ maxPendingBytes: 2 * JSON.stringify(wait(1, 500)).length })
    for (let round = 0; round < 2; round++) {
      yield* peer.send(wait(1, 500), wait(2, 500), wait(3, 500))
      yield* TestClock.adjust(1000)
      expect(outcomes(yield* peer.read)).toEqual([
        [3, "maxPendingBytes"],
        [1, "ok"],
        [2, "ok"]
      ])
      expect((yield* peer.send([quick(1), quick(2)])).map(outcomes)).toEqual([
        [
          [1, "ok"],
          [2, "ok"]
        ]
      ])
    }
  })
)

it.effect("large requests that have to wait, alone or in a batch, start with their own input", () =>
  Effect.gen(function* () {
    const peer = yield* open({ maxPendingBytes: 700_000 })
    const large = (id: string) => ({ ...wait(id, 10), filler: "x".repeat(300_000) })
    yield* peer.send(wait("a", 10), large("b"), [wait("c", 10), 7, quick("bare"), large("d")], [large("e")], large("f"))
    yield* TestClock.adjust(60)
    const started = peer.events.filter((event) => !event.startsWith("end"))
    expect(started).toEqual(["start a", "start b", "start c", "quick", "start d", "start e", "start f"])
    expect((yield* peer.read).flat().filter(({ error }) => error)).toMatchObject([{ id: null }])
  })
)

it.effect("the rate allows a burst of 2,000, not counting cancels, and says when to retry", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* TestClock.adjust("1 hour")
    const replies = yield* peer.send(...many(50, cancel), ...many(2001, quick))
    expect(replies.filter(({ error }) => error)).toMatchObject([
      { id: 2000, error: { code: -32005, data: { limit: "maxRequestsPerSecond", max: 1000, retryAfterMillis: 1 } } }
    ])
    yield* TestClock.adjust(1)
    expect(outcomes(yield* peer.send(quick(1), quick(2)))).toEqual([
      [1, "ok"],
      [2, "maxRequestsPerSecond"]
    ])
  })
)

it.effect("drain refuses what has not started and waits for what has", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(wait(1, 1000), quick(2))
    const drain = yield* Effect.forkChild(peer.session.drain, { startImmediately: true })
    expect(outcomes(yield* peer.send(quick(3)))).toEqual([
      [2, -32006],
      [3, -32006]
    ])
    expect(drain.pollUnsafe()).toBeUndefined()
    yield* TestClock.adjust(1000)
    yield* Fiber.join(drain)
    expect(outcomes(yield* peer.read)).toEqual([[1, "ok"]])
  })
)

it.effect("abort answers each running call once, with -32007", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(aside(1), [wait(2), quick(3)])
    yield* peer.session.abort
    expect(outcomes((yield* peer.read).flat())).toEqual([
      [1, -32007],
      [3, -32006],
      [2, -32007]
    ])
    expect(peer.events).toEqual(["start 1", "start 2", "end 1", "end 2"])
  })
)

it.effect.each(["closed", "lost", "interrupted"])(
  "a connection that is %s, and can carry no answer, ends its calls and starts no more",
  (how) =>
    Effect.gen(function* () {
      const peer = yield* open()
      yield* peer.send(aside(1), wait(2), quick(3))
      peer.closeCodes.push(1006)
      if (how === "interrupted") yield* Fiber.interrupt(peer.fiber)
      else yield* how === "closed" ? Queue.end(peer.inbox) : Queue.fail(peer.inbox, "lost")
      const exit = yield* Fiber.await(peer.fiber)
      expect(Exit.isSuccess(exit)).toBe(how === "closed")
      expect(peer.events).toEqual(["start 1", "start 2", "end 1", "end 2"])
      expect(yield* peer.read).toEqual([])
    })
)

it.effect.each(["a clean close", "a fault"])("calls that came before %s are answered for one second more", (end) =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(wait("a", 500), quick("b"), wait("c"))
    yield* end === "a fault" ? Queue.fail(peer.inbox, "lost") : Queue.end(peer.inbox)
    yield* peer.read
    yield* TestClock.adjust(999)
    expect(outcomes(yield* peer.read)).toEqual([
      ["a", "ok"],
      ["b", "ok"]
    ])
    expect(peer.events).not.toContain("end c")
    yield* TestClock.adjust(1)
    expect(yield* Fiber.await(peer.fiber)).toEqual(end === "a fault" ? Exit.fail("lost") : Exit.succeed(undefined))
    expect(peer.events).toContain("end c")
  })
)

it.effect("a call behind a cancel in one batch does not pass those that waited for the cancelled call", () =>
  Effect.gen(function* () {
    const peer = yield* open()
    yield* peer.send(wait("a"), wait("b", 10), [cancel("a"), wait("c", 10)])
    yield* TestClock.adjust(20)
    expect(peer.events).toEqual(["start a", "end a", "start b", "end b", "start c", "end c"])
  })
)
