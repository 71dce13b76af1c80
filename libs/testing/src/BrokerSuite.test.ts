// The suite must fail a broker for each kind of mistake. Each one here is the memory broker with one mistake added.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { expect, it } from "vitest"
import { Broker, BrokerError } from "weft/hub"
import { BrokerSuite } from "weft/testing"
import { makeMemoryBroker } from "../../hub/src/internal/memory/memoryBroker.ts"

type Service = Broker.Broker["Service"]
type Mistake<A> = (sound: A) => Partial<A>

const withMistake = (mistake: Mistake<Service>) =>
  Layer.effect(
    Broker.Broker,
    Effect.map(makeMemoryBroker(), (sound) => ({ ...sound, ...mistake(sound) }))
  )

const inMembers =
  (mistake: Mistake<Broker.Members>): Mistake<Service> =>
  ({ members }) => ({ members: Effect.map(members, (sound) => ({ ...sound, ...mistake(sound) })) })

const inControl =
  (mistake: Mistake<Broker.Control>): Mistake<Service> =>
  ({ control }) => ({ control: Effect.map(control, (sound) => ({ ...sound, ...mistake(sound) })) })

const rewritten = (json: string) => JSON.stringify(JSON.parse(json))
const neverStops = (_stop: () => void) => () => {}

/** The mistake, the start of the name of a test that must fail, and the code. */
const MISTAKES: Array<[string, string, Mistake<Service>]> = [
  [
    "numbers from 0",
    "numbers events from 1",
    ({ append }) => ({ append: (...args) => Effect.map(append(...args), (at) => ({ ...at, offset: at.offset - 1 })) })
  ],
  [
    "folds the case of keys",
    "gives each key",
    ({ append }) => ({ append: (log, ...rest) => append({ ...log, key: log.key.toLowerCase() }, ...rest) })
  ],
  [
    "parses events",
    "returns an event's text",
    ({ append }) => ({ append: (log, json, id) => append(log, rewritten(json), id) })
  ],
  [
    "reads the offset and appends in two steps",
    "puts concurrent appends",
    ({ append, read }) => ({
      append: Effect.fnUntraced(function* (log, json, id) {
        const { epoch, offset } = yield* read(log, { last: 0 })
        yield* Effect.yieldNow
        return yield* Effect.as(append(log, json, id), { epoch, offset: offset + 1 })
      })
    })
  ],
  [
    "takes `after` as inclusive",
    "keeps the newest events",
    ({ read }) => ({ read: (log, range) => read(log, "after" in range ? { ...range, after: range.after - 1 } : range) })
  ],
  [
    "never expires events",
    "keeps the position",
    ({ append }) => ({ append: (log, ...rest) => append({ ...log, history: { size: 5, ttlMillis: 1e9 } }, ...rest) })
  ],
  ["ignores ids", "answers a repeated id", ({ append }) => ({ append: (log, json) => append(log, json) })],
  ["ignores ids", "stores one event", ({ append }) => ({ append: (log, json) => append(log, json) })],
  [
    "treats a sequence as a plain id",
    "takes only a sequence",
    ({ append }) => ({ append: (log, json, id) => append(log, json, JSON.stringify(id)) })
  ],
  [
    "forgets a sender at any release",
    "still ignores a repeat",
    ({ append }) => {
      let releases = 0
      return {
        release: () => releases++,
        append: (log, json, id) => append(log, json, { ...(id as Broker.Sequence), sender: `${releases}` })
      }
    }
  ],
  [
    "mixes up senders",
    "keeps sequences apart",
    ({ append }) => ({
      append: (log, json, id) => append(log, json, typeof id === "object" ? { ...id, sender: "" } : id)
    })
  ],
  ["never stops a watch", "announces events", ({ watch }) => ({ watch: (...args) => neverStops(watch(...args)) })],
  [
    "does not announce long events",
    "announces events",
    ({ watch }) => ({
      watch: (log, to) => watch(log, { ...to, receive: (event) => event.json.length < 8000 && to.receive(event) })
    })
  ],
  [
    "announces by key alone",
    "announces an event only",
    ({ watch }) => ({ watch: (log, to) => (watch({ ...log, topic: "other" }, to), watch(log, to)) })
  ],
  ["has no limit", "shares members", inMembers(({ set }) => ({ set: (at, member) => set(at, member, Infinity) }))],
  [
    "counts and adds members in two steps",
    "holds the limit",
    inMembers(({ set, read }) => ({
      set: Effect.fnUntraced(function* (at, member, limit) {
        const { members } = yield* read(at)
        yield* Effect.yieldNow
        return members.length < limit && (yield* set(at, member, Infinity))
      })
    }))
  ],
  [
    "ends an id at a NUL",
    "returns members' ids",
    inMembers(({ set }) => ({ set: (at, { id, json }, limit) => set(at, { id: id.split("\0")[0], json }, limit) }))
  ],
  [
    "never stops a watch of members",
    "numbers and announces each change",
    inMembers(({ watch }) => ({ watch: (...args) => neverStops(watch(...args)) }))
  ],
  [
    "lets a set overtake a removal",
    "applies a node's changes",
    inMembers(({ set, remove }) => {
      const removals: Array<() => void> = []
      const flush = Effect.sync(() => removals.splice(0).forEach((each) => each()))
      return {
        remove: (...args) => removals.push(() => remove(...args)),
        set: (...args) => Effect.tap(set(...args), flush)
      }
    })
  ],
  [
    "keeps a closed node's members",
    "removes and announces",
    ({ members }) => ({ members: Scope.provide(members, Scope.makeUnsafe()) })
  ],
  [
    "turns bytes into text",
    "carries text and bytes",
    inControl(({ send }) => ({ send: (channel, message) => send(channel, message.toString()) }))
  ],
  [
    "sends twice",
    "carries text and bytes",
    inControl(({ send }) => ({ send: (...args) => Effect.andThen(send(...args), send(...args)) }))
  ],
  [
    "cuts long messages",
    "carries a long message",
    inControl(({ send }) => ({ send: (channel, message) => send(channel, message.slice(0, 8000)) }))
  ],
  [
    "never stops listening",
    "sends a node neither",
    inControl(({ listen }) => ({ listen: (...args) => neverStops(listen(...args)) }))
  ]
]

// These show only as a wait that never ends. The others must fail an assertion, and get all the time that they need.
const SILENT = ["never expires events", "does not announce long events", "keeps a closed node's members"]

const testOf = (start: string, ...args: Parameters<typeof BrokerSuite.make>) =>
  BrokerSuite.make(...args).find(({ name }) => name.startsWith(start))!

const sound = withMistake(() => ({}))

it.for(MISTAKES)("fails a broker that %s, in the test that it %s", async ([name, start, mistake]) => {
  const isSilent = SILENT.includes(name)
  const { run } = testOf(start, withMistake(mistake), { shared: false, timeout: isSilent ? 300 : "1 minute" })
  const error = await run().catch((error: unknown) => error)
  expect(error).toMatchObject({ name: "AssertionError" })
  expect(/still waiting for/.test(String(error))).toBe(isSilent)
})

it("fails brokers that share nothing, unless it is told so", async () => {
  await expect(testOf("lets another broker", sound).run()).rejects.toThrow("pass `shared: false`")
  await testOf("lets another broker", sound, { shared: false }).run()
})

it("passes a broker that does nothing in none of its tests", async () => {
  const idle = withMistake(() => ({
    append: () => Effect.succeed({ epoch: "e", offset: 1 }),
    members: Effect.die("to do"),
    control: Effect.die("to do")
  }))
  const outcomes = await Promise.allSettled(BrokerSuite.make(idle, { timeout: 300 }).map(({ run }) => run()))
  expect(new Set(outcomes.map(({ status }) => status))).toEqual(new Set(["rejected"]))
})

it("has a broken broker here for each of its tests", () => {
  const starts = [...MISTAKES.map(([, start]) => start), "lets another broker"]
  const names = BrokerSuite.make(sound).map(({ name }) => name)
  expect(names.filter((name) => !starts.some((start) => name.startsWith(start)))).toEqual([])
})

it("rejects with the broker's own error, and closes the broker", async () => {
  const error = new BrokerError({ reason: "unavailable", detail: "no server" })
  let open = 0
  const counted = Effect.acquireRelease(
    Effect.sync(() => open++),
    () => Effect.sync(() => open--)
  )
  const layer = Layer.merge(
    withMistake(() => ({ read: () => Effect.suspend(() => (expect(open).toBe(2), Effect.fail(error))) })),
    Layer.effectDiscard(counted)
  )
  await expect(testOf("numbers events", layer).run()).rejects.toBe(error)
  expect(open).toBe(0)
})

it.for([
  ["opens", Effect.acquireRelease(Effect.never, () => Effect.void)],
  ["closes", Effect.addFinalizer(() => Effect.never)]
] as const)("times out on a layer that hangs as it %s", async ([, hangs]) => {
  const { run } = testOf("numbers events", Layer.merge(sound, Layer.effectDiscard(hangs)), { timeout: 50 })
  await expect(run()).rejects.toThrow("still waiting for the broker to answer")
})
