import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Call, Contract } from "weft"
import { type LogLine, withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Api = Contract.make("api", { calls: { Ping: Call.make() } })

type OnConnect = (context: { userId?: string; signal: AbortSignal; close: (reason?: string) => void }) => unknown

const open = (onConnect: OnConnect, options = {}) =>
  connect(Api, { calls: { Ping: () => Effect.void }, onConnect, ...options } as never)
const authenticate = ({ token }: { token: string }) => Effect.succeed({ id: token, user: token })
const hello = request("hello", "rpc.hello", { token: "ann" })
const ping = request("ping", "Ping")
const brief = (messages: Array<any>) => messages.map(({ id, error }) => (error ? `${id} ${error.code}` : id))

const test = (name: string, body: (logs: Array<LogLine>) => Generator<Effect.Effect<any, any, any>, void, any>) =>
  it.effect(name, () => withLogs((logs) => Effect.gen(() => body(logs)) as Effect.Effect<void>))

for (const options of [{}, { waitForCalls: false }, { authenticate }]) {
  test(`the welcome and every request wait for it, with {${Object.keys(options).join()}}`, function* () {
    const peer = yield* open(() => Effect.sleep(100), options)
    expect(yield* peer.send(hello, ping)).toEqual([])
    yield* TestClock.adjust(100)
    expect(brief(yield* peer.read)).toEqual(["hello", "ping"])
    yield* TestClock.adjust("1 minute")
    expect(peer.closeCodes).toEqual([])
  })
}

test("runs once, after sign-in, and not again for a renewal", function* () {
  const users: Array<unknown> = []
  const peer = yield* open(({ userId }) => void users.push(userId), { authenticate })
  expect(brief(yield* peer.send(ping))).toEqual(["ping -32001"])
  expect(users).toEqual([])
  expect(brief(yield* peer.send(hello, hello, ping))).toEqual(["hello", "hello", "ping"])
  expect(users).toEqual(["ann"])
})

test("cancelling the hello lets no request pass it", function* () {
  const peer = yield* open(() => Effect.sleep(100), { authenticate })
  yield* peer.send(hello, ping)
  expect(brief(yield* peer.send({ jsonrpc: "2.0", method: "rpc.cancel", params: { id: "hello" } }))).toEqual([
    "hello -32800"
  ])
  yield* TestClock.adjust(100)
  expect(brief(yield* peer.read)).toEqual(["ping"])
})

test("its signal aborts and its scope closes after the connection's requests have ended", function* () {
  const events: Array<string> = []
  const note = (event: string) => Effect.sync(() => events.push(event))
  const onConnect: OnConnect = ({ signal }) => {
    signal.addEventListener("abort", () => events.push("signal"))
    return Effect.addFinalizer(() => note("scope"))
  }
  const peer = yield* open(onConnect, { calls: { Ping: () => Effect.ensuring(Effect.never, note("call")) } })
  yield* peer.send(ping)
  expect(events).toEqual([])
  yield* Fiber.interrupt(peer.fiber)
  expect(events).toEqual(["call", "signal", "scope"])
})

for (const [name, onConnect, code, line] of [
  ["fails", () => Effect.delay(Effect.fail("no database"), 1), 1011, "no database"],
  ["hangs", () => new Promise(() => {}), 1011, "signInTimeout"],
  ["calls close", ({ close }) => Effect.map(Effect.sleep(1), () => close("Banned.")), 4403, ""]
] satisfies Array<[string, OnConnect, number, string]>) {
  test(`if it ${name}, the connection closes with ${code} and no request starts`, function* (logs) {
    const peer = yield* open(onConnect)
    yield* peer.send(ping)
    yield* TestClock.adjust("10 seconds")
    expect(brief(yield* peer.read)).toEqual(["ping -32006"])
    expect(peer.closeCodes).toEqual([code])
    expect(logs.map(({ text, cause }) => text + cause)).toEqual(line ? [expect.stringContaining(line)] : [])
  })
}
