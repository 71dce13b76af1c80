import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { brief, idle, Lines, pass, read, Room, scriptedClient, start } from "../../../test/support/scriptedServer.ts"

const at = (offset: number, resumed = false, epoch = "e") => ({ epoch, offset, resumed })
const k = { topic: "lines", key: "k" }

/** A client with one subscriber, live at offset 5. */
const live = Effect.gen(function* () {
  const made = yield* scriptedClient()
  const reader = yield* read(made.client.subscribe(Lines, "k", { after: { epoch: "e", offset: 5 } }))
  made.peer.reply(made.peer.welcome().take()[0], at(5, true))
  const seen = Effect.map(idle, () => brief(reader.items).slice(1))
  return { ...made, reader, seen }
})

it.effect("resubscribes from the latest position, not the first", () =>
  Effect.gen(function* () {
    const { peer, next, seen } = yield* live
    peer.events(6, 7)
    peer.close()
    const second = (yield* next).welcome()
    const [request] = second.take()
    expect(request.params.after).toEqual({ epoch: "e", offset: 7 })
    second.reply(request, at(7, true))
    second.events(8)
    expect(yield* seen).toEqual([6, 7, "resumed 7", 8])
  })
)

it.effect.each([
  { name: "history has moved on", answer: at(9), gap: "expired 9" },
  { name: "the epoch has changed", answer: at(1, false, "f"), gap: "reset 1" },
  { name: "the server is behind the client", answer: at(2), gap: "reset 2" }
])("tells of a gap when $name", ({ answer, gap }) =>
  Effect.gen(function* () {
    const { peer, next, seen } = yield* live
    peer.close()
    const second = (yield* next).welcome()
    second.reply(second.take()[0], answer)
    second.events(answer.offset + 1)
    expect(yield* seen).toEqual([gap, `live ${answer.offset}`, answer.offset + 1])
  })
)

it.effect("drops a repeat, fetches what a jump left out, and passes on the server's gaps", () =>
  Effect.gen(function* () {
    const { peer, seen } = yield* live
    peer.events(6, 6, 8)
    const [request] = peer.take()
    expect(request.params.after.offset).toBe(6)
    peer.reply(request, at(6, true))
    peer.events(7, 8)
    peer.notify("rpc.gap", { ...k, epoch: "e", offset: 20, reason: "slow" })
    peer.notify("rpc.gap", { ...k, epoch: "e", offset: 30, reason: "a new one" })
    peer.events(31)
    expect(yield* seen).toEqual([6, 7, 8, "slow 20", "expired 30", 31])
  })
)

it.effect("reports an event that it cannot decode, and goes on", () =>
  Effect.gen(function* () {
    const { peer, seen, reader } = yield* live
    peer.notify("rpc.event", { ...k, offset: 6, value: "six" })
    peer.events(7)
    expect(yield* seen).toEqual(["undecodable 6", 7])
    expect([reader.items[1], peer.closed]).toMatchObject([{ json: "six", issues: [{ path: [] }] }, false])
  })
)

it.effect.each(["offline", "asked", "live"])("leaves nothing on either side when a subscriber goes while %s", (stage) =>
  Effect.gen(function* () {
    const { client, peer, next } = yield* scriptedClient()
    if (stage !== "offline") peer.welcome()
    const reader = yield* read(client.subscribe(Lines, "k"))
    const [request] = peer.take()
    if (stage === "live") peer.reply(request, at(0))
    reader.stop()
    yield* idle
    if (stage === "offline") peer.welcome()
    if (stage === "asked") peer.reply(request, at(0))
    expect(peer.take()).toMatchObject(stage === "offline" ? [] : [{ method: "rpc.unsubscribe", params: k }])
    peer.close()
    expect((yield* next).welcome().take()).toEqual([])
  })
)

it.effect("ignores what belongs to an earlier subscription to the key", () =>
  Effect.gen(function* () {
    const { client, peer, reader } = yield* live
    reader.stop()
    yield* idle
    const again = yield* read(client.subscribe(Lines, "k"))
    const sent = peer.take()
    expect(sent.map(({ method }) => method)).toEqual(["rpc.unsubscribe", "rpc.subscribe"])
    peer.events(6)
    peer.notify("rpc.revoked", { ...k, reason: "old" })
    peer.reply(sent[1], at(7))
    peer.events(8)
    yield* idle
    expect(brief(again.items)).toEqual(["live 7", 8])
  })
)

it.effect("shares one subscription on the wire, until its last subscriber goes", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    peer.welcome()
    const join = read(client.subscribe(Lines, "k"))
    const readers = [yield* join, yield* join]
    peer.reply(peer.take()[0], at(0))
    peer.events(1)
    readers.push(yield* join)
    peer.events(2)
    yield* idle
    expect(readers.map(({ items }) => brief(items))).toEqual([
      ["live 0", 1, 2],
      ["live 0", 1, 2],
      ["live 1", 2]
    ])
    for (const reader of readers) {
      expect(peer.take()).toEqual([])
      reader.stop()
      yield* idle
    }
    expect(peer.take()).toMatchObject([{ method: "rpc.unsubscribe" }])
  })
)

it.effect("replays for a newcomer without repeating anything to the others, and refuses one alone", () =>
  Effect.gen(function* () {
    const { client, peer, seen } = yield* live
    const late = yield* read(client.subscribe(Lines, "k", { last: 2 }))
    const bad = yield* read(client.subscribe(Lines, "k", { last: NaN }))
    peer.events(6)
    peer.reply(peer.take()[0], at(4))
    peer.refuse(peer.take()[0], -32602)
    peer.events(5, 6, 7)
    expect(yield* seen).toEqual([6, 7])
    expect([brief(late.items), bad.outcome]).toEqual([["live 4", 5, 6, 7], "RequestRefused invalid input"])
  })
)

it.effect("keeps 1,024 events for a slow reader and then a gap, while another reader misses nothing", () =>
  Effect.gen(function* () {
    const { client, peer, seen } = yield* live
    const dawdle = ({ _tag }: { _tag: string }) => (_tag === "Subscribed" ? Effect.sleep(1000) : Effect.void)
    const slow = yield* read(Stream.tap(client.subscribe(Lines, "k"), dawdle))
    const offsets = Array.from({ length: 1500 }, (_, n) => n + 6)
    for (const half of [offsets.slice(0, 750), offsets.slice(750)]) {
      yield* idle
      peer.events(...half)
    }
    yield* pass(1000)
    peer.events(1506)
    expect(yield* seen).toEqual([...offsets, 1506])
    expect(brief(slow.items)).toEqual(["live 5", ...offsets.slice(0, 1024), "slow 1505", 1506])
  })
)

it.effect("fails a revoked subscription after its events, and does not revive it", () =>
  Effect.gen(function* () {
    const { peer, next, seen, reader } = yield* live
    peer.events(6)
    peer.notify("rpc.revoked", { ...k, reason: "banned" })
    expect([yield* seen, reader.outcome]).toEqual([[6], "SubscriptionRevoked banned"])
    peer.close()
    expect((yield* next).welcome().take()).toEqual([])
  })
)

it.effect("retries a resume that is unavailable, and fails one that is forbidden", () =>
  Effect.gen(function* () {
    const { peer, next, reader } = yield* live
    peer.close()
    const second = (yield* next).welcome()
    second.refuse(second.take()[0], -32006)
    yield* pass(250)
    second.refuse(second.take()[0], -32003)
    yield* idle
    expect(reader.outcome).toBe("RequestRefused forbidden")
  })
)

const present = Effect.gen(function* () {
  const made = yield* scriptedClient()
  const reader = yield* read(made.client.subscribe(Room, "k", { presence: { name: "Ada" } }))
  made.peer.reply(made.peer.welcome().take()[0], { ...at(0), members: [{ id: "b", value: { name: "Bo" } }] })
  made.peer.reply(made.peer.take()[0], null)
  yield* idle
  const comeBack = Effect.gen(function* () {
    made.peer.close()
    const peer = (yield* made.next).welcome()
    peer.reply(peer.take()[0], { ...at(0, true), members: [] })
    return { peer, track: peer.take()[0] }
  })
  return { ...made, reader, comeBack }
})

it.effect("keeps the list of members through joins, leaves, resets and reconnects", () =>
  Effect.gen(function* () {
    const { peer, reader, comeBack } = yield* present
    const member = (id: string, name: unknown) => ({ id, value: { name } })
    for (const change of [
      { joins: [member("c", "Ada"), member("x", 1)] },
      { leaves: ["b"] },
      { joins: [member("d", "Di")], reset: true }
    ]) {
      peer.notify("rpc.presence", { topic: "room", key: "k", ...change })
      yield* idle
    }
    yield* comeBack
    yield* idle
    expect(brief(reader.items)).toEqual([
      "live 0",
      "here Bo",
      "here Bo,Ada",
      "here Ada",
      "here Di",
      "resumed 0",
      "here "
    ])
    expect(reader.items[2]).toMatchObject({ undecodable: ["x"] })
  })
)

it.effect.each([
  { fate: "accepted", restored: "Eve" },
  { fate: "unanswered", restored: "Eve" },
  { fate: "refused", restored: "Ada" }
])("restores $restored as its presence after a change that was $fate", ({ fate, restored }) =>
  Effect.gen(function* () {
    const { client, peer, comeBack } = yield* present
    yield* start(client.track(Room, "k", { name: "Eve" }))
    if (fate === "accepted") peer.reply(peer.take()[0], null)
    if (fate === "refused") peer.refuse(peer.take()[0], -32003)
    yield* pass(30_000)
    expect((yield* comeBack).track).toMatchObject({ method: "rpc.track", params: { value: { name: restored } } })
  })
)

it.effect("fails the subscription when its presence cannot be restored", () =>
  Effect.gen(function* () {
    const { reader, comeBack } = yield* present
    const { peer, track } = yield* comeBack
    peer.refuse(track, -32005, { limit: "maxMembers" })
    yield* idle
    expect(reader.error).toMatchObject({ reason: "over limit", limit: "maxMembers" })
  })
)

it.effect("refuses presence that is invalid, or on a key that it does not follow", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    peer.welcome()
    const invalid = yield* read(client.subscribe(Room, "k", { presence: { name: 1 as never } }))
    const stray = yield* start(client.track(Room, "k", { name: "Ada" }))
    yield* idle
    expect([invalid.outcome, stray.outcome, peer.take()]).toEqual([
      "RequestRefused invalid input",
      "RequestRefused invalid request",
      []
    ])
  })
)

it.effect("retries a resume for as long as the server has a defect", () =>
  Effect.gen(function* () {
    const { peer, next, seen } = yield* live
    peer.close()
    const second = (yield* next).welcome()
    for (let n = 0; n < 6; n++) {
      second.refuse(second.take()[0], -32603)
      yield* pass(10_000)
    }
    second.reply(second.take()[0], at(5, true))
    expect(yield* seen).toEqual(["resumed 5"])
  })
)

it.effect("reports a defect in a first subscribe after three retries", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    const reader = yield* read(client.subscribe(Lines, "k"))
    peer.welcome()
    for (let n = 0; n < 4; n++) {
      expect(reader.outcome).toBe("pending")
      peer.refuse(peer.take()[0], -32603)
      yield* pass(1000)
    }
    expect(reader.outcome).toBe("ServerDefect")
  })
)

it.effect("cancels a subscribe that gets no answer, and tries again", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* scriptedClient()
    yield* read(client.subscribe(Lines, "k"))
    const [request] = peer.welcome().take()
    yield* pass(30_000)
    expect(peer.take()).toMatchObject([{ method: "rpc.cancel", params: { id: request.id } }])
    peer.refuse(request, -32800)
    yield* pass(250)
    expect(peer.take()).toMatchObject([{ method: "rpc.subscribe" }])
  })
)

it.effect("retries a presence that a defect kept from being restored", () =>
  Effect.gen(function* () {
    const { reader, comeBack } = yield* present
    const { peer, track } = yield* comeBack
    peer.refuse(track, -32603)
    yield* pass(250)
    expect([reader.outcome, peer.take()]).toMatchObject(["pending", [{ params: track.params }]])
  })
)

it.effect("keeps a subscriber without presence when another's cannot be restored", () =>
  Effect.gen(function* () {
    const { client, reader, comeBack } = yield* present
    const watcher = yield* read(client.subscribe(Room, "k"))
    const { peer, track } = yield* comeBack
    peer.refuse(track, -32003)
    yield* idle
    expect([reader.outcome, watcher.outcome, peer.take()]).toEqual(["RequestRefused forbidden", "pending", []])
  })
)

it.effect("restores the accepted presence when a change is refused on the next connection", () =>
  Effect.gen(function* () {
    const { client, comeBack } = yield* present
    const change = yield* start(client.track(Room, "k", { name: "Eve" }))
    const { peer, track } = yield* comeBack
    peer.refuse(track, -32602)
    yield* idle
    expect(change.outcome).toBe("RequestRefused invalid input")
    expect(peer.take()).toMatchObject([{ params: { value: { name: "Ada" } } }])
  })
)

it.effect("sends a burst of 100 changes of presence as the first and the last", () =>
  Effect.gen(function* () {
    const { client, peer } = yield* present
    const names = Array.from({ length: 100 }, (_, n) => `${n}`)
    const changes = yield* Effect.forEach(names, (name) => start(client.track(Room, "k", { name })))
    for (const name of ["0", "99"]) {
      const sent = peer.take()
      expect(sent).toMatchObject([{ params: { value: { name } } }])
      peer.reply(sent[0], null)
    }
    yield* idle
    expect([peer.take(), new Set(changes.map(({ outcome }) => outcome))]).toEqual([[], new Set([undefined])])
  })
)

it.effect("ends its presence by subscribing afresh on a server without rpc.untrack, and loses no event", () =>
  Effect.gen(function* () {
    const { client, peer, reader } = yield* present
    const watcher = yield* read(client.subscribe(Room, "k"))
    reader.stop()
    yield* idle
    peer.refuse(peer.take()[0], -32601)
    const [unsubscribe] = peer.take()
    expect(unsubscribe.method).toBe("rpc.unsubscribe")
    peer.notify("rpc.event", { topic: "room", key: "k", offset: 1, value: 1 })
    peer.reply(unsubscribe, null)
    const [subscribe] = peer.take()
    expect(subscribe.params.after).toEqual({ epoch: "e", offset: 1 })
    peer.reply(subscribe, { ...at(1, true), members: [] })
    peer.notify("rpc.event", { topic: "room", key: "k", offset: 2, value: 2 })
    yield* idle
    expect([brief(watcher.items), peer.take()]).toEqual([["live 0", "here Bo", 1, 2, "here "], []])
  })
)
