import { assert, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"
import fc from "fast-check"
import { type Position, Topic } from "weft"
import { type Broker, BrokerError } from "weft/hub"
import { counts } from "#hub"
import { anonymous, attach, makeHub, nothingHeld } from "../../../test/support/attachments.ts"
import { FakeOutlet } from "../../../test/support/FakeOutlet.ts"
import { makeMemoryBroker } from "./internal/memory/memoryBroker.ts"

/** Holds every announcement, read and reply until the test delivers, repeats or loses it. `wipe` loses all data. */
const makeFaulty = Effect.gen(function* () {
  const inner = yield* makeMemoryBroker()
  const inFlight: Array<{ deliver: () => void; lose: () => void; repeatable?: boolean }> = []
  const watches = new Map<Broker.Listener<Broker.Stored>, { log: Broker.Log; stop: () => void }>()
  let wipes = 0
  const current = (log: Broker.Log) => ({ ...log, key: `${wipes}${log.key}` })
  const isOrders = (log: Broker.Log) => log.topic === "rpc"
  const send = (deliver: () => void) => inFlight.push({ deliver, lose: () => send(deliver) })
  const hop = Effect.callback<void, BrokerError>((resume) => {
    const lose = () => resume(Effect.fail(new BrokerError({ reason: "unavailable", detail: "cut" })))
    inFlight.push({ deliver: () => resume(Effect.void), lose })
  })
  const connect = (log: Broker.Log, listener: Broker.Listener<Broker.Stored>) => {
    const lose = () => send(() => listener.check())
    const receive = (event: Broker.Stored) =>
      void inFlight.push({ deliver: () => listener.receive(event), lose, repeatable: true })
    watches.set(listener, { log, stop: inner.watch(current(log), { receive, check: lose }) })
    lose()
  }
  const broker: Broker.Broker["Service"] = {
    control: inner.control,
    members: inner.members,
    append: (log, json, id) => Effect.suspend(() => inner.append(current(log), json, id)),
    read: (log, range) =>
      isOrders(log)
        ? inner.read(log, range)
        : Effect.tap(
            Effect.andThen(hop, () => inner.read(current(log), range)),
            hop
          ),
    watch: (log, listener) => {
      if (isOrders(log)) return inner.watch(log, listener)
      connect(log, listener)
      return () => {
        watches.get(listener)!.stop()
        watches.delete(listener)
      }
    }
  }
  const wipe = () => {
    wipes++
    for (const [listener, { log, stop }] of watches) {
      stop()
      connect(log, listener)
    }
  }
  return { broker, inFlight, watches, wipe }
})

const weights = { publish: 8, deliver: 12, repeat: 1, lose: 2, subscribe: 2, drain: 3, detach: 1, wipe: 1, wait: 1 }
const actions = Object.entries(weights).flatMap(([action, weight]) => Array<string>(weight).fill(action))
const scenario = fc.record({
  size: fc.constantFrom(0, 2, 6, 1000),
  slow: fc.constantFrom("catchUp", "latest"),
  steps: fc.array(fc.tuple(fc.constantFrom(...actions), fc.nat(99)), { minLength: 20, maxLength: 150, size: "max" })
})

type Scenario = typeof scenario extends fc.Arbitrary<infer A> ? A : never

const play = Effect.fnUntraced(function* ({ size, slow, steps }: Scenario, gaps: Set<string>) {
  const topic = Topic.make("t", { event: Schema.Int, history: { size, ttl: "1 hour" }, slow })
  const { broker, inFlight, watches, wipe } = yield* makeFaulty
  const hub = yield* makeHub(broker, {})
  const published: Array<Position> = []
  const publish = Effect.suspend(() =>
    Effect.map(hub.publish(topic, "k", published.length), (at) => published.push(at))
  )
  const subscribe = (n: number) => {
    const outlet = new FakeOutlet(n % 2 === 0 ? 4 : Infinity)
    const attachment = attach(hub, outlet, topic, "k", { after: published.at(-(n % 9) - 1), last: n % 3 }, anonymous)
    const opened = Effect.runFork(Effect.tap(attachment.open, () => Effect.sync(() => attachment.start())))
    return { outlet, attachment, opened, leftWith: -1 }
  }
  const readers: Array<ReturnType<typeof subscribe>> = []

  for (const [action, n] of steps) {
    const reader = readers.at(n % readers.length)
    const index = n % inFlight.length
    if (action === "publish") yield* publish
    if (action === "deliver") inFlight.splice(index, 1)[0]?.deliver()
    if (action === "lose") inFlight.splice(index, 1)[0]?.lose()
    if (action === "repeat" && inFlight[index]?.repeatable) inFlight[index].deliver()
    if (action === "subscribe") readers.push(subscribe(n))
    if (action === "drain") reader?.outlet.drain()
    if (action === "wipe") wipe()
    if (action === "wait") yield* TestClock.adjust("1 second")
    if (action === "detach" && reader !== undefined) {
      reader.attachment.detach()
      reader.leftWith = reader.outlet.messages.length
    }
    assert.isAtMost(watches.size, 1)
  }
  yield* publish
  yield* TestClock.adjust("5 seconds")
  do {
    for (const { outlet } of readers) outlet.drain()
    inFlight.shift()?.deliver()
  } while (inFlight.length > 0 || readers.some(({ outlet }) => outlet.waiters.size > 0))

  for (const { outlet, attachment, opened, leftWith } of readers) {
    const exit = yield* Fiber.await(opened)
    if (Exit.isFailure(exit)) {
      assert.isTrue(Exit.hasFails(exit))
      assert.isEmpty(outlet.messages)
      continue
    }
    let at: Position = { epoch: exit.value.epoch, offset: exit.value.offset }
    const epochs = new Set([at.epoch])
    for (const { epoch = at.epoch, offset, value, reason } of outlet.params) {
      if (reason === undefined) {
        assert.strictEqual(offset, at.offset + 1)
        assert.deepEqual(published[value as number], { epoch, offset })
      } else if (reason === "reset") assert.isFalse(epochs.has(epoch))
      else {
        assert.isTrue(epoch === at.epoch && offset > at.offset)
        assert.isFalse(size === 1000 && slow === "catchUp", "a gap although history had the events")
      }
      if (reason !== undefined) gaps.add(reason)
      epochs.add(epoch)
      at = { epoch, offset }
    }
    if (leftWith >= 0) assert.lengthOf(outlet.messages, leftWith)
    else assert.deepEqual(at, published.at(-1))
    attachment.detach()
  }
  assert.deepEqual([counts(hub), watches.size], [nothingHeld, 0])
})

it("gives each offset once and in order, or a gap for it, whatever the broker loses, repeats or delays", async () => {
  const gaps = new Set<string>()
  const quiet = Layer.merge(TestClock.layer(), Logger.layer([]))
  await fc.assert(
    fc.asyncProperty(scenario, (input) => Effect.runPromise(Effect.provide(Effect.scoped(play(input, gaps)), quiet))),
    { seed: 6455, numRuns: 400 }
  )
  assert.sameMembers([...gaps], ["expired", "slow", "reset"])
})

it.effect("waits longer after each failed read, and warns once", () => {
  const lines: Array<unknown> = []
  return Effect.gen(function* () {
    const { broker, inFlight } = yield* makeFaulty
    const hub = yield* makeHub(broker, {})
    const attachment = attach(hub, new FakeOutlet(), Topic.make("t", { event: Schema.Int }), "k", {}, anonymous)
    const opened = Effect.runFork(attachment.open)
    // The first item is the watch's `check`, which is kept for later.
    const [check] = inFlight.splice(0, 1)
    while (inFlight.length > 0) inFlight.shift()!.deliver()
    yield* Fiber.join(opened)
    check.deliver()
    for (const millis of [100, 200, 400]) {
      inFlight.shift()!.lose()
      yield* TestClock.adjust(millis - 1)
      assert.lengthOf(inFlight, 0)
      yield* TestClock.adjust(1)
      assert.lengthOf(inFlight, 1)
    }
    assert.lengthOf(lines, 1)
  }).pipe(Effect.provide(Logger.layer([Logger.make(({ message }) => lines.push(message))])))
})
