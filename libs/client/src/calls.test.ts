import { expect, it } from "@effect/vitest"
import { Clock, Effect, Stream } from "effect"
import {
  Counter,
  idle,
  Lines,
  Muted,
  pass,
  read,
  scriptedClient,
  type Sent,
  start
} from "../../../test/support/scriptedServer.ts"

const a = { text: "a" }
const texts = (sent: Array<Sent>) => sent.map(({ params }) => params.text)
const limits = (some: object) => ({
  limits: {
    maxMessageBytes: null,
    maxPendingCalls: null,
    maxPendingBytes: null,
    maxRequestsPerSecond: null,
    maxRequestBurst: null,
    ...some
  }
})

it.effect("holds calls until the welcome, then sends them in order", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const call = yield* start(client.calls.Say(a))
    yield* start(client.calls.Say({ text: "b" }))
    const hello = peer.open()
    expect(peer.take()).toEqual([])
    const sent = peer.welcome({}, hello).take()
    expect(texts(sent)).toEqual(["a", "b"])
    peer.reply(sent[0], "ok")
    yield* idle
    expect(call.outcome).toBe("ok")
  })
)

it.effect.each([
  { code: 1, data: { _tag: "Muted", seconds: 3 }, outcome: "Muted" },
  { code: 1, data: { _tag: "Other" }, outcome: "InvalidReply" },
  { code: -32601, outcome: "RequestRefused not found" },
  { code: -32602, outcome: "RequestRefused invalid input" },
  { code: -32001, outcome: "RequestRefused not signed in" },
  { code: -32003, outcome: "RequestRefused forbidden" },
  { code: -32005, data: { limit: "maxKeyBytes" }, outcome: "RequestRefused over limit" },
  { code: -32603, data: { ref: "r" }, outcome: "ServerDefect" },
  { code: -32007, outcome: "OutcomeUnknown server" },
  { code: 77, outcome: "OutcomeUnknown server" }
])("error $code fails its own call with $outcome, and no other", ({ code, data, outcome }) =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const [bad, good] = [yield* start(client.calls.Say(a)), yield* start(client.calls.Say(a))]
    const sent = peer.welcome().take()
    peer.refuse(sent[0], code, data)
    peer.reply(sent[1], "ok")
    yield* idle
    expect([bad.outcome, good.outcome]).toEqual([outcome, "ok"])
  })
)

it.effect("refuses bad input and oversize requests without sending them", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    peer.welcome(limits({ maxMessageBytes: 200 }))
    const results = [
      yield* start(client.calls.Say({ text: 1 as never })),
      yield* start(client.calls.Say({ text: "é".repeat(100) })),
      yield* read(client.subscribe(Lines, "k".repeat(200)))
    ]
    yield* idle
    expect(results.map(({ error }) => error)).toMatchObject([
      { reason: "invalid input", issues: [{ path: ["text"] }] },
      { limit: "maxMessageBytes" },
      { limit: "maxMessageBytes" }
    ])
    expect(peer.take()).toEqual([])
  })
)

it.effect("after a cut, resends idempotent calls ahead of newer ones and fails the others", () =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient()
    yield* start(client.calls.Get(a))
    const say = yield* start(client.calls.Say({ text: "b" }))
    yield* start(client.calls.Get({ text: "c" }))
    peer.welcome().close()
    yield* start(client.calls.Say({ text: "d" }))
    expect(texts((yield* next).welcome().take())).toEqual(["a", "c", "d"])
    expect(say.outcome).toBe("OutcomeUnknown disconnected")
  })
)

it.effect("resends in order all that was refused or unanswered at close 1001", () =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient()
    for (const text of "abc") yield* start(client.calls.Say({ text }))
    peer.refuse(peer.welcome().take()[1], -32006)
    yield* start(client.calls.Say({ text: "d" }))
    peer.close(1001, undefined, "server shutting down")
    expect(texts((yield* next).welcome().take())).toEqual(["a", "b", "c", "d"])
  })
)

it.effect.each(["", "proxy restarting"])(
  "does not run a call twice after a proxy's close 1001 with reason %j",
  (reason) =>
    Effect.gen(function* () {
      const { client, peer, next } = yield* scriptedClient()
      const say = yield* start(client.calls.Say(a))
      peer.welcome().close(1001, undefined, reason)
      expect((yield* next).welcome().take()).toEqual([])
      expect(say.outcome).toBe("OutcomeUnknown disconnected")
    })
)

it.effect("waits as long as the server asks, then resends in order", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    for (const text of "ab") yield* start(client.calls.Say({ text }))
    const sent = peer.welcome().take()
    peer.refuse(sent[1], -32006)
    peer.refuse(sent[0], -32005, { limit: "maxRequestsPerSecond", retryAfterMillis: 900 })
    yield* start(client.calls.Say({ text: "c" }))
    yield* pass(899)
    expect(peer.take()).toEqual([])
    yield* pass(1)
    expect(texts(peer.take())).toEqual(["a", "b", "c"])
  })
)

it.effect("resends an idempotent call after -32007, and does not take a later refusal for the whole story", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const call = yield* start(client.calls.Get(a))
    peer.refuse(peer.welcome().take()[0], -32007)
    yield* pass(250)
    peer.refuse(peer.take()[0], -32003)
    yield* idle
    expect(call.error).toMatchObject({ _tag: "OutcomeUnknown" })
  })
)

it.effect("settles calls at 30 seconds while offline, saying which may have run", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ connectTimeout: Infinity })
    const sent = yield* start(client.calls.Get(a))
    peer.welcome().close()
    const rest = [yield* start(client.calls.Say(a)), yield* read(client.calls.Count())]
    const outcomes = () => [sent, ...rest].map(({ outcome }) => outcome)
    yield* pass(29_999)
    expect(outcomes()).toEqual(["pending", "pending", "pending"])
    yield* pass(1)
    expect(outcomes()).toEqual(["OutcomeUnknown timeout", "NotStarted timeout", "NotStarted timeout"])
  })
)

it.effect("gives up resending after five minutes", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ connectTimeout: Infinity })
    const call = yield* start(client.calls.Get(a, { timeout: Infinity }))
    peer.welcome().close()
    yield* pass(299_999)
    expect(call.outcome).toBe("pending")
    yield* pass(1)
    expect(call.outcome).toBe("OutcomeUnknown timeout")
  })
)

it.effect("does not resend after a laptop has slept for five minutes, during which its timers stood still", () =>
  Effect.gen(function* () {
    const clock = yield* Clock.Clock
    let slept = 0
    const sleepy: Clock.Clock = Object.assign(Object.create(clock), {
      currentTimeMillisUnsafe: () => clock.currentTimeMillisUnsafe() + slept
    })
    const { client, peer, next } = yield* Effect.provideService(scriptedClient(), Clock.Clock, sleepy)
    const call = yield* start(client.calls.Get(a))
    peer.welcome().close()
    slept = 299_000
    const second = (yield* next).welcome()
    expect(texts(second.take())).toEqual(["a"])
    second.close()
    yield* start(client.calls.Say({ text: "b" }))
    slept = 300_000
    expect(texts((yield* next).welcome().take())).toEqual(["b"])
    yield* idle
    expect(call.outcome).toBe("OutcomeUnknown timeout")
  })
)

it.effect("cancels a call that times out or is interrupted, and never sends one that was still waiting", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    yield* start(client.calls.Say(a, { timeout: 5 }))
    const [unsent, sent] = [
      yield* start(client.calls.Say({ text: "b" })),
      yield* start(client.calls.Say({ text: "c" }))
    ]
    unsent.stop()
    const requests = peer.welcome().take()
    expect(texts(requests)).toEqual(["a", "c"])
    yield* pass(5)
    sent.stop()
    expect(peer.take()).toMatchObject(requests.map(({ id }) => ({ method: "rpc.cancel", params: { id } })))
  })
)

it.effect("keeps 1,024 unsent calls and refuses the next", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    for (let n = 0; n < 1024; n++) yield* start(client.calls.Say(a))
    expect(yield* Effect.flip(client.calls.Say(a))).toMatchObject({ _tag: "NotStarted", reason: "queue full" })
    expect(peer.welcome().take()).toHaveLength(1024)
  })
)

it.effect("keeps no more calls in flight than the server allows", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    for (const text of "abc") yield* start(client.calls.Say({ text }))
    const sent = peer.welcome(limits({ maxPendingCalls: 2 })).take()
    expect(texts(sent)).toEqual(["a", "b"])
    peer.reply(sent[0], "")
    expect(texts(peer.take())).toEqual(["c"])
  })
)

it.effect("keeps to the server's rate, and quiet streams do not use it up", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    peer.welcome(limits({ maxRequestsPerSecond: 2, maxRequestBurst: 4 }))
    for (let n = 0; n < 2; n++) yield* read(client.calls.Count())
    for (const text of "ab") yield* start(client.calls.Say({ text }))
    const sent = peer.take()
    expect(sent.map(({ method }) => method)).toEqual(["Count", "Count", "rpc.cancel"])
    peer.reply(sent[2], null)
    yield* pass(499)
    expect(peer.take()).toEqual([])
    yield* pass(2)
    expect(texts(peer.take())).toEqual(["a"])
  })
)

it.effect("gives a stream credit only as it is read, no deadline, and a cancel when the reader goes", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    peer.welcome()
    const reader = yield* read(Stream.tap(client.calls.Count(), () => Effect.sleep(60_000)))
    const [{ id, meta }] = peer.take()
    expect(meta).toEqual({ credit: 32 })
    peer.notify("rpc.item", { id, value: 0 })
    yield* idle
    expect(peer.take()).toMatchObject([{ method: "rpc.credit", params: { id, items: 1 } }])
    for (const value of [1, 2]) peer.notify("rpc.item", { id, value })
    yield* pass(59_999)
    expect(peer.take()).toEqual([])
    yield* pass(1)
    expect(peer.take()).toMatchObject([{ params: { id, items: 2 } }])
    reader.stop()
    yield* idle
    expect(peer.take()).toMatchObject([{ method: "rpc.cancel", params: { id } }])
  })
)

it.effect("ends a stream after its items: done, declared error, bad item, or more than its credit", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ streamCredit: 2 })
    const readers = yield* Effect.replicateEffect(read(client.calls.Count()), 4)
    const sent = peer.welcome().take()
    for (const { id } of sent) peer.notify("rpc.item", { id, value: 1 })
    peer.reply(sent[0], null)
    peer.refuse(sent[1], 1, { _tag: "Muted", seconds: 3 })
    peer.notify("rpc.item", { id: sent[2].id, value: "two" })
    for (const value of [2, 3]) peer.notify("rpc.item", { id: sent[3].id, value })
    yield* idle
    expect(readers.map(({ items, outcome }) => [...items, outcome])).toEqual([
      [1, "done"],
      [1, "Muted"],
      [1, "InvalidReply"],
      [1, 2, "InvalidReply"]
    ])
    expect(readers[1].error).toBeInstanceOf(Muted)
  })
)

it.effect("resends an idempotent stream only before its first item", () =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient()
    const [begun, quiet] = [yield* read(client.calls.Watch()), yield* read(client.calls.Watch())]
    peer.notify("rpc.item", { id: peer.welcome().take()[0].id, value: 1 })
    yield* pass(60_000)
    peer.close()
    expect((yield* next).welcome().take()).toHaveLength(1)
    expect([begun.outcome, quiet.outcome]).toEqual(["OutcomeUnknown disconnected", "pending"])
  })
)

it.effect("settles a stream that the server never has room for", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ callTimeout: 900 })
    const reader = yield* read(client.calls.Count())
    peer.welcome()
    for (let n = 0; n < 4; n++) {
      peer.refuse(peer.take()[0], -32006)
      yield* pass(250)
    }
    expect(reader.outcome).toBe("NotStarted timeout")
  })
)

it.effect("says why a call that never started had no connection", () =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient({ connectTimeout: Infinity })
    const timeOut = Effect.gen(function* () {
      const call = yield* start(client.calls.Say(a))
      yield* pass(30_000)
      return (call.error as Error).message
    })
    peer.close()
    expect(yield* timeOut).toContain("Check the URL")
    ;(yield* next).listener.close({ code: 1006, reason: "HTTP 404.", clean: false })
    expect(yield* timeOut).toContain("HTTP 404.")
    ;(yield* next).welcome().close(1011)
    expect(yield* timeOut).toContain("code 1011")
  })
)

const labels = (sent: Array<Sent>) => sent.map(({ method, params }) => params.input?.text ?? params.text ?? method)

it.effect("delays only the messages of an actor that refused one, and keeps their order", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const add = (key: string, text: string) => start(client.actor(Counter, key).Add({ text }))
    yield* add("down", "first")
    peer.refuse(peer.welcome().take()[0], -32006, { retryAfterMillis: 15_000 })
    yield* add("down", "second")
    yield* add("up", "other")
    yield* start(client.calls.Say(a))
    yield* pass(14_999)
    expect(labels(peer.take())).toEqual(["other", "a"])
    yield* pass(1)
    expect(labels(peer.take())).toEqual(["first", "second"])
  })
)

it.effect.each(["is cancelled", "times out"])("ends a delay when the refused message %s", (how) =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const { Add } = client.actor(Counter, "k")
    const first = yield* start(Add(a, { timeout: 500 }))
    peer.refuse(peer.welcome().take()[0], -32006, { retryAfterMillis: 15_000 })
    yield* start(Add({ text: "b" }))
    if (how === "is cancelled") first.stop()
    yield* pass(how === "is cancelled" ? 0 : 500)
    expect(labels(peer.take())).toEqual(["b"])
  })
)

it.effect("does not delay calls for a history that is unavailable", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    yield* start(client.history(Lines, "k"))
    peer.refuse(peer.welcome().take()[0], -32006)
    yield* start(client.calls.Say(a))
    expect(labels(peer.take())).toEqual(["a"])
  })
)

it.effect("takes calls while a refusing actor's messages fill maxUnsentCalls", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ maxUnsentCalls: 2 })
    const add = start(client.actor(Counter, "k").Add(a))
    yield* add
    peer.refuse(peer.welcome().take()[0], -32006)
    yield* add
    const excess = yield* add
    yield* start(client.calls.Say({ text: "b" }))
    yield* idle
    expect([excess.outcome, labels(peer.take())]).toEqual(["NotStarted queue full", ["b"]])
  })
)

it.effect("without waitForCalls, keeps room for topic requests and actor messages beside a backlog of calls", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ waitForCalls: false })
    const hello = peer.open()
    expect(hello.params.waitForCalls).toBe(false)
    peer.welcome(limits({ maxPendingCalls: 16 }), hello)
    yield* Effect.replicateEffect(start(client.calls.Say(a)), 20)
    expect(peer.take()).toHaveLength(14)
    yield* read(client.subscribe(Lines, "k"))
    yield* start(client.actor(Counter, "k").Add({ text: "b" }))
    expect(labels(peer.take())).toEqual(["rpc.subscribe", "b"])
  })
)

it.effect("without waitForCalls, shares the server's rate between calls and actor messages", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient({ waitForCalls: false })
    for (const text of "abc") yield* start(client.calls.Say({ text }))
    for (const text of "xyz") yield* start(client.actor(Counter, "k").Add({ text }))
    const sent = peer.welcome(limits({ maxRequestsPerSecond: 1, maxRequestBurst: 8 })).take()
    expect(labels(sent).slice(0, 4)).toEqual(["a", "x", "b", "y"])
  })
)
