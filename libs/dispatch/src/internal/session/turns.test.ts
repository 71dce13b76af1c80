import { expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Latch, Queue, Schema } from "effect"
import { Call, Contract } from "weft"
import { connect, request, settle } from "../../../../../test/support/memoryLink.ts"
import { makeWorkClock, nextPass } from "../../../../../test/support/workClock.ts"

const Api = Contract.make("api", {
  calls: {
    Quick: Call.make(),
    Slow: Call.make(),
    Held: Call.make({ output: Schema.Struct({ place: Schema.Int }), concurrent: true })
  }
})
const many = (count: number, method: string) => Array.from({ length: count }, (_, id) => request(id, method))
const pass = Effect.promise(nextPass)

/** A `Slow` call takes a whole turn, and so does encoding the result of a `Held` one. */
const setUp = () => {
  const { clock, work } = makeWorkClock()
  const counts = { slow: 0, encoded: 0 }
  const released = Latch.makeUnsafe()
  const makeResult = () => {
    let place: number | undefined
    return {
      get place() {
        return (place ??= (work(5), ++counts.encoded))
      }
    }
  }
  const calls = {
    Quick: () => Effect.void,
    Slow: () => Effect.sync(() => (counts.slow++, work(5))),
    Held: () => Effect.map(released.await, makeResult)
  }
  const open = (limits = {}) => Effect.provideService(connect(Api, { ...limits, calls }), Clock.Clock, clock)
  return { counts, released, open }
}

type Peer = Omit<Effect.Success<ReturnType<ReturnType<typeof setUp>["open"]>>, "another">
const offer = (peer: Peer, ...values: Array<unknown>) =>
  Queue.offerAll(
    peer.inbox,
    values.map((value) => JSON.stringify(value))
  )
const until = (holds: () => boolean) => Effect.repeat(pass, { until: holds })
const replies = (peer: Peer): Array<any> => peer.unread.flatMap((text) => JSON.parse(text))

it.live("answers a light client ahead of a crowd, and still answers all of the crowd in order", () =>
  Effect.gen(function* () {
    const { counts, open } = setUp()
    const light = yield* open()
    yield* light.send(request(0, "Quick"))
    const crowd = yield* Effect.forEach(Array.from({ length: 30 }), () => open())
    for (const peer of crowd) yield* offer(peer, ...many(40, "Slow"))
    yield* until(() => counts.slow > 60)
    const before = counts.slow
    yield* offer(light, request(1, "Quick"))
    yield* until(() => light.unread.length > 0)
    expect(counts.slow - before).toBeLessThan(10)
    yield* until(() => counts.slow === 1200)
    for (const peer of crowd)
      expect(replies(peer)).toEqual(many(40, "").map(({ id }) => expect.objectContaining({ id, result: null })))
  })
)

it.live("learns which method is slow, so that a crowd that looks light does not keep a light client waiting", () =>
  Effect.gen(function* () {
    const { counts, open } = setUp()
    const light = yield* open()
    const crowd = yield* Effect.forEach(Array.from({ length: 100 }), (_, index) => light.another(`${index}`))
    for (const peer of [light, ...crowd]) yield* peer.send(request(0, "Quick"))
    for (const peer of crowd) yield* offer(peer, request(1, "Slow"))
    yield* offer(light, request(1, "Quick"))
    yield* until(() => light.unread.length > 0)
    expect(counts.slow).toBeLessThan(15)
    yield* until(() => crowd.every((peer) => peer.unread.length > 0))
    expect(crowd.flatMap(replies)).toEqual(Array(100).fill({ jsonrpc: "2.0", id: 1, result: null }))
  })
)

it.live("spreads a batch over turns, and refuses none of it for that", () =>
  Effect.gen(function* () {
    const { counts, open } = setUp()
    const peer = yield* open({ maxPendingCalls: 2 })
    yield* offer(peer, many(100, "Slow"))
    yield* until(() => counts.slow > 0)
    expect(counts.slow).toBeLessThan(10)
    yield* until(() => peer.unread.length > 0)
    expect(replies(peer).map(({ result }) => result)).toEqual(Array(100).fill(null))
  })
)

it.live("answers a batch that a shutdown finds half done", () =>
  Effect.gen(function* () {
    const { counts, open } = setUp()
    const peer = yield* open()
    yield* offer(peer, many(100, "Slow"))
    yield* until(() => counts.slow > 0)
    yield* peer.session.drain
    const outcomes = replies(peer).map(({ error }) => error?.code ?? "ok")
    expect(outcomes).toEqual([...Array(counts.slow).fill("ok"), ...Array(100 - counts.slow).fill(-32006)])
  })
)

it.live.each(["turns", "abort", "end"] as const)("holds results that fall due together until their %s", (ending) =>
  Effect.gen(function* () {
    const { counts, released, open } = setUp()
    const peer = yield* open()
    yield* peer.send(...many(200, "Held"))
    yield* released.open
    yield* until(() => counts.encoded > 0)
    expect(counts.encoded).toBeLessThan(20)
    if (ending === "end") {
      yield* Effect.andThen(Fiber.interrupt(peer.fiber), settle)
      return expect(counts.encoded).toBeLessThan(20)
    }
    yield* ending === "abort" ? peer.session.abort : until(() => counts.encoded === 200)
    expect(replies(peer).map(({ result }) => result.place)).toEqual(many(200, "").map(({ id }) => id + 1))
  })
)
