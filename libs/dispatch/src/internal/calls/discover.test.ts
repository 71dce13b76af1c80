import { expect, it } from "@effect/vitest"
import { Cause, Effect } from "effect"
import { AsyncApi, Call, Contract } from "weft"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Pings = Contract.make("pings", { calls: { Ping: Call.make() } })
const calls = { Ping: () => Effect.void }
const discover = request(1, "rpc.discover")

it.effect("rpc.discover does not exist unless the route turns it on", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Pings, { calls })
    expect(yield* peer.send(discover)).toMatchObject([{ error: { code: -32601 } }])
  })
)

it.effect("rpc.discover gives the document, but only after sign-in", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Pings, {
      calls,
      discover: true,
      authenticate: ({ token }) => Effect.succeed({ id: token, user: {} })
    })
    expect(yield* peer.send(discover)).toMatchObject([{ error: { code: -32001 } }])
    const [, { result }] = yield* peer.send(request(0, "rpc.hello", { token: "ada" }), discover)
    expect(result).toEqual(AsyncApi.make(Pings))
  })
)

it.effect("a document that is too large for a message is served without its messages", () =>
  Effect.gen(function* () {
    const peer = yield* connect(Pings, { calls, discover: true, maxMessageBytes: 2000 })
    const [{ result }] = yield* peer.send(discover)
    expect(result.channels.rpc).not.toHaveProperty("messages")
    expect(Object.values(result.operations)).toMatchObject([{ "x-weft": { kind: "call", name: "Ping" } }])
  })
)

it.effect("a route whose document could never be sent does not start", () =>
  Effect.gen(function* () {
    const cause = yield* Effect.flip(Effect.sandbox(connect(Pings, { calls, discover: true, maxMessageBytes: 200 })))
    expect(Cause.pretty(cause)).toContain("larger than maxMessageBytes")
  })
)
