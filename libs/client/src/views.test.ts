import { expect, it } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { PromiseClient } from "weft/client"
import { address, Board, Boards, brief, scriptedBoard } from "../../../test/support/scriptedBoard.ts"
import { idle, pass, read, scriptedServer } from "../../../test/support/scriptedServer.ts"

const card = (title: string, due = "2030-01-01T00:00:00.000Z") => ({ title, due })
const decoded = (title: string) => ({ title, due: new Date(card(title).due) })
const at = (revision: number) => ({ epoch: "e", revision })

it.effect("loads, follows patches, is stale while offline, and is live again afterwards", () =>
  Effect.gen(function* () {
    const { server, open, reconnect } = yield* scriptedBoard
    const { seen, get } = yield* open()
    server.result("a")
    server.append("b")
    expect(get()).toEqual({ _tag: "Live", value: ["a", "b"], epoch: "e", revision: 2 })
    server.patch({ epoch: "f", revision: 1, value: ["c"] })
    expect(get()).toEqual({ _tag: "Live", value: ["c"], epoch: "f", revision: 1 })
    expect(get()).toBe(get())
    yield* reconnect()
    server.result("cd")
    expect(seen).toEqual(["Loading", "Live a", "Live ab", "Live c", "Stale c", "Live cd"])
  })
)

it.effect("shares one watch among the stores of a view, and ends it with the last", () =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const [first, second] = [yield* Scope.make(), yield* Scope.make()]
    const one = yield* Scope.provide(open(), first)
    server.result("a")
    const two = yield* Scope.provide(open(), second)
    expect(two.get().value).toBe(one.get().value)
    const states = yield* read(one.states)
    yield* Scope.close(first, Exit.void)
    server.append("b")
    yield* idle
    expect([one.seen, brief(one.get()), states.outcome]).toEqual([["Loading", "Live a"], "Stale a", "done"])
    expect([two.seen, server.take()]).toEqual([["Live a", "Live ab"], []])
    yield* Scope.close(second, Exit.void)
    expect(server.take()).toMatchObject([{ method: "rpc.unwatch", params: address }])
  })
)

it.effect("ignores what belongs to an earlier watch of the view", () =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    yield* Effect.scoped(Effect.map(open(), () => server.result("a")))
    const { seen } = yield* open()
    server.append("b")
    server.revoke()
    server.result("c")
    expect(seen).toEqual(["Loading", "Live c"])
  })
)

it.effect("keeps the identity of unchanged parts through operations, whole values and reconnects", () =>
  Effect.gen(function* () {
    const { client, server, reconnect } = yield* scriptedBoard
    const { get } = yield* client.watch(Board, "k", "cards")
    server.reply("rpc.watch", { ...at(1), value: [card("a"), card("b"), card("c")] })
    const [a, b, c] = get().value!
    const expectKept = (...kept: Array<unknown>) =>
      expect(get().value!.map((item) => [a, b, c].indexOf(item))).toEqual(kept)
    server.patch({ view: "cards", base: 1, revision: 2, ops: [{ op: "replace", path: "/1/title", value: "B" }] })
    expectKept(0, -1, 2)
    expect(get().value![1].due).toBe(b.due)
    server.patch({ view: "cards", ...at(3), value: [card("c"), card("x"), card("y"), card("a")] })
    expectKept(2, -1, -1, 0)
    expect(get().value).toEqual(["c", "x", "y", "a"].map(decoded))
    const before = get().value
    yield* reconnect()
    server.reply("rpc.watch", { ...at(4), value: ["c", "x", "y", "a"].map((title) => card(title)) })
    expect(get()._tag).toBe("Live")
    expect(get().value).toBe(before)
  })
)

it.effect("starts from a rendered value, and sends its tag only while that describes the value", () =>
  Effect.gen(function* () {
    const { client, server, reconnect } = yield* scriptedBoard
    const initial = { ...at(1), tag: "t", value: [decoded("a")] }
    const { get } = yield* client.watch(Board, "k", "cards", { initial })
    expect(get()).toEqual({ _tag: "Stale", ...at(1), value: initial.value })
    expect(server.reply("rpc.watch", { ...at(2), tag: "t" }).params.after).toEqual({ tag: "t" })
    expect(get()).toMatchObject({ _tag: "Live", revision: 2 })
    expect(get().value).toBe(initial.value)
    yield* reconnect()
    expect(server.reply("rpc.watch", { ...at(2), tag: "t" }).params.after).toEqual({ tag: "t" })
    server.patch({ view: "cards", base: 2, revision: 3, ops: [{ op: "add", path: "/-", value: card("b") }] })
    expect(get().value).toEqual([decoded("a"), decoded("b")])
    expect(get().value![0]).toBe(initial.value[0])
    yield* reconnect()
    expect(server.next("rpc.watch").params).toEqual({ ...address, view: "cards" })
  })
)

it.effect("asks for the whole value if the rendered one does not fit the schema", () =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    yield* open({ initial: { ...at(1), tag: "t", value: [1] as never } })
    expect(server.next("rpc.watch").params).toEqual(address)
  })
)

it.effect.each([
  { name: "has the wrong base", patch: { base: 7, revision: 8, ops: [] } },
  { name: "does not fit", patch: { base: 1, revision: 2, ops: [{ op: "remove", path: "/5" }] } },
  { name: "holds no operations", patch: { base: 1, revision: 2, ops: [null] } },
  { name: "cannot be read", patch: { ...at(2) } }
])("watches again after a patch that $name", ({ patch }) =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const { seen } = yield* open()
    server.result("a")
    server.patch(patch)
    server.append("x")
    expect(server.result("b").params).toEqual(address)
    expect(seen).toEqual(["Loading", "Live a", "Stale a", "Live b"])
  })
)

it.effect("fails while the value does not decode, and recovers with one that does", () =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const { seen } = yield* open()
    server.result("a")
    server.append(5)
    server.append("b")
    server.patch({ base: 3, revision: 4, ops: [{ op: "remove", path: "/1" }] })
    expect([...new Set(seen)]).toEqual(["Loading", "Live a", "Failed InvalidReply", "Live ab"])
    expect(server.take()).toEqual([])
  })
)

const oversize = { limit: "maxMessageBytes", max: 1 }

it.effect.each([
  { code: -32603, data: { ref: "r" }, first: ["Failed ServerDefect"], later: "Failed ServerDefect" },
  { code: -32005, data: oversize, first: ["Failed RequestRefused"], later: "Failed RequestRefused" },
  { code: -32006, data: undefined, first: [], later: "Stale a" }
])("watches again, after a wait, when a watch is answered or ended with $code", ({ code, data, first, later }) =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const { seen } = yield* open()
    for (let attempt = 0; attempt < 5; attempt++) {
      server.refuse("rpc.watch", code, data)
      expect(server.take()).toEqual([])
      yield* pass(10_000)
    }
    server.result("a")
    server.revoke({ code, message: "No.", data })
    yield* pass(250)
    server.result("b")
    expect(seen.filter((state, index) => state !== seen[index - 1])).toEqual([
      "Loading",
      ...first,
      "Live a",
      later,
      "Live b"
    ])
  })
)

it.effect.each([null, { ...at(1) }])("fails and watches again if the result is %j", (result) =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const { seen } = yield* open()
    server.reply("rpc.watch", result)
    yield* pass(250)
    server.result("a")
    expect(seen).toEqual(["Loading", "Failed InvalidReply", "Live a"])
  })
)

it.effect.each([
  { ending: "an unknown view", error: { _tag: "RequestRefused", reason: "not found" } },
  { ending: "too many watches", error: { _tag: "RequestRefused", limit: "maxSubscriptions" } },
  { ending: "a refusal at a renewal", error: { _tag: "RequestRefused", reason: "forbidden" } },
  { ending: "a revocation", error: { _tag: "WatchRevoked", ...address, reason: "Why." } }
])("fails for good after $ending", ({ ending, error }) =>
  Effect.gen(function* () {
    const { server, open, reconnect } = yield* scriptedBoard
    const store = yield* open()
    const states = yield* read(store.states)
    if (ending === "an unknown view") server.refuse("rpc.watch", -32601)
    else if (ending === "too many watches") server.refuse("rpc.watch", -32005, { limit: "maxSubscriptions", max: 1 })
    else server.result("a")
    server.revoke(ending === "a revocation" ? undefined : { code: -32003, message: "No." })
    yield* pass(20_000)
    expect(server.take()).toEqual([])
    yield* reconnect()
    expect(server.take()).toEqual([])
    expect([states.items.at(-1), states.outcome]).toMatchObject([{ _tag: "Failed", value: undefined, error }, "done"])
  })
)

it.effect("fails its stores, and new ones, once the client has stopped", () =>
  Effect.gen(function* () {
    const { server, open } = yield* scriptedBoard
    const { seen } = yield* open()
    server.result("a")
    server.peer.close(4403)
    yield* idle
    expect([seen.at(-1), (yield* open()).seen]).toEqual(["Failed ClientStopped", ["Failed ClientStopped"]])
  })
)

const promiseStore = (signal?: AbortSignal) => {
  const { peers, options } = scriptedServer()
  const client = PromiseClient.make(Boards, options)
  const store = client.watch(Board, "k", "letters", { signal, predict: { Add: (all, { letter }) => [...all, letter] } })
  const peer = peers[0].welcome()
  for (const request of peer.take()) peer.reply(request, { ...at(1), value: ["a"] })
  const show = (letter: string) => peer.notify("rpc.patch", { ...address, ...at(2), value: [letter] })
  return { client, store, peer, show }
}

it("gives a slow reader only the latest state, and ends its loop when the store closes", async () => {
  const { client, store, show } = promiseStore()
  for await (const state of store) if (state._tag === "Live") break
  const states = store[Symbol.asyncIterator]()
  expect(brief((await states.next()).value)).toBe("Live a")
  for (const letter of "bcd") show(letter)
  expect(brief((await states.next()).value)).toBe("Live d")
  const last = states.next()
  store.close()
  expect((await last).done).toBe(true)
  client.close()
})

it("closes the store when its signal aborts, and starts none if it has already", async () => {
  const controller = new AbortController()
  const { client, store, peer } = promiseStore(controller.signal)
  const states = store[Symbol.asyncIterator]()
  controller.abort(new Error("Enough."))
  await expect(states.next()).rejects.toThrow("Enough.")
  expect(peer.take()).toMatchObject([{ method: "rpc.unwatch" }])
  const early = promiseStore(controller.signal)
  expect([early.store.get()._tag, early.peer.take()]).toEqual(["Loading", []])
  for (const made of [client, early.client]) made.close()
})

it("reports a listener that throws, and still calls the others", ({ onTestFinished }) => {
  const { client, store, show } = promiseStore()
  const seen: Array<string> = []
  store.subscribe(({ value }) => {
    if (value?.[0] === "b") throw new Error("A listener's bug.")
  })
  store.subscribe((state) => seen.push(brief(state)))
  const tasks: Array<() => void> = []
  const { queueMicrotask } = globalThis
  onTestFinished(() => client.close())
  globalThis.queueMicrotask = (task) => void tasks.push(task)
  try {
    for (const letter of "bc") show(letter)
  } finally {
    globalThis.queueMicrotask = queueMicrotask
  }
  expect(seen).toEqual(["Live a", "Live b", "Live c"])
  expect(() => tasks.forEach((task) => task())).toThrow("A listener's bug.")
})

it("lets a listener abort the message whose prediction it is shown", async () => {
  const { client, store } = promiseStore()
  const controller = new AbortController()
  store.subscribe(({ value }) => value?.includes("x") && controller.abort(new Error("Enough.")))
  await expect(client.actor(Board, "k").Add({ letter: "x" }, controller)).rejects.toThrow("Enough.")
  expect(brief(store.get())).toBe("Live a")
  client.close()
})
