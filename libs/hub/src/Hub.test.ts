import { assert, describe, it } from "@effect/vitest"
import { Effect, Exit, Layer, Schema, Scope, Stream } from "effect"
import { TestClock } from "effect/testing"
import { type Delivery, Topic } from "weft"
import { Broker, Hub } from "weft/hub"
import { counts, readHistory } from "#hub"
import { encodeHistoryResult } from "#rpc"
import { anonymous, attach, nothingHeld } from "../../../test/support/attachments.ts"
import { FakeOutlet } from "../../../test/support/FakeOutlet.ts"
import { makeMemoryBroker } from "./internal/memory/memoryBroker.ts"

const numbers = (size: number, slow: Topic.SlowRule = "catchUp") =>
  Topic.make("n", { event: Schema.Int, history: { size }, slow })
const Numbers = numbers(5)
const range = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, n) => from + n)
const publishAll = (topic: typeof Numbers, count: number) =>
  Effect.forEach(range(1, count), (n) => Hub.publish(topic, "k", n))
const summary = (item: Delivery<number>) =>
  item._tag === "Event" ? item.offset : `${item._tag === "Gap" ? item.reason : item._tag} ${item.offset}`

const test = (name: string, body: () => Generator<Effect.Effect<unknown, unknown, Hub.Hub | Scope.Scope>>) =>
  it.effect(name, () =>
    Effect.provide(Effect.gen(body), Hub.layerMemoryWith({ maxEventBytes: 200, maxUnreadBytes: 520 }))
  )

const follow = Effect.fnUntraced(function* (topic: Topic.Any, cap?: number, options?: Hub.SubscribeOptions) {
  const outlet = new FakeOutlet(cap)
  const attachment = attach(yield* Hub.Hub, outlet, topic, "k", options ?? {}, anonymous)
  const start = yield* attachment.open
  attachment.start()
  return { outlet, attachment, start }
})

describe("publishing", () => {
  test("offers one shared notification to every subscriber before it returns", function* () {
    const [a, b] = [yield* follow(Numbers), yield* follow(Numbers)]
    assert.deepEqual(yield* Hub.publish(Numbers, "k", 7), { epoch: a.start.epoch, offset: 1 })
    yield* Hub.publish(Numbers, "other", 8)
    assert.deepEqual(a.outlet.messages, [
      `{"jsonrpc":"2.0","method":"rpc.event","params":{"topic":"n","key":"k","offset":1,"value":7}}`
    ])
    assert.strictEqual(a.outlet.shared[0], b.outlet.shared[0])
  })

  test("numbers no event that is invalid, too large or repeated", function* () {
    const Text = Topic.make("n", { event: Schema.String })
    assert.strictEqual((yield* Effect.flip(Hub.publish(Numbers, "k", 0.5)))._tag, "InvalidEvent")
    const error = yield* Effect.flip(Hub.publish(Text, "k", "é".repeat(46) + "x"))
    assert.include(error, { _tag: "EventTooLarge", size: 201, limit: 200 })
    assert.strictEqual((yield* Hub.publish(Text, "k", "é".repeat(46), { id: "a" })).offset, 1)
    assert.strictEqual((yield* Hub.publish(Text, "k", "again", { id: "a" })).offset, 1)
  })

  test("keeps one order when a subscriber publishes during delivery", function* () {
    const hub = yield* Hub.Hub
    const [a, b] = [yield* follow(Numbers), yield* follow(Numbers)]
    a.outlet.onOffer = () => {
      if (a.outlet.messages.length < 3) Effect.runSync(hub.publish(Numbers, "k", 0))
    }
    yield* Hub.publish(Numbers, "k", 0)
    assert.deepEqual([a.outlet.seen, b.outlet.seen], [range(1, 3), range(1, 3)])
  })

  test("gives history decoded, or as JSON within a size", function* () {
    const [{ epoch }] = yield* publishAll(Numbers, 7)
    assert.deepEqual((yield* Hub.history(Numbers, "k")).events.map(summary), range(3, 7))
    const expected = JSON.stringify({ epoch, events: [6, 7].map((n) => ({ offset: n, value: n })) })
    const hub = yield* Hub.Hub
    const result = (last: number, maxBytes: number) =>
      Effect.map(readHistory(hub, Numbers, "k", { last }, maxBytes), (page) =>
        encodeHistoryResult({ topic: "n", key: "k" }, page, maxBytes, Infinity)
      )
    assert.strictEqual(yield* result(2, Infinity), expected)
    assert.strictEqual(yield* result(5, expected.length), expected)
    assert.isTrue(Exit.hasDies(yield* Effect.exit(Hub.history(Numbers, "k", { last: -1 }))))
  })
})

describe("an outlet", () => {
  test("resumes only from a position whose successors are all kept", function* () {
    const [{ epoch }] = yield* publishAll(Numbers, 8)
    const cases: Array<[Hub.SubscribeOptions, number, boolean]> = [
      [{}, 8, false],
      [{ after: { epoch, offset: 3 }, last: 1 }, 3, true],
      [{ after: { epoch, offset: 8 } }, 8, true],
      [{ after: { epoch, offset: 2 } }, 8, false],
      [{ after: { epoch, offset: 9 } }, 8, false],
      [{ after: { epoch: "other", offset: 6 }, last: 1 }, 7, false],
      [{ last: 99 }, 3, false]
    ]
    for (const [options, offset, resumed] of cases) {
      const { start, outlet } = yield* follow(Numbers, Infinity, options)
      assert.deepEqual([start, outlet.seen], [{ epoch, offset, resumed }, range(offset + 1, 8)])
    }
  })

  test("resumes on a quiet key whose history has expired", function* () {
    const after = yield* Hub.publish(Numbers, "k", 1)
    yield* TestClock.adjust("1 hour")
    assert.isEmpty((yield* Hub.history(Numbers, "k")).events)
    assert.deepEqual((yield* follow(Numbers, Infinity, { after })).start, { ...after, resumed: true })
  })

  test("gets nothing before start, misses nothing until then, and gets nothing after detach", function* () {
    const hub = yield* Hub.Hub
    const outlet = new FakeOutlet(4)
    const attachment = attach(hub, outlet, Numbers, "k", {}, anonymous)
    yield* attachment.open
    yield* publishAll(Numbers, 3)
    assert.deepEqual(outlet.seen, [])
    attachment.start()
    assert.deepEqual(counts(hub), { ...nothingHeld, keys: 1, subscribers: 1, attachments: 1 })
    attachment.detach()
    outlet.drain()
    yield* publishAll(Numbers, 1)
    assert.deepEqual(outlet.seen, [1, 2])
    assert.deepEqual(counts(hub), nothingHeld)
  })

  test("leaves one waiter on a full outlet however often it subscribes", function* () {
    const outlet = new FakeOutlet(2)
    yield* publishAll(Numbers, 5)
    for (let n = 0; n < 10; n++) {
      const attachment = attach(yield* Hub.Hub, outlet, Numbers, "k", { last: 5 }, anonymous)
      yield* attachment.open
      attachment.start()
      attachment.detach()
    }
    assert.strictEqual(outlet.waiters.size, 1)
  })

  for (const slow of ["catchUp", "latest", "close"] as const) {
    test(`replays only as fast as it is read, under ${slow}`, function* () {
      yield* publishAll(numbers(600, slow), 600)
      const { outlet } = yield* follow(numbers(600, slow), 580, { last: 600 })
      assert.deepEqual(outlet.seen, range(1, 290))
      outlet.drain()
      outlet.drain()
      assert.deepEqual(outlet.seen, range(1, 600))
    })
  }

  for (const [size, slow, expected] of [
    [10, "catchUp", range(1, 11)],
    [3, "catchUp", [1, 2, 3, 4, "slow 7", 8, 9, 10, 11]],
    [10, "latest", [1, 2, 3, 4, "slow 9", 10, 11]],
    [0, "latest", [1, 2, 3, 4, "slow 9", 10, 11]],
    [10, "close", [1, 2, 3, 4]]
  ] as const) {
    test(`that is full meets the ${slow} rule with a history of ${size}, and slows nobody else`, function* () {
      const topic = numbers(size, slow)
      const [{ outlet }, quick] = [yield* follow(topic, 4), yield* follow(topic)]
      yield* publishAll(topic, 10)
      for (let n = 0; n < 4; n++) outlet.drain()
      yield* publishAll(topic, 1)
      assert.deepEqual<unknown>(outlet.seen, expected)
      assert.strictEqual(outlet.overflowed, slow === "close")
      assert.deepEqual(quick.outlet.seen, range(1, 11))
    })
  }
})

describe("a Stream", () => {
  const afterBurst = (topic: typeof Numbers, seen: Array<unknown>) =>
    Hub.subscribe(topic, "k").pipe(
      Stream.takeUntil(({ offset }) => offset === 10),
      Stream.runForEach((item) => (seen.push(summary(item)) === 1 ? publishAll(topic, 10) : Effect.void))
    )

  for (const [slow, expected] of [
    ["catchUp", ["slow 5", ...range(6, 10)]],
    ["latest", ["slow 9", 10]],
    ["close", []]
  ] as const) {
    test(`that falls behind meets the ${slow} rule, and leaves nothing`, function* () {
      const seen: Array<unknown> = []
      const error = yield* Effect.match(afterBurst(numbers(5, slow), seen), {
        onFailure: ({ _tag }) => _tag,
        onSuccess: () => undefined
      })
      assert.deepEqual(seen, ["Subscribed 0", 1, 2, 3, 4, ...expected])
      assert.strictEqual(error, slow === "close" ? "SlowSubscriber" : undefined)
      assert.deepEqual(counts(yield* Hub.Hub), nothingHeld)
    })
  }

  test("reports an event that it cannot decode, and goes on", function* () {
    yield* Hub.publish(Topic.make("n", { event: Schema.String }), "k", "old")
    yield* Hub.publish(Numbers, "k", 1)
    const items = yield* Stream.runCollect(Stream.take(Hub.subscribe(Numbers, "k", { last: 2 }), 3))
    assert.deepEqual(items.map(summary), ["Subscribed 0", "Undecodable 1", 2])
    assert.include(items[1], { json: "old" })
  })

  test("ends when its hub closes", function* () {
    const scope = yield* Scope.make()
    const context = yield* Layer.buildWithScope(Hub.layerMemory, scope)
    const stream = Stream.tap(Hub.subscribe(Numbers, "k"), () => Scope.close(scope, Exit.void))
    assert.lengthOf(yield* Effect.provide(Stream.runCollect(stream), context), 1)
  })
})

describe("a group", () => {
  test("shares one message among its members, skips the exception and overflows the full", function* () {
    const [a, b, full] = [new FakeOutlet(), new FakeOutlet(), new FakeOutlet(1)]
    const bytes = Uint8Array.of(1)
    yield* Effect.scoped(
      Effect.gen(function* () {
        for (const member of [a, b, full]) yield* Hub.join("g", member)
        yield* Effect.scoped(Hub.join("g", a))
        yield* Hub.broadcast("g", "text")
        yield* Hub.broadcast("g", bytes, { except: b })
      })
    )
    yield* Hub.broadcast("g", "after")
    assert.deepEqual([a.messages, b.messages, full.messages], [["text", bytes], ["text"], ["text"]])
    assert.strictEqual(a.shared[0], b.shared[0])
    assert.deepEqual([a.overflowed, full.overflowed], [false, true])
    assert.strictEqual(counts(yield* Hub.Hub).groups, 0)
  })

  test("refuses a value that is neither text nor bytes, before any member sees it", function* () {
    const member = new FakeOutlet()
    yield* Hub.join("g", member)
    const defect = yield* Effect.catchDefect(Hub.broadcast("g", { a: 1 } as never), Effect.succeed)
    assert.match(String(defect), /^TypeError: A message is a string or a Uint8Array/)
    assert.isEmpty(member.messages)
  })

  test("reaches members on other nodes, once each", function* () {
    const broker = Layer.succeed(Broker.Broker, yield* makeMemoryBroker())
    const members = [new FakeOutlet(), new FakeOutlet()]
    const nodes = yield* Effect.forEach(members, () => Layer.build(Layer.provide(Hub.layer(), broker)))
    yield* Effect.forEach(members, (member, n) => Effect.provide(Hub.join("g", member), nodes[n]))
    yield* Effect.provide(Hub.broadcast("g", "hello"), nodes[0])
    assert.deepEqual(
      members.map(({ messages }) => messages),
      [["hello"], ["hello"]]
    )
  })
})
