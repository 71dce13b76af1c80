import { expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Queue, type Scope } from "effect"
import { TestClock } from "effect/testing"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import type { Actors } from "weft/actors"
import { entriesOf, Journals, makeJournals } from "../../../../../test/support/journal.ts"
import { type LogLine, withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

type Allowed = boolean | Effect.Effect<boolean>
type Stage = ReturnType<typeof makeJournals> & { logs: Array<LogLine> }

const calls = { Ping: () => Effect.void }
const open = (authorize: (key: string) => Allowed = () => true) =>
  connect(Journals, { calls, actors: { Journal: { authorize } } })
const signIn = Effect.fnUntraced(function* (token: string | undefined) {
  const peer = yield* connect(Journals, {
    calls,
    authenticate: ({ token }) => Effect.succeed({ id: token, user: { keys: ["a", token] } }),
    actors: { Journal: { authorize: (key, { user }) => user.keys.includes(key) } }
  })
  if (token !== undefined) yield* peer.send(request(0, "rpc.hello", { token }))
  return peer
})
/** A rule that returns these answers in turn, each after its delay in milliseconds, and after them allows at once. */
const slowly =
  (...answers: Array<[number, boolean]>) =>
  (): Allowed => {
    const next = answers.shift()
    return next === undefined || next[0] === 0 ? (next?.[1] ?? true) : Effect.as(Effect.sleep(next[0]), next[1])
  }

const write = (id: number, text: unknown, key: unknown = "a") => request(id, "Journal.Write", { key, input: { text } })
const once = (id: number, text: string, once: unknown = text, key = "a") => ({
  ...write(id, text, key),
  meta: { once }
})
const cancel = (id: number) => request(undefined, "rpc.cancel", { id })
const brief = (replies: Array<any>) =>
  replies.toSorted((a, b) => a.id - b.id).map(({ id, result, error }) => `${id}: ${error?.code ?? result}`)

const test = (
  name: string,
  body: (stage: Stage) => Generator<Effect.Effect<any, any, Actors.Hosted<"Journal"> | Scope.Scope>, void, any>,
  limits?: Actors.Limits
) =>
  it.effect(name, () =>
    withLogs((logs) => {
      const journals = makeJournals(limits)
      const run = Effect.scoped(Effect.gen(() => body({ ...journals, logs })))
      return Effect.provide(Effect.ensuring(run, journals.gate.open), journals.layer)
    })
  )

test("serves only the messages that the contract exposes", function* () {
  const peer = yield* open()
  const others = ["Journal.Wipe", "Journal.constructor", "Journal", "Other.Write"]
  const replies = yield* peer.send(write(0, "x"), ...others.map((name, i) => request(i + 1, name, { key: "a" })))
  expect(brief(replies)).toEqual(["0: 1", "1: -32601", "2: -32601", "3: -32601", "4: -32601"])
  expect(yield* entriesOf("a")).toEqual(["x"])
})

test("refuses to start with a rule missing, or one for an actor that the contract lacks", function* () {
  const start = (actors: object) =>
    Effect.map(Effect.flip(Effect.sandbox(connect(Journals, { calls, actors: actors as never }))), Cause.pretty)
  expect(yield* start({})).toContain('"Journal" has no access rule')
  expect(yield* start({ Journal: "public", Diary: "public" })).toContain("Diary")
})

test("wakes no actor for a bad key, bad input or a bad once id", function* ({ woken }) {
  const peer = yield* open()
  const params = [undefined, { key: 1 }, { key: "a", input: "x" }, { key: "a", input: { text: 1 } }, { key: "a" }]
  const invalid = yield* peer.send(...params.map((value, id) => request(id, "Journal.Write", value)))
  expect(invalid.map(({ error }: any) => `${error.code} ${error.data.issues[0].path}`)).toEqual(
    ["key", "key", "input", "input,text", "input,text"].map((path) => `-32602 ${path}`)
  )
  expect(brief(yield* peer.send(write(1, "x", "a\0"), write(2, "x", "\ud800")))).toEqual(["1: -32602", "2: -32602"])
  const [long] = yield* peer.send(write(1, "x", "é".repeat(129)))
  expect(long.error).toMatchObject({ code: -32005, data: { limit: "maxKeyBytes", max: 256 } })
  for (const id of ["", 1, null, {}, "x".repeat(257)])
    expect(brief(yield* peer.send(once(1, "x", id)))).toEqual(["1: -32600"])
  expect(woken).toEqual([])
  expect(brief(yield* peer.send(once(1, "x", "x".repeat(256), "é".repeat(128))))).toEqual(["1: 1"])
})

test("asks the access rule about the key and the user, and wakes no actor that it forbids", function* ({ woken }) {
  const [ada, stranger] = [yield* signIn("ada"), yield* signIn(undefined)]
  expect(brief(yield* ada.send(write(1, "x", "bob"), write(2, "x", "ada")))).toEqual(["1: -32003", "2: 1"])
  expect(brief(yield* stranger.send(write(1, "x")))).toEqual(["1: -32001"])
  expect(woken).toEqual(["ada"])
})

test("asks the access rule at every message, a resent one too, and takes only true for yes", function* () {
  const answers = [true, false, Promise.resolve("yes"), Effect.die("down"), true]
  const peer = yield* open(() => answers.shift() as Allowed)
  const replies = yield* peer.send(once(1, "x"), once(2, "x"), write(3, "y"), write(4, "y"), write(5, "z"))
  expect(brief(replies)).toEqual(["1: 1", "2: -32003", "3: -32603", "4: -32603", "5: 2"])
})

test("keeps an actor's messages in order while a slow rule decides, and lets other actors go on", function* () {
  const peer = yield* open(slowly([30, true], [20, false], [10, true]))
  const early = yield* peer.send(write(1, "w"), write(2, "x"), write(3, "y"), write(4, "z"), write(5, "other", "b"))
  expect(brief(early)).toEqual(["5: 1"])
  yield* TestClock.adjust(30)
  expect(brief(yield* peer.read)).toEqual(["1: 1", "2: -32003", "3: 2", "4: 3"])
})

test("lets the next message go when the one that awaits the rule is cancelled", function* () {
  const peer = yield* open(slowly([30, true]))
  yield* peer.send(write(1, "x"), write(2, "y"))
  expect(brief(yield* peer.send(cancel(1)))).toEqual(["1: -32800", "2: 1"])
})

for (const ending of ["disconnect", "shutdown"]) {
  test(`lets no message overtake one that awaits the rule at a ${ending}`, function* ({ begun }) {
    const peer = yield* open(slowly([30, true]))
    yield* peer.send(once(1, "x"), once(2, "y"))
    yield* ending === "shutdown" ? peer.session.abort : Fiber.interrupt(peer.fiber)
    yield* (yield* open()).send(once(1, "x"), once(2, "y"))
    expect(begun).toEqual(["x", "y"])
  })
}

test("shows the actor its caller's id and nothing more, whatever the request claims", function* () {
  const claim = { caller: { id: "root" } }
  const who = { ...request(1, "Journal.Who", { key: "a", ...claim }), meta: claim }
  expect((yield* (yield* signIn("ada")).send(who))[0].result).toEqual({ id: "ada" })
  expect((yield* (yield* open()).send(who))[0].result).toBe(null)
})

test("gives the first reply again for a once id, on any connection, for ten minutes", function* () {
  const [first, second] = [yield* open(), yield* open()]
  expect(brief(yield* first.send(once(1, "x"), once(2, "x"), write(3, "y")))).toEqual(["1: 1", "2: 1", "3: 2"])
  yield* TestClock.adjust("10 minutes")
  expect(brief(yield* second.send(once(1, "x")))).toEqual(["1: 1"])
  yield* TestClock.adjust(1)
  expect(brief(yield* second.send(once(1, "x")))).toEqual(["1: 3"])
})

test("keeps once ids apart by user and by key", function* () {
  const peers = [yield* signIn("ada"), yield* signIn("bob"), yield* open(), yield* signIn("ada"), yield* open()]
  const replies = yield* Effect.forEach(peers, (peer) => peer.send(once(1, "x")))
  expect(replies.map(([reply]: any) => reply.result)).toEqual([1, 2, 3, 1, 3])
  yield* peers[0].send(once(1, "x", "x", "ada"))
  expect(yield* entriesOf("ada")).toEqual(["x"])
})

test("refuses a once id that comes with other input or another message", function* () {
  const peer = yield* open()
  const read = { ...request(3, "Journal.Read", { key: "a" }), meta: { once: "x" } }
  expect(brief(yield* peer.send(once(1, "x"), once(2, "y", "x"), read))).toEqual(["1: 1", "2: -32602", "3: -32602"])
  expect(yield* entriesOf("a")).toEqual(["x"])
})

test("sends a declared error, and commits neither its state nor its once id", function* () {
  const peer = yield* open()
  const [declined, next] = yield* peer.send(once(1, "decline", "id"), once(2, "x", "id"))
  expect(declined.error).toEqual({ code: 1, message: "Declined", data: { _tag: "Declined", text: "decline" } })
  expect(next.result).toBe(1)
})

for (const [text, cause] of Object.entries({ die: "A secret cause", wait: "turnTimeout", cycle: "each other" })) {
  test(`answers a turn that fails (${text}) with only a ref to the log, and goes on`, function* ({ logs }) {
    const peer = yield* open()
    const early = yield* peer.send(write(1, text), write(2, "x"))
    yield* TestClock.adjust("30 seconds")
    const replies = [...early, ...(yield* peer.read)].toSorted((a, b) => a.id - b.id)
    const failures = logs.filter(({ level }) => level === "Error")
    expect(failures.map((line) => line.cause)).toEqual([expect.stringContaining(cause)])
    expect(replies[0].error).toEqual({
      code: -32603,
      message: "Internal error.",
      data: { ref: failures[0].annotations.ref }
    })
    expect(replies[1].result).toBe(1)
  })
}

test("says when to try again while an actor that keeps dying backs off", function* () {
  const peer = yield* open()
  yield* peer.send(write(1, "die"), write(2, "die"), write(3, "die"))
  const [{ error }] = yield* peer.send(write(4, "x"))
  expect(error).toMatchObject({ code: -32006, data: { retryAfterMillis: 250 } })
  yield* TestClock.adjust(250)
  expect(brief(yield* peer.send(write(5, "x")))).toEqual(["5: 1"])
})

test(
  "tells a message behind a refused one only what is left of that wait",
  function* () {
    const peer = yield* open()
    const [, first] = yield* peer.send(once(1, "x"), once(2, "given up"))
    expect(first.error.data.retryAfterMillis).toBe(5000)
    yield* TestClock.adjust("4 seconds")
    expect((yield* peer.send(once(3, "y")))[0].error.data.retryAfterMillis).toBe(1000)
  },
  { maxOnceBytes: 1 }
)

for (const [limit, messages] of Object.entries({
  maxMailboxMessages: [write(1, "wait"), write(2, "x"), write(3, "refused")],
  maxAwake: [write(1, "wait"), write(3, "refused", "b")],
  maxOnceBytes: [once(1, "x"), once(3, "refused")]
})) {
  const refuses = function* ({ begun }: Stage) {
    const replies: Array<any> = yield* (yield* open()).send(...messages)
    const data = { limit, max: 1, retryAfterMillis: expect.any(Number) }
    expect(replies.filter(({ error }) => error)).toMatchObject([{ id: 3, error: { code: -32005, data } }])
    expect(begun).not.toContain("refused")
  }
  test(`refuses a message past ${limit}, and says when to try again`, refuses, { [limit]: 1 })
}

test(
  "lets nothing overtake a refused message until it is sent again, or plainly will not be",
  function* ({ gate }) {
    const [peer, quitter] = [yield* open(), yield* open()]
    expect(brief(yield* peer.send(once(1, "wait"), once(2, "x"), once(3, "y")))).toEqual(["3: -32005"])
    expect(brief(yield* quitter.send(once(1, "given up")))).toEqual(["1: -32005"])
    yield* Effect.andThen(gate.open, peer.read)
    expect(brief(yield* peer.send(once(4, "z")))).toEqual(["4: -32005"])
    yield* peer.send(once(5, "y"), once(6, "z"))
    yield* TestClock.adjust("3 seconds")
    yield* quitter.send(once(2, "next"))
    expect(yield* entriesOf("a")).toEqual(["wait", "x", "y", "z", "next"])
  },
  { maxMailboxMessages: 1 }
)

for (const ending of ["cancel", "disconnect"]) {
  test(`at a ${ending}, finishes the turn that has begun and withdraws the message that waits`, function* ({ gate }) {
    const peer = yield* open()
    yield* peer.send(once(1, "wait"), write(2, "x"))
    if (ending === "cancel") expect(brief(yield* peer.send(cancel(1), cancel(2)))).toEqual(["1: -32800", "2: -32800"])
    else {
      peer.closeCodes.push(1006)
      yield* Effect.andThen(Queue.fail(peer.inbox, "lost"), Fiber.await(peer.fiber))
    }
    yield* gate.open
    expect(yield* entriesOf("a")).toEqual(["wait"])
    expect(yield* peer.read).toEqual([])
    expect(brief(yield* (yield* open()).send(once(1, "wait")))).toEqual(["1: 1"])
  })
}

test("holds up neither calls nor other actors behind a slow turn", function* ({ gate }) {
  const peer = yield* open()
  const early = yield* peer.send(write(1, "wait"), write(2, "x"), request(3, "Ping"), write(4, "x", "b"))
  expect(brief(early)).toEqual(["3: null", "4: 1"])
  yield* gate.open
  expect(brief(yield* peer.read)).toEqual(["1: 1", "2: 2"])
})

test("takes messages in a batch and as notifications, in order", function* () {
  const peer = yield* open()
  const [batch] = yield* peer.send([write(1, "x"), { ...write(0, "y"), id: undefined }, write(2, "z")])
  expect(brief(batch)).toEqual(["1: 1", "2: 3"])
})

test("logs a notification that is refused, since nobody else hears of it", function* ({ logs }) {
  const peer = yield* open((key) => key === "a")
  const notes = [write(0, "x"), write(0, 1), write(0, "x", "b"), write(0, "decline")]
  yield* peer.send(...notes.map((note) => ({ ...note, id: undefined })), write(1, 1))
  const lines = logs.filter(({ text }) => text.includes("Journal.Write came as a notification"))
  expect(lines.map(({ annotations }) => annotations.key)).toEqual(["a", "b", "a"])
  expect(lines[0].cause).toContain("-32602")
})

test(
  "lets no new message overtake one whose refusal has yet to be acted on",
  function* ({ gate }) {
    const peer = yield* open()
    yield* peer.send(once(0, "wait"), once(1, "1"), once(2, "2"), once(3, "3"))
    yield* gate.open
    yield* TestClock.adjust(1)
    // The client has heard of the refusal of 2, but not yet of that of 3.
    yield* peer.send(once(4, "2"))
    yield* peer.send(once(5, "4"))
    expect(yield* entriesOf("a")).toEqual(["wait", "1", "2"])
    yield* peer.send(once(6, "3"))
    yield* peer.send(once(7, "4"))
    expect(yield* entriesOf("a")).toEqual(["wait", "1", "2", "3", "4"])
  },
  { maxMailboxMessages: 1 }
)

test("keeps large input small while it waits in a mailbox", function* ({ gate }) {
  const peer = yield* open()
  const wide = (id: number) =>
    `{"jsonrpc":"2.0","id":${id},"method":"Journal.Write","params":{"key":"a","input":{"text":"w${id}","more":[${"{},".repeat(100_000)}{}]}}}`
  setFlagsFromString("--expose-gc")
  const heapBytes = () => (runInNewContext("gc")(), process.memoryUsage().heapUsed)
  const before = heapBytes()
  yield* peer.send(write(0, "wait"), wide(1), wide(2))
  // Parsed, the two take 13 MB.
  expect(heapBytes() - before).toBeLessThan(4_000_000)
  yield* gate.open
  expect(brief(yield* peer.read)).toEqual(["0: 1", "1: 2", "2: 3"])
  expect(yield* entriesOf("a")).toEqual(["wait", "w1", "w2"])
})
