import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, type Scope } from "effect"
import { TestClock } from "effect/testing"
import * as fc from "fast-check"
import { type Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { hostOf, type Message, type Outcome, type Placement, PlacementKey, StoreKey } from "#actors"
import { withLogs } from "../../../test/support/logs.ts"
import { makeNotebooks } from "../../../test/support/notebook.ts"
import { SendQueue, type BatchTransport } from "./internal/routing/SendQueue.ts"
import { decodeReceipt, encodeReceipt, type MessageBatch } from "./internal/routing/MessageBatch.ts"
import { makeBatchReceiver } from "./internal/routing/BatchReceiver.ts"

const write = (text: string, once?: string): Message => ({ name: "Write", input: { text }, once })
const brief = (outcome: Outcome) =>
  outcome._tag === "Replied" ? outcome.json : `${outcome._tag}${"reason" in outcome ? ` ${outcome.reason}` : ""}`
const lost = Effect.fail("lost")

/** Two nodes on one store, each of which believes that it owns every actor but those in its `away`. */
const makeWorld = Effect.fnUntraced(function* (limits: Actors.Limits = {}) {
  const store = Context.get(yield* Layer.build(ActorStore.layerMemory), ActorStore.ActorStore)[StoreKey]
  const start = Effect.fnUntraced(function* (name: string) {
    const away = new Set<string>()
    const placement: Placement = {
      owns: (_, key) => !away.has(key),
      attach: () => () => {},
      post: (host, key, message, reply) =>
        away.has(key) ? host.unavailable("unreachable") : host.accept(key, message, reply)
    }
    const shared = Layer.succeed(ActorStore.ActorStore, {
      [StoreKey]: Object.create(store, { shared: { value: true } }),
      [PlacementKey]: placement
    })
    const notebooks = makeNotebooks(name, limits)
    const context = yield* Layer.build(Layer.provide(notebooks.layer, [shared, Hub.layerMemory]))
    const host = Context.get(context, hostOf("Notebook"))
    const receiver = makeBatchReceiver(new Map([["Notebook", host]]))
    const receive = (batch: MessageBatch) =>
      Effect.map(receiver.receive(JSON.parse(JSON.stringify(batch))), (receipt) =>
        decodeReceipt(encodeReceipt(receipt))
      )
    return { ...notebooks, away, host, receive }
  })
  const [a, b] = [yield* start("a"), yield* start("b")]
  const stored = (key = "k") =>
    Effect.map(store.load({ type: "Notebook", key }), (row) => JSON.parse(row?.state ?? "[]"))
  const settled: Array<string> = []
  const through = Effect.fnUntraced(function* (messages: Array<Message>, send: BatchTransport["send"], seconds = 10) {
    const queue = new SendQueue(a.host, "k", { send, timeoutMillis: 5000 }, settled)
    const outcomes: Array<string> = []
    for (const message of messages) {
      const posted = queue.add(message, (outcome) => outcomes.push(brief(outcome)))
      if (typeof posted !== "function") outcomes.push(brief(posted))
    }
    const fiber = yield* Effect.forkChild(queue.run(() => {}))
    yield* TestClock.adjust(seconds * 1000)
    fiber.interruptUnsafe()
    yield* Effect.yieldNow
    return outcomes
  })
  return { a, b, store, stored, through }
})

type World = Effect.Success<ReturnType<typeof makeWorld>>
const test = (
  name: string,
  body: (world: World) => Generator<Effect.Effect<any, any, Scope.Scope>, void, any>,
  limits?: Actors.Limits
) =>
  it.effect(name, () =>
    withLogs(() => Effect.scoped(Effect.flatMap(makeWorld(limits), (world) => Effect.gen(() => body(world)))))
  )

const fault = fc.constantFrom("none", "lose batch", "lose reply", "both owners", "late copy", "starting")
const text = fc.constantFrom("decline", "die", "reset", "x", "y", "z")
const runs = fc.sample(fc.tuple(fc.array(text, { minLength: 2 }), fc.array(fault, { maxLength: 8 })), {
  seed: 7,
  numRuns: 40
})

it.effect("gives the outcomes and the state of a faultless route, whatever is lost, repeated or late", () =>
  withLogs(() =>
    Effect.forEach(runs, ([texts, faults]) => {
      const messages = texts.map((text, index) =>
        text === "reset"
          ? { name: "Reset", input: {}, once: `${index}` }
          : write(text, index % 2 ? `${index}` : undefined)
      )
      const run = Effect.fnUntraced(function* (plan: Array<string>) {
        const { a, b, stored, through } = yield* makeWorld({ maxOnceBytes: 4000 })
        const late: Array<MessageBatch> = []
        const send: BatchTransport["send"] = (batch, onDoubt) => {
          const [one, other] = plan.length % 2 ? [a, b] : [b, a]
          const next = plan.shift()
          if (next === "both owners" || next === "late copy") onDoubt()
          if (next === "lose batch") return lost
          if (next === "starting") return Effect.succeed([])
          if (next === "lose reply") return Effect.andThen(one.receive(batch), lost)
          if (next === "both owners")
            return Effect.map(Effect.all([one.receive(batch), other.receive(batch)], { concurrency: 2 }), ([r]) => r)
          if (next === "late copy") late.push(batch)
          return one.receive(batch)
        }
        const outcomes = yield* through(messages, send, 4)
        // These let each node remove the records that have been settled, before the late copies come.
        for (const node of [a, b]) outcomes.push(...(yield* through([write("more")], node.receive, 1)))
        for (const batch of late) yield* b.receive(batch)
        return { outcomes, state: yield* stored() }
      }, Effect.scoped)
      // A third defect in a row closes the actor for a while, on whichever node met them.
      if (texts.filter((text) => text === "die").length > 1) return Effect.void
      return Effect.map(Effect.all([run([...faults]), run([])]), ([faulty, clean]) => {
        expect(clean.outcomes).toHaveLength(texts.length + 2)
        expect(faulty, `${texts.join()} with ${faults.join()}`).toEqual(clean)
      })
    })
  )
)

test("lets no late copy succeed after its caller heard that it failed", function* ({ a, b, stored, through }) {
  const copies: Array<MessageBatch> = []
  const send = (batch: MessageBatch) => (copies.push(batch), a.receive(batch))
  const outcomes = yield* through([write("decline", "id"), write("die"), write("x")], send)
  expect(outcomes).toEqual(["Declared", "TurnFailed defect", "1"])
  for (const batch of copies) yield* b.receive(batch)
  expect(yield* stored()).toEqual(["x"])
  // The caller's own retry is another matter, as on one node.
  expect(yield* through([write("decline", "id")], a.receive)).toEqual(["2"])
})

const writes = (count: number) => Array.from({ length: count }, () => write("x"))
/** The default of `maxOnceBytes` has room for about 500,000 small records, and this for 30. */
const SMALL = { maxOnceBytes: 4000 }

test(
  "takes many times the messages that once records have room for, for longer than those last",
  function* ({ a, through }) {
    for (let sent = 0; sent < 1500; sent += 10) {
      const replies = Array.from({ length: 10 }, (_, index) => `${sent + index + 1}`)
      expect(yield* through(writes(10), a.receive, 5)).toEqual(replies)
    }
  },
  SMALL
)

test(
  "keeps the records of a sender that settles nothing, as a node of the first release does not",
  function* ({ a, through }) {
    const send = (batch: MessageBatch) => a.receive({ ...batch, settled: undefined })
    for (let round = 0; round < 4; round++) yield* through(writes(10), send, 1)
    expect(yield* through(writes(1), send, 1)).toEqual(["ActorUnavailable once full"])
  },
  SMALL
)

test(
  "keeps the record of a message in doubt or with a once id, while those around it go",
  function* ({ a, b, stored, through }) {
    const copies: Array<MessageBatch> = []
    yield* through(writes(10), a.receive, 1)
    yield* through([write("unanswered")], (batch) => (copies.push(batch) === 1 ? lost : a.receive(batch)), 1)
    yield* through([write("resent")], (batch, onDoubt) => (copies.push(batch), onDoubt(), a.receive(batch)), 1)
    yield* through([write("own id", "id")], a.receive, 1)
    for (let round = 0; round < 10; round++) yield* through(writes(10), a.receive, 1)
    // The copies also repeat what was settled, which must not be subtracted from the agenda twice.
    for (const node of [a, b]) for (const batch of copies) yield* node.receive(batch)
    expect(yield* through([write("own id", "id")], b.receive, 1)).toEqual(["13"])
    const texts: Array<string> = yield* stored()
    expect([texts.length, texts.filter((text) => text !== "x")]).toEqual([113, ["unanswered", "resent", "own id"]])
  },
  SMALL
)

test("repeats no idempotent write behind later ones, and stores nothing for a read", function* (world) {
  const { a, b, store, stored, through } = world
  expect(yield* through([{ name: "Read", input: {} }], a.receive)).toEqual(["[]"])
  expect(yield* store.load({ type: "Notebook", key: "k" })).toBeUndefined()
  const reset = { name: "Reset", input: {} }
  const twice = (batch: MessageBatch) => Effect.andThen(a.receive(batch), b.receive(batch))
  yield* through([reset, write("x"), reset, write("y")], twice)
  expect(yield* stored()).toEqual(["y"])
})

it.effect("logs a message that it gives up on, under the ref that the caller gets", () =>
  withLogs((logs) =>
    Effect.gen(function* () {
      const { a } = yield* makeWorld()
      const queue = new SendQueue(a.host, "k", { send: () => lost, timeoutMillis: 5000 })
      const outcomes: Array<Outcome> = []
      queue.add(write("x"), (outcome) => outcomes.push(outcome))
      yield* Effect.forkChild(queue.run(() => {}))
      yield* TestClock.adjust(10_000)
      expect(logs).toMatchObject([{ annotations: { actor: "Notebook", key: "k", turn: "Write" } }])
      const expected = { reason: "timeout", ref: logs[0].annotations.ref }
      expect(decodeReceipt(encodeReceipt(outcomes))).toMatchObject([expected])
    })
  )
)

test("calls the outcome unknown for what went out, and unavailable for what never did", function* ({ a, through }) {
  const messages = [{ ...write("x"), chain: [] }, write("y")]
  expect(yield* through(messages, (batch) => Effect.andThen(a.receive(batch), lost))).toEqual([
    "OutcomeUnknown timeout",
    "ActorUnavailable unreachable"
  ])
  expect(yield* through([write("z")], () => Effect.succeed([]))).toEqual(["ActorUnavailable unreachable"])
  expect(yield* through(messages, () => Effect.never)).toEqual(["OutcomeUnknown timeout", "ActorUnavailable stopping"])
})

test("trusts a refusal only if no other copy can have been taken", function* ({ a, through }) {
  const full = Effect.succeed([a.host.unavailable("mailbox full")])
  expect(yield* through([write("x")], () => full)).toEqual(["ActorUnavailable mailbox full"])
  expect(yield* through([write("x")], (_, onDoubt) => (onDoubt(), full))).toEqual(["OutcomeUnknown timeout"])
})

test("does not take a long line of slow turns for a dead node", function* ({ b, through }) {
  const messages = Array.from({ length: 12 }, () => write("slow"))
  const outcomes = yield* through(messages, (batch) => Effect.timeout(b.receive(batch), 3000), 20)
  expect(outcomes).toEqual(messages.map((_, index) => `${index + 1}`))
})

it.effect("answers a message without waiting for a long turn behind it, which still runs once", () =>
  Effect.gen(function* () {
    let runs = 0
    const notebooks = makeNotebooks(
      "a",
      {},
      Effect.suspend(() => (runs++, Effect.sleep(4000)))
    )
    const context = yield* Layer.build(Layer.provide(notebooks.layer, [ActorStore.layerMemory, Hub.layerMemory]))
    const host = Context.get(context, hostOf("Notebook"))
    const receiver = makeBatchReceiver(new Map([["Notebook", host]]))
    const queue = new SendQueue(host, "k", { send: (batch) => receiver.receive(batch), timeoutMillis: 25_000 })
    const outcomes: Array<string> = []
    for (const text of ["x", "hold", "y"]) queue.add(write(text), (outcome) => outcomes.push(brief(outcome)))
    yield* Effect.forkChild(queue.run(() => {}))
    yield* TestClock.adjust(2000)
    expect(outcomes).toEqual(["1"])
    yield* TestClock.adjust(3000)
    expect([outcomes, runs]).toEqual([["1", "2", "3"], 1])
  })
)

test(
  "bounds the messages that wait to be sent",
  function* ({ a, through }) {
    expect(yield* through([write("x"), write("y")], a.receive)).toEqual(["ActorUnavailable mailbox full", "1"])
  },
  { maxMailboxMessages: 1 }
)

test("lets go of an actor that moved, whose new owner takes its outbox and alarm", function* ({ a, b, stored }) {
  b.away.add("k").add("far")
  a.away.add("far")
  yield* a.host.send("k", { name: "Pass", input: { to: "far", text: "tell" } })
  yield* a.host.send("k", { name: "Later", input: { millis: 5000 } })
  a.away.add("k")
  a.host.ownershipChanged()
  yield* TestClock.adjust(100)
  expect([a.host.awakeCount, a.awake.size]).toEqual([0, 0])
  b.away.clear()
  yield* TestClock.adjust(7000)
  expect([yield* stored("far"), yield* stored("k"), a.written]).toEqual([["tell"], ["rang"], []])
})

test("does not keep an actor that a late batch woke after it moved", function* ({ a, through }) {
  a.away.add("k")
  expect(yield* through([write("x")], a.receive, 1)).toEqual(["1"])
  expect(a.host.awakeCount).toBe(0)
})
