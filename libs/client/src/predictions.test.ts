// `Add` is predicted and `Other` is not. A prediction shows as a capital, and the server's own value as a small letter.
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { brief, scriptedBoard } from "../../../test/support/scriptedBoard.ts"
import { idle, pass } from "../../../test/support/scriptedServer.ts"

const predict = {
  Add: (letters: ReadonlyArray<string>, { letter }: { readonly letter: string }) => {
    if (letter === "!") throw new Error("No such letter.")
    return [...letters, letter.toUpperCase()]
  }
}

/** A client with one predicting store that is live. `shown` returns the states emitted since it was last called. */
const live = Effect.gen(function* () {
  const made = yield* scriptedBoard
  const store = yield* made.open({ predict })
  made.server.result("a")
  store.seen.length = 0
  return { ...made, store, shown: Effect.map(idle, () => store.seen.splice(0)) }
})

it.effect("shows each message at once, and swaps it for the server's value at its reply", () =>
  Effect.gen(function* () {
    const { server, add, open, store, shown } = yield* live
    const plain = yield* open()
    const b = yield* add("b")
    expect(store.seen).toEqual(["Live aB"])
    yield* add("c")
    server.append("x")
    server.append("b")
    expect(yield* shown).toEqual(["Live aB", "Live aBC"])
    server.reply("b")
    expect([yield* shown, b.outcome]).toEqual([["Live axbC"], "done"])
    server.append("c")
    server.reply("c")
    expect(yield* shown).toEqual(["Live axbc"])
    expect(plain.seen).toEqual(["Live a", "Live ax", "Live axb", "Live axbc"])
  })
)

it.effect("applies a patch at once if the oldest message in flight is not predicted", () =>
  Effect.gen(function* () {
    const { server, add, other, shown } = yield* live
    yield* other("o")
    yield* add("b")
    server.append("o")
    expect(yield* shown).toEqual(["Live aB", "Live aoB"])
  })
)

it.effect("drops the prediction of a message that changes nothing", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    yield* add("b")
    server.reply("b")
    expect(yield* shown).toEqual(["Live aB", "Live a"])
  })
)

it.effect.each([
  { ending: "a refusal", outcome: "RequestRefused forbidden" },
  { ending: "a declared error", outcome: "Muted" },
  { ending: "a timeout", outcome: "OutcomeUnknown timeout" },
  { ending: "an abort", outcome: "pending" }
])("takes a prediction back after $ending", ({ ending, outcome }) =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    const b = yield* add("b", { timeout: 100 })
    yield* add("c")
    server.append("x")
    if (ending === "a refusal") server.refuse("b", -32003)
    else if (ending === "a declared error") server.refuse("b", 1, { _tag: "Muted", seconds: 1 })
    else if (ending === "a timeout") yield* pass(100)
    else b.stop()
    expect([yield* shown, b.outcome]).toEqual([["Live aB", "Live aBC", "Live axC"], outcome])
  })
)

it.effect("shows the next message once when an aborted one commits after all", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    const b = yield* add("b")
    yield* add("c")
    b.stop()
    yield* idle
    server.append("b")
    server.reply("b")
    server.append("c")
    server.reply("c")
    expect(yield* shown).toEqual(["Live aB", "Live aBC", "Live aC", "Live abc"])
  })
)

it.effect("keeps the prediction of a message that never started, on the newest value", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    yield* add("b")
    server.append("x")
    server.refuse("b", -32006)
    server.append("y")
    yield* pass(250)
    server.append("b")
    server.reply("b")
    expect(yield* shown).toEqual(["Live aB", "Live axB", "Live axyB", "Live axyb"])
  })
)

it.effect("counts a resent message as younger than those that stayed in flight", () =>
  Effect.gen(function* () {
    const { server, add, other, shown } = yield* live
    yield* other("o")
    yield* add("b")
    server.refuse("o", -32006)
    yield* pass(250)
    server.append("b")
    server.reply("b")
    expect(yield* shown).toEqual(["Live aB", "Live ab"])
  })
)

it.effect("holds patches back while a message is in doubt, even if a later attempt never started", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    yield* add("b")
    server.refuse("b", -32007)
    server.append("b")
    yield* pass(250)
    server.refuse("b", -32006)
    yield* pass(250)
    expect(yield* shown).toEqual(["Live aB"])
    server.reply("b")
    expect(yield* shown).toEqual(["Live ab"])
  })
)

it.effect("predicts while offline, and goes live once it knows what the new value holds", () =>
  Effect.gen(function* () {
    const { server, add, reconnect, shown } = yield* live
    yield* add("b")
    server.peer.close()
    yield* idle
    yield* add("c")
    yield* reconnect()
    server.result("ab")
    server.reply("b")
    server.append("c")
    expect(yield* shown).toEqual(["Live aB", "Stale aB", "Stale aBC"])
    server.reply("c")
    expect(yield* shown).toEqual(["Live abc"])
  })
)

it.effect("settles a message without waiting for a watch that is down, and keeps it until the next result", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    server.revoke({ code: -32006, message: "No." })
    const b = yield* add("b")
    const c = yield* add("c")
    server.reply("b")
    server.refuse("c", -32003)
    expect([yield* shown, b.outcome]).toEqual([["Stale a", "Stale aB", "Stale aBC", "Stale aB"], "done"])
    yield* pass(250)
    server.result("ab")
    expect([yield* shown, c.outcome]).toEqual([["Live ab"], "RequestRefused forbidden"])
  })
)

it.effect("runs a committed prediction no more while the watch stays down", () =>
  Effect.gen(function* () {
    const { server, add, open } = yield* scriptedBoard
    let runs = 0
    const store = yield* open({ predict: { Add: (letters, input) => (runs++, predict.Add(letters, input)) } })
    server.result("a")
    server.revoke({ code: -32006, message: "No." })
    for (const letter of "bcd") yield* Effect.map(add(letter), () => server.reply(letter))
    runs = 0
    yield* add("e")
    server.refuse("e", -32003)
    expect([brief(store.get()), runs]).toEqual(["Stale aBCD", 1])
  })
)

it.effect("treats a success whose output does not decode as a commit", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    server.revoke({ code: -32006, message: "No." })
    const b = yield* add("b")
    server.reply("b", 5)
    expect([yield* shown, b.outcome]).toEqual([["Stale a", "Stale aB"], "InvalidReply"])
  })
)

it.effect("skips a prediction that throws", () =>
  Effect.gen(function* () {
    const { add, shown } = yield* live
    yield* add("!")
    yield* add("b")
    expect(yield* shown).toEqual(["Live aB"])
  })
)

it.effect("predicts the messages that were made before the store was opened", () =>
  Effect.gen(function* () {
    const { server, add, open } = yield* scriptedBoard
    yield* add("b")
    const { seen } = yield* open({ predict })
    server.result("ab")
    yield* add("c")
    server.reply("b")
    const late = yield* open({ predict })
    server.append("c")
    const later = yield* open({ predict })
    server.reply("c")
    expect(seen).toEqual(["Loading", "Live abC", "Live abc"])
    expect([late.seen, later.seen]).toEqual([seen.slice(1), ["Loading", "Live abc"]])
  })
)

it.effect("does not predict, on a rendered value, a message that the value may hold", () =>
  Effect.gen(function* () {
    const { server, add, open } = yield* scriptedBoard
    yield* add("b")
    const { seen } = yield* open({ predict, initial: { epoch: "e", revision: 1, value: ["a", "b"] } })
    yield* add("c")
    server.reply("b")
    expect(seen).toEqual(["Stale ab", "Stale abC"])
  })
)

it.effect("does not predict a message that repeats a once id, unless the first had no effect", () =>
  Effect.gen(function* () {
    const { server, add, shown } = yield* live
    yield* add("b", { once: "1" })
    server.refuse("b", -32003)
    yield* add("b", { once: "1", timeout: 100 })
    server.append("b")
    yield* pass(100)
    yield* add("b", { once: "1" })
    expect(yield* shown).toEqual(["Live aB", "Live a", "Live aB", "Live ab"])
  })
)

/** `b` is in doubt, and so holds back the patch of `o`, which has succeeded. */
const heldBack = Effect.gen(function* () {
  const made = yield* live
  const { server, add, other } = made
  yield* add("b")
  const o = yield* other("o", { timeout: 100 })
  const c = yield* add("c")
  server.refuse("b", -32007)
  for (const letter of "oc") {
    server.append(letter)
    server.reply(letter)
  }
  expect([yield* made.shown, o.outcome, c.outcome]).toEqual([["Live aB", "Live aBC"], "pending", "done"])
  return { ...made, o }
})

it.effect("settles a message only once the live stores show it", () =>
  Effect.gen(function* () {
    const { server, add, other, store, shown } = yield* live
    yield* add("b")
    const o = yield* other("o")
    server.refuse("b", -32007)
    server.append("o")
    server.reply("o")
    yield* pass(250)
    expect([brief(store.get()), o.outcome]).toEqual(["Live aB", "pending"])
    server.append("b")
    server.reply("b")
    expect([yield* shown, o.outcome]).toEqual([["Live aB", "Live aob"], "done"])
  })
)

it.effect.each(["its deadline", "a disconnect"])("settles a held message at %s, with the store stale", (ending) =>
  Effect.gen(function* () {
    const { server, o, shown } = yield* heldBack
    if (ending === "its deadline") yield* pass(100)
    else server.peer.close()
    expect([yield* shown, o.outcome]).toEqual([["Stale aBC"], "done"])
  })
)
